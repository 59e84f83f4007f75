"""The shape of a distribution: moments, percentiles and the normal QQ plot."""

import numpy as np
import xarray as xr
from scipy import special, stats

from tailrisk.arrays import Floats

PERCENTILES = (0.1, 1.0, 5.0, 25.0, 50.0, 75.0, 95.0, 99.0, 99.9)


def moments(values: Floats) -> xr.Dataset:
    """The standard deviation divides by n - 1; skewness and excess kurtosis are the plain moment ratios."""
    return xr.Dataset(
        {
            "days": len(values),
            "average": values.mean(),
            "standard_deviation": values.std(ddof=1),
            "skewness": stats.skew(values),
            "excess_kurtosis": stats.kurtosis(values),
            "minimum": values.min(),
            "maximum": values.max(),
            "percentile": ("percent", np.percentile(values, PERCENTILES)),
        },
        {"percent": list(PERCENTILES)},
    )


def plotting_positions(count: int) -> Floats:
    """The expected cumulative probabilities of `count` sorted observations."""
    return np.arange(1.0, count + 1) / (count + 1)


def normal_qq(values: Floats) -> xr.Dataset:
    """The sorted values, from the lowest, beside the quantiles of a normal with their mean and standard deviation."""
    normal = values.mean() + values.std(ddof=1) * special.ndtri(plotting_positions(len(values)))
    return xr.Dataset(
        {"observed": ("position", np.sort(values)), "normal": ("position", normal)},
        {"position": np.arange(1, len(values) + 1)},
    )
