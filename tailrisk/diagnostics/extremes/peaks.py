"""The generalised Pareto distribution, fitted to the losses above one threshold."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from statsmodels.tools.numdiff import approx_hess3

from tailrisk.arrays import Floats
from tailrisk.errors import InputError
from tailrisk.tails.base import FEWEST_EXTREMES
from tailrisk.tails.gpd import fit_excesses

# At this shape and below, the likelihood is not regular: standard errors and chi-square intervals do not hold.
REGULAR_SHAPE = -0.5


@dataclass(frozen=True)
class Peaks:
    losses: Floats
    threshold: float
    excesses: Floats  # ascending
    shape: float
    scale: float
    loglik: float

    @property
    def share(self) -> float:
        return len(self.excesses) / len(self.losses)

    def standard_errors(self) -> Floats:
        """Of the shape and the scale, from the observed information."""
        scaled = self.excesses / self.scale
        hessian = approx_hess3(
            np.array([self.shape, 1.0]), lambda at: stats.genpareto.logpdf(scaled, at[0], scale=at[1]).sum(), 1e-4
        )
        return np.sqrt(np.diag(np.linalg.inv(-hessian))) * [1.0, self.scale]


def excesses_over(losses: Floats, threshold: float) -> Floats:
    excesses = np.sort(losses[losses > threshold]) - threshold
    if len(excesses) < FEWEST_EXTREMES:
        raise InputError(
            f"a tail fit needs {FEWEST_EXTREMES} losses above the threshold and {threshold:z.4g} leaves "
            f"{len(excesses)}: choose one below {np.sort(losses)[-FEWEST_EXTREMES]:z.4g}"
        )
    return excesses


def fit_peaks(losses: Floats, threshold: float) -> Peaks:
    excesses = excesses_over(losses, threshold)
    shape, scale, loglik = fit_excesses(excesses)
    if not np.isfinite(loglik):
        raise InputError(f"no GPD fits the {len(excesses)} losses above the threshold {threshold:.4g}")
    return Peaks(losses, threshold, excesses, shape, scale, loglik)
