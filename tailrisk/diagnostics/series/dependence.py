"""Serial dependence in a series and in its squares. The squares are of the values as given, with no mean taken off."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.stattools import acf, levinson_durbin

from tailrisk.arrays import Floats
from tailrisk.diagnostics.labelled import reason, with_p

CORRELOGRAM_LAGS = 40
_CONSTANT_SQUARES = "every value has the same size, so the squares do not vary"


def dependence(values: Floats, lags: Sequence[int]) -> xr.Dataset:
    """Ljung-Box on the values and on their squares, and Engle's ARCH-LM. A small p-value finds dependence."""
    values = values / values.std()  # Squares of small returns would look singular beside the regression's constant.
    on_values = _ljung_box(values, lags)
    tests = with_p("ljung_box", on_values[0], on_values[1], "lag")
    if _squares_vary(values):
        on_squares, why = _ljung_box(values**2, lags), ""
        arch_lm = np.transpose([het_arch(values, lag, result_object=False)[:2] for lag in lags])
    else:
        on_squares = arch_lm = np.full((2, len(lags)), np.nan)
        why = _CONSTANT_SQUARES
    tests |= with_p("ljung_box_squares", on_squares[0], on_squares[1], "lag")
    tests |= with_p("arch_lm", arch_lm[0], arch_lm[1], "lag")
    return xr.Dataset(tests, {"lag": list(lags)}).assign(reason=reason(why))


def correlogram(values: Floats) -> xr.Dataset:
    """Autocorrelations and partial ones. 95% of those of independent values lie within ± `band`."""
    count = min(CORRELOGRAM_LAGS, len(values) // 4)
    result = xr.Dataset({"band": special.ndtri(0.975) / np.sqrt(len(values))}, {"lag": np.arange(1, count + 1)})
    vary = _squares_vary(values)
    for suffix, series in {"": values, "_squares": values**2 if vary else None}.items():
        plain, partial = np.full((2, count), np.nan) if series is None else _correlations(series, count)
        result[f"acf{suffix}"], result[f"pacf{suffix}"] = ("lag", plain), ("lag", partial)
    return result.assign(reason=reason("" if vary else _CONSTANT_SQUARES))


def _ljung_box(values: Floats, lags: Sequence[int]) -> Floats:
    return acorr_ljungbox(values, list(lags))[["lb_stat", "lb_pvalue"]].to_numpy().T


def _correlations(values: Floats, count: int) -> Floats:
    plain = acf(values, nlags=count)
    return np.array([plain[1:], levinson_durbin(plain, count, isacov=True)[2][1:]])


def _squares_vary(values: Floats) -> bool:
    return bool(np.ptp(values**2) > 1e-9 * np.mean(values**2))
