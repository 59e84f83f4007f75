"""From a dataset of forecasts, ours or a user's, to the one form that backtests and comparisons read."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from tailrisk.errors import InputError, suggest

LOSS_SIGNS = {"long": -1.0, "short": 1.0}
_READ = ("returns", "VaR", "ES", "volatility", "status")


def losses(forecasts: xr.Dataset) -> xr.DataArray:
    """Each side's loss: -returns for a long position, returns for a short one."""
    if "side" not in forecasts.coords:
        return -forecasts["returns"]
    side = forecasts["side"]
    return forecasts["returns"] * xr.where(side == "short", LOSS_SIGNS["short"], LOSS_SIGNS["long"])


def violated(forecasts: xr.Dataset) -> xr.DataArray:
    """True where the loss was greater than the VaR, with the dimensions of `VaR`."""
    return forecasts["VaR"] < losses(forecasts)


def standard_form(forecasts: xr.Dataset | pd.DataFrame, confidence: float | None, side: str | None) -> xr.Dataset:
    """The variables that are scored, checked, in order of `time`, and with `confidence` and `side` as coordinates."""
    dataset = _with_time(_variables(forecasts))
    dataset = _with_coordinate(_with_coordinate(dataset, "confidence", confidence), "side", side)
    if "confidence" not in dataset.coords:
        raise InputError("The level of the VaR is not known: add a 'confidence' coordinate, or pass confidence=0.99.")
    for level in dataset["confidence"].values.ravel().tolist():
        check_level(level)
    if "side" not in dataset.coords:
        dataset = dataset.assign_coords(side=np.array("long", dtype=object))
    for label in dataset["side"].values.ravel().tolist():
        if label not in LOSS_SIGNS:
            raise InputError(f"Unknown side {label!r}: {suggest(str(label), LOSS_SIGNS)}")
    return dataset


def check_level(level: object) -> None:
    if not isinstance(level, float | int) or not 0.5 <= level < 1:
        raise InputError(f"A confidence of {level!r} is not a level from 0.5 to below 1: write 99% as 0.99.")


def each_market(forecasts: xr.Dataset) -> Iterator[xr.Dataset]:
    """One market at a time in memory, so that a stored result of any size can be read."""
    markets = range(forecasts.sizes["market"]) if "market" in forecasts.dims else None
    for part in [forecasts] if markets is None else (forecasts.isel(market=[i]) for i in markets):
        loaded = part.compute()
        yield loaded.assign({name: path.astype(float, copy=False) for name, path in loaded.items() if name != "status"})


def _variables(forecasts: xr.Dataset | pd.DataFrame) -> xr.Dataset:
    if isinstance(forecasts, xr.DataTree):
        forecasts = forecasts.children.get("forecasts", forecasts).to_dataset()
    if isinstance(forecasts, pd.DataFrame):
        if forecasts.index.has_duplicates:
            raise InputError(f"The index has {forecasts.index[forecasts.index.duplicated()][0]} twice: keep one row.")
        forecasts = xr.Dataset.from_dataframe(forecasts)
    if not isinstance(forecasts, xr.Dataset):
        raise InputError(f"Pass a Dataset or DataFrame with 'returns' and 'VaR', not a {type(forecasts).__name__}.")
    for name in ("returns", "VaR"):
        if name not in forecasts.data_vars:
            found = ", ".join(repr(str(other)) for other in list(forecasts.data_vars)[:10]) or "nothing"
            raise InputError(f"The forecasts have no '{name}', only {found}: give a variable that name.")
    dataset = forecasts[[name for name in _READ if name in forecasts.data_vars]]
    for variable in dataset.values():
        if variable.dtype.kind not in "fiu":
            raise InputError(f"'{variable.name}' holds {variable.dtype} values: convert it to numbers.")
    for dim, size in dataset.sizes.items():
        if size == 0:
            raise InputError(f"The forecasts are empty along '{dim}': check the selection.")
    return dataset


def _with_time(dataset: xr.Dataset) -> xr.Dataset:
    time = _time_dimension(dataset["returns"])
    if time != "time":
        dataset = dataset.drop_vars("time", errors="ignore").rename({time: "time"})
    if "time" in dataset.indexes:
        index = dataset.indexes["time"]
        if index.has_duplicates:
            raise InputError(f"The time axis has {index[index.duplicated()][0]} twice: keep one value for each day.")
        # Labels that are text, such as 31/01/2024, would be put in the wrong order.
        if index.dtype.kind in "Mfiu" and not index.is_monotonic_increasing:
            dataset = dataset.sortby("time")
    constants = {name: value for name, value in dataset.items() if "time" not in value.dims}
    return dataset.assign({name: value.expand_dims(time=dataset.sizes["time"]) for name, value in constants.items()})


def _time_dimension(returns: xr.DataArray) -> Hashable:
    if "time" in returns.dims:
        return "time"
    candidates = [dim for dim in returns.dims if returns.ndim == 1 or returns[dim].dtype.kind == "M"]
    if len(candidates) != 1:
        raise InputError(f"'returns' has the dimensions {returns.dims}: rename the one that holds the days to 'time'.")
    return candidates[0]


def _with_coordinate(dataset: xr.Dataset, name: str, value: float | str | None) -> xr.Dataset:
    if value is None:
        return dataset
    if name in dataset.dims or (name in dataset.coords and dataset[name].values.tolist() != value):
        raise InputError(f"The forecasts carry their own {name}: leave out the argument, and choose one with .sel().")
    if np.ndim(value) != 0:
        raise InputError(f"Pass one {name}; for several, give 'VaR' a '{name}' dimension.")
    return dataset.assign_coords({name: np.array(value, dtype=object if isinstance(value, str) else None)})
