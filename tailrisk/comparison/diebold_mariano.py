"""Diebold & Mariano (1995): is one model's mean loss different from another's?"""

import numpy as np
from scipy.special import ndtr

from tailrisk.arrays import Floats


def diebold_mariano(losses: Floats, benchmark: int) -> tuple[Floats, Floats]:
    """Each row's statistic against the row `benchmark`, positive where it is worse, and the two-sided p-value.

    The variance is Newey and West's, with the cube root of the days as lags. A row equal to the benchmark gets NaN.
    """
    days = losses.shape[1]
    width = newey_west_lags(days) + 1
    statistics = np.empty(len(losses))
    running = np.zeros(days + 2 * width - 1)
    for row, loss in enumerate(losses):
        difference = loss - losses[benchmark]
        mean = difference.mean()
        # Bartlett's weighted autocovariances add up to the squares of the moving sums, which take one pass.
        np.cumsum(difference - mean, out=running[width : width + days])
        running[width + days :] = running[width + days - 1]
        moving = running[width:] - running[:-width]
        with np.errstate(all="ignore"):
            statistics[row] = mean * days / np.sqrt(np.square(moving).sum() / width)
    return statistics, 2 * ndtr(-np.abs(statistics))


def newey_west_lags(days: int) -> int:
    return int(days ** (1 / 3) + 1e-9)
