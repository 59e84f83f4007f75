"""The variables, dimensions and labels of forecasts, the same in memory and in the store."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailrisk.arrays import Integers
from tailrisk.conventions import SERIES_DIMS
from tailrisk.forecasting.grid import Grid
from tailrisk.status import FLAG_ATTRIBUTES

_FITS = SERIES_DIMS[:3]
# Each variable's dimensions, but for time.
VARIABLES: dict[str, tuple[str, ...]] = {
    "VaR": SERIES_DIMS,
    "ES": SERIES_DIMS,
    "volatility": _FITS,
    "loglik": _FITS,
    "status": _FITS,
}
_LONG_NAMES = {
    "VaR": "Value-at-Risk, as a positive loss",
    "ES": "Expected Shortfall, as a positive loss",
    "volatility": "forecast standard deviation",
    "loglik": "log-likelihood of the filter on its window",
    "status": "how the forecast came about",
    "returns": "log return",
}


def attributes(name: str) -> dict[str, Any]:
    described = {"long_name": _LONG_NAMES[name]} if name in _LONG_NAMES else {}
    return {**described, **(FLAG_ATTRIBUTES if name == "status" else {})}


def labels(names: Sequence[str]) -> Any:
    """Of object dtype: labels of a fixed width would later refuse longer ones."""
    return np.array(list(names), dtype=object)


def as_dates(days: Integers) -> Any:
    return days.astype("datetime64[D]").astype("datetime64[ns]")


def coordinates(markets: Sequence[str], grid: Grid) -> dict[str, Any]:
    return {
        "market": labels(markets),
        "model": labels([model.label for model in grid.models]),
        "window": np.array(grid.windows),
        "side": labels(grid.sides),
        "confidence": np.array(grid.confidence),
    }


def empty_arrays(markets: int, grid: Grid, *times: int) -> dict[str, Any]:
    sizes = (markets, len(grid.models), len(grid.windows), len(grid.sides), len(grid.confidence))
    shapes = {name: (*sizes[: len(dimensions)], *times) for name, dimensions in VARIABLES.items()}
    return {
        name: np.zeros(shape, np.uint8) if name == "status" else np.full(shape, np.nan)
        for name, shape in shapes.items()
    }
