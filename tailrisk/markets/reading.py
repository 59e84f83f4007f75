"""Any number of files and objects as one table of prices."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tailrisk.arrays import Floats, Integers
from tailrisk.errors import InputError, TailriskWarning, suggest
from tailrisk.markets import limits
from tailrisk.markets.files import Account, read_source
from tailrisk.markets.frames import market_frame
from tailrisk.markets.market import Market
from tailrisk.markets.options import ReadOptions, option
from tailrisk.markets.returns import index_levels, log_returns
from tailrisk.markets.sources import find_sources
from tailrisk.wording import counted

_WARNINGS_SHOWN = 20


@dataclass(frozen=True)
class Reading:
    prices: pd.DataFrame  # for a market that was read as returns, their `price_index`
    summaries: dict[str, str]  # a line for each market
    warnings: list[tuple[str, str]]  # market and text
    files: dict[str, str]  # path and SHA-256
    given_returns: pd.DataFrame = field(default_factory=pd.DataFrame)  # log returns of the markets read as returns

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Log returns. Those that were given come back exactly, without the rounding of a way through prices."""
        returns = log_returns(self.prices)
        returns.update(self.given_returns)
        return returns

    def only(self, markets: Sequence[str]) -> "Reading":
        for market in markets:
            if market not in self.summaries:
                raise InputError(f"No file holds the market '{market}': {suggest(market, self.summaries)}")
        kept = dict.fromkeys(markets)
        return Reading(
            prices=self.prices[list(kept)].dropna(how="all"),
            summaries={market: self.summaries[market] for market in kept},
            warnings=[(market, text) for market, text in self.warnings if market in kept],
            files=self.files,
            given_returns=self.given_returns[[name for name in kept if name in self.given_returns]].dropna(how="all"),
        )


def read_prices(
    source: Any,
    *,
    date_column: str | None = None,
    date_format: str | None = None,
    price_column: str | Sequence[str] | None = None,
    market_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    name: str | None = None,
    returns: str | None = None,
) -> pd.DataFrame:
    """Daily prices as dates x markets, with NaN where a market was closed.

    `source` is a file, a folder, a pattern such as ``"prices/*.csv"``, a pandas or xarray object, or a list of these.
    The layout and the spelling of dates and numbers are worked out from the content. What stays ambiguous raises an
    `InputError` that names the option to settle it, and what looks suspicious is kept and gives a `TailriskWarning`.

    Args:
        date_column: The column of dates: its heading, or its number from 1.
        date_format: ``"dmy"``, ``"mdy"``, ``"ymd"``, or a `strptime` pattern.
        price_column: The column of prices, or several; for a cube, the variable.
        market_column: The column that names each row's market in a long table.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: The encoding of a text file.
        sheet: A workbook's sheet by name or number from 1, or ``"*"`` for all.
        name: The market's name, where there is only one.
        returns: ``"log"``, ``"simple"``, ``"log-percent"`` or ``"simple-percent"`` if the source holds returns. They
            come back as an index that is 100 on the day before the first, so that `log_returns` gives them all.
    """
    options = ReadOptions(
        date_column=date_column,
        date_format=date_format,
        price_column=price_column,
        market_column=market_column,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        name=name,
        returns=returns,
    )
    reading = read_markets(source, options)
    texts = [f"{market}: {text}" for market, text in reading.warnings]
    if len(texts) > _WARNINGS_SHOWN:
        texts[_WARNINGS_SHOWN:] = [f"{len(texts) - _WARNINGS_SHOWN:,} more warnings; `tailrisk inspect` lists them all"]
    for text in texts:
        warnings.warn(text, TailriskWarning, stacklevel=2)
    return reading.prices


def read_markets(sources: Any, options: ReadOptions | None = None) -> Reading:
    """Reads without printing or warning. An item of `sources` may be a pair of a source and its own options."""
    accounts: list[Account] = []
    origins: dict[str, Account] = {}
    found = find_sources(sources, options or ReadOptions())
    limits.check_markets(len(found))
    longest = 0
    for source in found:
        accounts.append(read_source(source))
        claim_names(origins, accounts[-1])
        longest = max(longest, *(len(market.days) for market in accounts[-1].markets))
        limits.check_markets(len(origins), longest)
    markets = [market for account in accounts for market in account.markets]
    return Reading(
        prices=_joined({market.name: _prices(market) for market in markets}),
        summaries={market.name: _summary(market, origins[market.name]) for market in markets},
        warnings=[
            (account.markets[0].name, f"in {account.name}, {text}") for account in accounts for text in account.warnings
        ]
        + [(market.name, text) for market in markets for text in market.warnings],
        files={account.label: account.sha256 for account in accounts if account.sha256},
        given_returns=_joined({market.name: (market.days, market.values) for market in markets if market.returns}),
    )


def claim_names(origins: dict[str, Account], account: Account) -> None:
    """Records which file each market came from, and refuses a second."""
    for market in account.markets:
        first = origins.setdefault(market.name, account)
        if first is not account:
            raise InputError(
                f"{first.label} and {account.label} both hold the market '{market.name}': leave one out, or give each "
                f"its own name (by its file name, ticker or heading, or with {option('name')})."
            )


def _prices(market: Market) -> tuple[Integers, Floats]:
    return index_levels(market.days, market.values) if market.returns else (market.days, market.values)


def _summary(market: Market, account: Account) -> str:
    count = sum(rows.count for rows in market.skipped)
    skipped = (
        f"; {counted(count, 'row')} skipped ({', '.join(rows.reason for rows in market.skipped)})" if count else ""
    )
    return f"{market.name}: {market.extent}, from column {market.column} of {account.name}{skipped}"


def _joined(series: dict[str, tuple[Integers, Floats]]) -> pd.DataFrame:
    """On the dates of all markets, in time linear in the number of values."""
    first = min((days[0] for days, _ in series.values()), default=0)
    traded = np.zeros(max((days[-1] for days, _ in series.values()), default=0) - first + 1, dtype=bool)
    for days, _ in series.values():
        traded[days - first] = True
    rows = np.cumsum(traded) - 1
    limits.check_markets(len(series), int(traded.sum()))
    table = np.full((traded.sum(), len(series)), np.nan, order="F")
    for column, (days, values) in enumerate(series.values()):
        table[rows[days - first], column] = values
    return market_frame(first + np.flatnonzero(traded), table, series)
