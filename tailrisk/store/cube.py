"""The prices and returns that a result rests on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tailrisk.forecasting.history import History, Portfolios, histories
from tailrisk.forecasting.layout import as_dates
from tailrisk.store.errors import DamagedFile
from tailrisk.store.folder import REBUILD
from tailrisk.store.generation import Generation


@dataclass(frozen=True)
class Cube:
    """Both frames are dates × markets, with NaN where a market was closed."""

    prices: pd.DataFrame
    returns: pd.DataFrame


class StoredCube:
    def __init__(self, generation: Generation) -> None:
        self._generation = generation
        self.rows = {market: row for row, market in enumerate(generation.labels("market", "cube"))}
        self._dates = pd.DatetimeIndex(as_dates(generation.read("cube/time")), name="time")

    def series(self, variable: str, market: str) -> pd.Series:
        """One market's `prices` or `returns` on its own trading days."""
        try:
            values = self._generation.read(f"cube/{variable}", market=self.rows[market])
        except DamagedFile as damage:
            raise DamagedFile(f"The stored prices of {market} cannot be read, as {damage}: {REBUILD}.") from None
        traded = ~np.isnan(values)
        return pd.Series(values[traded], self._dates[traded], name=market)

    def history(self, market: str, portfolios: Portfolios, end: np.datetime64 | None) -> History:
        """What the engine reads for one market or portfolio."""
        members: Sequence[str] = list(portfolios.get(market, [market]))
        returns = pd.concat([self.series("returns", member) for member in members], axis=1, sort=True)
        own = {market: portfolios[market]} if market in portfolios else None
        return histories(returns, own, end)[-1]
