"""Any number of files or objects as one table of prices."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from tailrisk.errors import InputError
from tailrisk.markets.frames import dated_frame
from tailrisk.markets.options import ReadOptions
from tailrisk.markets.returns import log_returns


@dataclass(frozen=True)
class Reading:
    prices: pd.DataFrame
    summaries: dict[str, str]
    warnings: list[tuple[str, str]]
    files: dict[str, str]
    given_returns: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def returns(self) -> pd.DataFrame:
        return log_returns(self.prices)


def read_markets(sources: Any, options: ReadOptions | None = None) -> Reading:
    options = options or ReadOptions()
    frames, files = [], {}
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if isinstance(source, str | Path):
            path = Path(source)
            if not path.is_file():
                raise InputError(f"{path} does not exist: check the path.")
            files[str(path)] = hashlib.sha256(path.read_bytes()).hexdigest()
            source = pd.read_csv(path, index_col=0, parse_dates=True, na_values=".", float_precision="round_trip")
            source = source[["Adj Close"]] if "Adj Close" in source else source
            if source.shape[1] == 1:
                source.columns = [options.name or path.stem]
        frames.append(dated_frame(source))
    prices = dated_frame(pd.concat(frames, axis=1, sort=True).dropna(how="all"))
    return Reading(prices, {name: f"{name}: {prices[name].count()} prices" for name in prices}, [], files)


def read_prices(source: Any, **options: Any) -> pd.DataFrame:
    return read_markets(source, ReadOptions(**options)).prices
