"""Engle & Ng's tests: does the sign or the size of yesterday's shock predict today's squared value?"""

import numpy as np
import xarray as xr
from scipy import stats
from statsmodels.regression.linear_model import OLS

from tailrisk.arrays import Floats
from tailrisk.diagnostics.labelled import reason, with_p

_SLOPES = ("sign_bias", "negative_size_bias", "positive_size_bias")


def asymmetry(standardised: Floats, shocks: Floats) -> xr.Dataset:
    """One regression of z² on a constant, 1[e < 0], min(e, 0) and max(e, 0) of the day before.

    Each slope has its t-ratio, and `joint_bias` is n·R², chi-square with 3 degrees of freedom.
    """
    before = shocks[:-1] / shocks.std()
    regressors = np.column_stack([np.ones_like(before), before < 0, np.minimum(before, 0), np.maximum(before, 0)])
    statistics, p_values, why = np.full(4, np.nan), np.full(4, np.nan), ""
    if np.linalg.matrix_rank(regressors) < regressors.shape[1]:
        why = "the test needs rises and falls of different sizes"
    else:
        regression = OLS(standardised[1:] ** 2, regressors).fit()
        joint = regression.nobs * regression.rsquared
        statistics = np.append(regression.tvalues[1:], joint)
        p_values = np.append(regression.pvalues[1:], stats.chi2.sf(joint, len(_SLOPES)))
    result = xr.Dataset()
    for name, statistic, p in zip((*_SLOPES, "joint_bias"), statistics, p_values, strict=True):
        result.update(with_p(name, statistic, p))
    return result.assign(reason=reason(why))
