"""Tests of normality. A small p-value rejects it."""

import numpy as np
import xarray as xr
from scipy import stats
from statsmodels.stats.diagnostic import lilliefors

from tailrisk.arrays import Floats
from tailrisk.diagnostics.labelled import with_p


def normality(values: Floats) -> xr.Dataset:
    return xr.Dataset(
        with_p("jarque_bera", *stats.jarque_bera(values))
        | with_p("doornik_hansen", *_doornik_hansen(values))
        # The table of p-values stops at 0.001; the approximation goes on below it.
        | with_p("lilliefors", *lilliefors(values, pvalmethod="approx"))
    )


def _doornik_hansen(values: Floats) -> tuple[float, float]:
    """Skewness and kurtosis, each transformed to a standard normal (Doornik & Hansen 2008); chi-square with 2."""
    n = float(len(values))
    squared_skewness, kurtosis = stats.skew(values) ** 2, stats.kurtosis(values, fisher=False)

    # Given the skewness, kurtosis - 1 - skewness² is close to a gamma variable, whose cube root is close to normal.
    common = (n + 5) * (n + 7) / (6 * (n - 3) * (n + 1) * (n**2 + 15 * n - 4))
    shape = common * ((n - 2) * (n**2 + 27 * n - 70) + squared_skewness * (n - 7) * (n**2 + 2 * n - 5))
    gamma = common * (n**3 + 37 * n**2 + 11 * n - 313) / 2 * (kurtosis - 1 - squared_skewness)
    kurtosis_score = (np.cbrt(gamma / shape) - 1 + 1 / (9 * shape)) * np.sqrt(9 * shape)

    statistic = stats.skewtest(values).statistic ** 2 + kurtosis_score**2
    return statistic, stats.chi2.sf(statistic, 2)
