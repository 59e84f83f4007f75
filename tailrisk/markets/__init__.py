"""Price files and pandas or xarray objects in, prices and log returns over dates and markets out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tailrisk.markets.options import ReadOptions

if TYPE_CHECKING:
    from tailrisk.markets.demo import demo_prices
    from tailrisk.markets.reading import Reading, read_markets, read_prices
    from tailrisk.markets.returns import log_returns

__all__ = ["ReadOptions", "Reading", "demo_prices", "log_returns", "read_markets", "read_prices"]

# Imported on first use: the command line needs ReadOptions long before it needs pandas.
_HOMES = {
    "Reading": "reading",
    "demo_prices": "demo",
    "log_returns": "returns",
    "read_markets": "reading",
    "read_prices": "reading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
