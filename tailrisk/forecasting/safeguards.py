"""Checks on the data and the forecasts that trust no optimiser."""

import numpy as np

from tailrisk.arrays import Floats, Statuses
from tailrisk.fitting.windows import Windows
from tailrisk.formulas.moments import Moments
from tailrisk.status import Status

_STALE_RUN, _STALE_SHARE = 5, 0.25
_JUMP = 8.0
# ES against the window's largest return, and VaR at 90% or more against its root mean square.
_LARGEST_ES, _SMALLEST_VAR = 10.0, 0.02


def data_status(windows: Windows, sizes: Moments) -> Statuses:
    ends, lengths = windows.offsets + windows.lengths, windows.lengths
    zeros = np.concatenate([[0], np.cumsum(windows.data == 0)])
    stale = (zeros[ends] - zeros[ends - _STALE_RUN] == _STALE_RUN) | (
        zeros[ends] - zeros[windows.offsets] >= _STALE_SHARE * lengths
    )
    last = windows.data[ends - 1] ** 2
    jump = last * (lengths - 1) > _JUMP**2 * (lengths * sizes.root_mean_square**2 - last)
    return np.where(stale, Status.STALE_PRICES, np.where(jump, Status.AFTER_JUMP, Status.OK)).astype(np.uint8)


def forecast_status(var: Floats, es: Floats, a: Floats, sizes: Moments) -> Statuses:
    """For forecasts over (level, day)."""
    absurd = (es > _LARGEST_ES * sizes.largest_size) | ((a <= 0.1) & (var < _SMALLEST_VAR * sizes.root_mean_square))
    missing = np.isnan(var) | np.isnan(es)
    status = np.where(missing, Status.FAILED, np.where(absurd, Status.IMPLAUSIBLE, Status.OK))
    return status.max(axis=0).astype(np.uint8)
