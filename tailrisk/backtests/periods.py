"""The part of the forecasts between two dates."""

from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from tailrisk.errors import InputError


def within(dataset: xr.Dataset, start: str | date | None, end: str | date | None) -> xr.Dataset:
    """Each end is a day, a month or a year, and is included."""
    if start is None and end is None:
        return dataset
    index = dataset.indexes.get("time")
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("The time axis holds no dates: leave out start and end.")
    period = dataset.isel(time=index.slice_indexer(_moment(start), _moment(end)))
    if period.sizes["time"] == 0:
        raise InputError(
            f"No forecast falls in that period: choose days from {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}."
        )
    return period


def _moment(bound: str | date | None) -> str | None:
    """A year, a month or a day as ISO text, which pandas slices by with both ends included."""
    if bound is None:
        return None
    try:
        moment = np.datetime64(str(bound)[:10])
        if pd.Timestamp.min.year < moment.astype("datetime64[Y]").astype(int) + 1970 < pd.Timestamp.max.year:
            return str(moment)
    except ValueError:
        pass
    raise InputError(f"'{bound}' is not a date: write a day, a month or a year as 2008-09-15, 2008-09 or 2008.")
