"""How the tail looks from ever lower thresholds. Where the curves are steady, a threshold is safe."""

import numpy as np
import xarray as xr

from tailrisk.arrays import Floats
from tailrisk.diagnostics.extremes.peaks import REGULAR_SHAPE
from tailrisk.tails.base import FEWEST_EXTREMES
from tailrisk.tails.gpd import fit_excesses

_LARGEST_SHARE = 0.25
# One ladder for every sample, so that markets share their labels.
_COUNTS = np.unique(np.round(FEWEST_EXTREMES * 1.07 ** np.arange(150)).astype(np.int64))
_ESTIMATES = ("threshold", "mean_excess", "mean_excess_error", "hill", "hill_error", "xi", "xi_error")


def threshold_curves(losses: Floats) -> xr.Dataset:
    """The mean excess, Hill's estimate of ξ and the GPD's, with standard errors, by the number of exceedances.

    A count is NaN where tied losses leave no threshold with exactly that many above it.
    """
    worst_first = np.sort(losses)[::-1]
    counts = _COUNTS[_LARGEST_SHARE * len(losses) >= _COUNTS]
    rows = np.array([_estimates(worst_first[:count], worst_first[count]) for count in counts])
    return xr.Dataset(
        {name: ("exceedances", column) for name, column in zip(_ESTIMATES, rows.T, strict=True)},
        {"exceedances": counts},
    )


def _estimates(peaks: Floats, threshold: float) -> tuple[float, ...]:
    if peaks[-1] == threshold:
        return (np.nan,) * len(_ESTIMATES)
    excesses, root = peaks - threshold, np.sqrt(len(peaks))
    hill = np.log(peaks / threshold).mean() if threshold > 0 else np.nan
    shape = fit_excesses(excesses)[0]
    shape_error = (1 + shape) / root if shape > REGULAR_SHAPE else np.nan
    return threshold, excesses.mean(), excesses.std(ddof=1) / root, hill, hill / root, shape, shape_error
