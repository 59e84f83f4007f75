"""The part of the forecasts between two dates."""

from datetime import date

import pandas as pd
import xarray as xr

from tailrisk.dates import first_day, last_day
from tailrisk.errors import InputError


def within(dataset: xr.Dataset, start: str | date | None, end: str | date | None) -> xr.Dataset:
    """Each end is a day, a month or a year, and is included."""
    if start is None and end is None:
        return dataset
    index = dataset.indexes.get("time")
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("The time axis holds no dates: leave out start and end.")
    period = dataset.isel(time=index.slice_indexer(_as_text(first_day(start)), _as_text(last_day(end))))
    if period.sizes["time"] == 0:
        raise InputError(
            f"No forecast falls in that period: choose days from {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}."
        )
    return period


def _as_text(day: date | None) -> str | None:
    """Given as text, a day takes in all its hours."""
    return None if day is None else str(min(max(day, date(1678, 1, 1)), date(2261, 12, 31)))
