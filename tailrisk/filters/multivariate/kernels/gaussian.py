"""The multivariate normal density of each day's shocks."""

import math

import numpy as np

from tailrisk.arrays import Floats
from tailrisk.fitting.jit import compiled


@compiled
def gaussian(covariances: Floats, shocks: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, and for each day H⁻¹ and H⁻¹e. The first is NaN unless every H is positive definite."""
    days, members = shocks.shape
    # Days come last while the matrices are inverted, so that each loop over them is one run of vector instructions.
    work, pivots, determinants = np.empty((members, members, days)), np.empty(days), np.ones(days)
    for day in range(days):
        for i in range(members):
            for j in range(i + 1):
                work[i, j, day] = covariances[day, i, j]
    for k in range(members):
        _sweep(work, k, pivots, determinants)

    precisions, weighted, total = np.empty((days, members, members)), np.empty((days, members)), 0.0
    for day in range(days):
        for i in range(members):
            value = 0.0
            for j in range(members):
                precisions[day, i, j] = -work[max(i, j), min(i, j), day]
                value += precisions[day, i, j] * shocks[day, j]
            weighted[day, i] = value
            total += value * shocks[day, i]
        total += math.log(determinants[day])
    return -(total + days * members * math.log(2 * math.pi)) / 2, precisions, weighted


@compiled
def _sweep(work: Floats, k: int, pivots: Floats, determinants: Floats) -> None:
    """The sweep operator on lower triangles. Once every k has been swept, they hold minus the inverse."""
    members, _, days = work.shape
    for day in range(days):
        pivot = work[k, k, day] if work[k, k, day] > 0 else math.nan
        determinants[day] *= pivot
        pivots[day] = 1 / pivot
        work[k, k, day] = -pivots[day]
    for i in range(members):
        for j in range(i + 1):
            if k not in (i, j):
                entry, one, other = work[i, j], work[max(i, k), min(i, k)], work[max(j, k), min(j, k)]
                for day in range(days):
                    entry[day] -= one[day] * other[day] * pivots[day]
    for i in range(members):
        if i != k:
            entry = work[max(i, k), min(i, k)]
            for day in range(days):
                entry[day] *= pivots[day]
