"""The augmented Dickey-Fuller test, with a constant. A small p-value rejects a unit root."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from statsmodels.tsa.stattools import adfuller

from tailrisk.arrays import Floats
from tailrisk.diagnostics.labelled import with_p


def stationarity(values: Floats, lags: Sequence[int]) -> xr.Dataset:
    """The test at each of `lags`, and at the number that AIC chooses up to the largest of them."""
    statistics, p_values = np.transpose([dickey_fuller(values, lag) for lag in lags])
    statistic, p, chosen, *_ = adfuller(values / values.std(), max(lags), autolag="AIC", result_object=False)
    return xr.Dataset(
        with_p("adf", statistics, p_values, "lag") | with_p("aic_adf", statistic, p), {"lag": list(lags)}
    ).assign(aic_lag=chosen)


def dickey_fuller(values: Floats, lag: int) -> tuple[float, float]:
    statistic, p, *_ = adfuller(values / values.std(), lag, autolag=None, result_object=False)
    return statistic, p


def is_degenerate(values: Floats, lags: int) -> bool:
    """Whether a series moves so seldom, or so regularly, that a regression on its own lags is singular."""
    changes = np.lib.stride_tricks.sliding_window_view(np.diff(values), lags + 1)
    return bool(np.linalg.matrix_rank(changes, tol=1e-9 * np.abs(values).max()) <= lags)
