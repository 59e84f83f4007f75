"""Plain statistics of each window."""

from dataclasses import dataclass

from tailrisk.arrays import Floats
from tailrisk.fitting.windows import Windows
from tailrisk.formulas.expression import Days, sqrt, variable, where
from tailrisk.formulas.kernel import Kernel, built_once


@dataclass(frozen=True)
class Moments:
    mean: Floats
    mean_size: Floats
    root_mean_square: Floats
    largest_size: Floats


@built_once
def _moments_kernel() -> Kernel:
    days = Days()
    x = days.observation()
    largest = days.recursion(0, lambda so_far: where(so_far < abs(x), abs(x), so_far))
    return Kernel([], [days.mean(x), days.mean(abs(x)), sqrt(days.mean(x**2)), days.after(largest)])


@built_once
def _deviation_kernel() -> Kernel:
    days, mean = Days(), variable("mean")
    return Kernel([mean], [sqrt(days.sum((days.observation() - mean) ** 2) / (days.count() - 1))])


def moments(windows: Windows) -> Moments:
    return Moments(*_moments_kernel()(windows, {}))


def standard_deviation(windows: Windows, mean: Floats) -> Floats:
    """With n - 1 in the denominator."""
    return _deviation_kernel()(windows, {"mean": mean})[0]
