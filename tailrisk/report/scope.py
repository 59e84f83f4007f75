"""Which markets a page has room for."""

from dataclasses import dataclass

import pandas as pd

from tailrisk.report.concerns import Concerns

MOST_LISTED, MOST_LINES, MOST_CELLS = 300, 1_500, 50_000
MOST_DETAILED, DETAILED_OF_MANY, MOST_TABLE_ROWS = 30, 10, 10_000


@dataclass(frozen=True)
class Scope:
    listed: list[str]  # in the overview and the map of verdicts
    detailed: list[str]  # with tables and charts of their own


def choose_scope(headline: pd.DataFrame, concerns: dict[str, Concerns], views: int) -> Scope:
    """Every market if they fit. If not, first those where no model passes, then those in doubt, then by VaR."""
    markets = list(concerns)
    series = views * int(headline.groupby("market").size().max())
    if len(markets) <= min(MOST_DETAILED, MOST_TABLE_ROWS // series):
        return Scope(markets, markets)
    var = headline[headline["recommended"]].set_index("market")["VaR"].to_dict()
    markets.sort(key=lambda market: (market in var, not concerns[market].urgent, -var.get(market, 0)))
    listed = min(MOST_LISTED, MOST_LINES // views, MOST_CELLS // series)
    detailed = min(DETAILED_OF_MANY, listed, MOST_TABLE_ROWS // series)
    return Scope(markets[: max(listed, 1)], markets[: max(detailed, 1)])
