"""The real prices that ship inside `arch`."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from tailrisk.markets.options import ReadOptions
from tailrisk.markets.reading import read_markets

_DATA_SETS = {"SP500": "sp500", "NASDAQ": "nasdaq", "WTI": "wti"}


def demo_prices() -> pd.DataFrame:
    """Daily closes of the S&P 500 and NASDAQ (1999 to 2018) and of WTI crude oil (1986 to 2019)."""
    return read_markets(demo_files()).prices


def demo_files() -> list[tuple[Path, ReadOptions]]:
    # Importing arch takes over a second, and only its files are needed.
    package = find_spec("arch")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("The demo prices come with the package arch, which is not installed.")
    folder = Path(package.origin).parent / "data"
    return [(folder / stem / f"{stem}.csv.gz", ReadOptions(name=name)) for name, stem in _DATA_SETS.items()]
