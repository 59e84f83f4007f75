"""Each member's mean and scale, which leave shocks of about unit size."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from tailrisk.arrays import Floats, Statuses
from tailrisk.filters.base import EXPLODED, Setup
from tailrisk.filters.mean import MEANS
from tailrisk.filters.recursion import Recursion, estimator
from tailrisk.filters.recursion_fit import RecursionFit, snapped
from tailrisk.fitting.rolling import Rolling
from tailrisk.fitting.windows import Windows
from tailrisk.formulas.moments import moments
from tailrisk.status import Status

# Each parameter's standard error from the Hessian and from the sandwich formula.
Errors = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Sample:
    """One member's window, or with a last axis of members, a portfolio's."""

    shocks: Floats  # day
    scales: Floats  # for each day, and for the day after
    mean: Floats  # for the day after


class Margin(ABC):
    """One member, fitted on each window of `rolling.fits`."""

    status: Statuses
    parameters: dict[str, Floats]

    @abstractmethod
    def sample(self, day: int, fit: int) -> Sample:
        """The returns that forecast `day` reads, from the start of its fit's window, under the parameters of `fit`."""

    def standard_errors(self) -> Errors:
        return {}


class ConstantScale(Margin):
    """The mean by least squares, and the root mean square as the scale."""

    def __init__(self, rolling: Rolling, setup: Setup) -> None:
        self.days, self.mean = rolling.since_fit, MEANS[setup["mean"]]
        self.unit = moments(rolling.fits).root_mean_square
        self.parameters = self.mean.least_squares(rolling.fits)
        self.status = np.where(self.unit > 0, Status.OK, Status.FAILED).astype(np.uint8)

    def sample(self, day: int, fit: int) -> Sample:
        returns, lags = self.days[day], self.mean.lags
        expected = np.full(len(returns) - lags + 1, self.parameters["mu"][fit] if self.parameters else 0.0)
        if lags:
            expected += self.parameters["phi"][fit] * returns
        shocks = snapped((returns[lags:] - expected[:-1]) / self.unit[fit])
        return Sample(shocks, np.full(len(expected), self.unit[fit]), expected[-1])


class MovingScale(Margin):
    """A univariate filter, fitted as it would be to this member alone."""

    def __init__(self, recursion: Recursion, rolling: Rolling, setup: Setup) -> None:
        self.estimator, self.lags = estimator(recursion, setup), MEANS[setup["mean"]].lags
        fitting = RecursionFit(recursion, self.estimator, rolling, moments(rolling.days), setup)
        self.days, self.values, self.filtered = rolling.since_fit, fitting.values, fitting.filtered()
        self.status = self.filtered.status[rolling.refitted]
        self.parameters = {name: path[rolling.refitted] for name, path in self.filtered.parameters.items()}

    def sample(self, day: int, fit: int) -> Sample:
        window = Windows.of_rows(self.days[day][None]).without_first(self.lags)
        values = {name: column[fit : fit + 1] for name, column in self.values.items()}
        shocks, scales = (self.estimator.series(name, window, values)[0] for name in ("residuals", "volatility"))
        _, tomorrow = self.estimator.evaluate(window, values)
        largest = max(abs(window[0]).max(), values["unit"][0])
        sound = (tomorrow["error_growth"] < 0) & (tomorrow["volatility"] <= EXPLODED * largest)
        return Sample(shocks, np.append(scales, np.where(sound, tomorrow["volatility"], np.nan)), tomorrow["mean"][0])

    def standard_errors(self) -> Errors:
        return dict(self.filtered.standard_errors())
