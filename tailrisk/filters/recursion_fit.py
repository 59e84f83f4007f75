"""Fit a recursion on rolling windows. Where the solver fails: `arch`, then the last good parameters, then NaN."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tailrisk.arrays import Booleans, Floats, Integers, Statuses
from tailrisk.filters import with_arch
from tailrisk.filters.base import EXPLODED, Filtered, Setup
from tailrisk.filters.mean import MEANS
from tailrisk.fitting.rolling import Rolling, last_good
from tailrisk.fitting.search import Maxima, fit_rolling
from tailrisk.formulas.estimator import Estimator
from tailrisk.formulas.moments import Moments
from tailrisk.status import Status
from tailrisk.tails.base import Residuals

if TYPE_CHECKING:
    from tailrisk.filters.recursion import Recursion

# A return of this many times the root mean square reshapes the likelihood as it enters or leaves the window.
_UPHEAVAL = 5.0


class RecursionFit:
    """`values` holds the parameters and constants of each fit, by name."""

    def __init__(
        self, recursion: Recursion, estimator: Estimator, rolling: Rolling, sizes: Moments, setup: Setup
    ) -> None:
        self.recursion, self.estimator, self.rolling, self.setup = recursion, estimator, rolling, setup
        self.mean = MEANS[setup["mean"]]
        self.samples = rolling.fits.without_first(self.mean.lags)
        self.largest = sizes.largest_size[rolling.refitted]
        self.unit = sizes.root_mean_square[rolling.refitted]
        fixed = {name: setup[name] for name in recursion.settings} | dict(setup.fixed_shapes)
        self.values = {"unit": self.unit.copy()} | {
            name: np.full(len(self.unit), value) for name, value in fixed.items()
        }
        for name, coefficient in self.mean.least_squares(rolling.fits).items():
            self.values[f"ols_{name}"] = coefficient / self.unit if name == "mu" else coefficient

    def filtered(self) -> Filtered:
        rolling, estimator = self.rolling, self.estimator
        status = self._search()
        parameters, results = estimator.evaluate(self.samples, self.values)
        if not (good := self._sound(results)).all():
            self._fall_back(good, status)
            parameters, results = estimator.evaluate(self.samples, self.values)
        joint_fit = {**parameters, "scale": results["scale"]} if self.setup.innovations else None
        residuals = Residuals(
            lambda: estimator.series("residuals", self.samples, self.values),
            self.samples.lengths,
            joint_fit=joint_fit,
            precision=rolling.precision,
        )
        if len(rolling.fits) < len(rolling.days):
            days = rolling.days.without_first(self.mean.lags)
            parameters, results = estimator.evaluate(days, self._values_of(rolling.source))
        return Filtered(
            results["mean"],
            results["volatility"],
            results["loglik"],
            status[rolling.source],
            parameters,
            residuals,
            len(estimator.parameters),
            lambda: estimator.series("volatility", self.samples, self.values)[0],
            lambda: estimator.standard_errors(self.samples, self.values),
        )

    def _search(self) -> Statuses:
        if not self.estimator.parameters:
            return np.full(len(self.samples), Status.OK, np.uint8)
        fits = self.rolling.fits
        entering, leaving = fits.data[fits.offsets + fits.lengths - 1], fits.data[np.roll(fits.offsets, 1)]
        leaving = np.where(fits.offsets > 0, leaving, 0)
        surveyed = self.rolling.surveyed | (np.maximum(abs(entering), abs(leaving)) > _UPHEAVAL * self.unit)
        constants = self.estimator.constant_table(self.values, len(fits))

        def doubtful(maxima: Maxima) -> Booleans | bool:
            return self.recursion.doubtful(self.estimator.named(maxima.estimates))

        likelihood = self.estimator.likelihood()
        maxima = fit_rolling(
            likelihood, self.samples, constants, self._starts, surveyed, doubtful, self.rolling.precision
        )
        self.values |= self.estimator.named(maxima.estimates)
        return maxima.status

    def _starts(self, which: Integers) -> Floats:
        names = [parameter.name for parameter in self.estimator.parameters]
        own = [parameter.name for parameter in self.recursion.parameters(self.setup)]
        columns = dict(zip(own, np.array(self.recursion.starts(self.setup)).T, strict=True))
        columns |= {name: self.values[f"ols_{name}"][which, None] for name in self.mean.names}
        if innovations := self.setup.innovations:
            columns |= {
                shape.name: start for shape, start in zip(innovations.shapes, innovations.starts[0], strict=True)
            }
        starts = np.empty((len(which), len(self.recursion.starts(self.setup)), len(names)))
        for place, name in enumerate(names):
            starts[:, :, place] = columns[name]
        return starts

    def _sound(self, results: dict[str, Floats], which: Integers | slice = slice(None)) -> Booleans:
        """Judged by the forecast itself, whatever the optimiser said."""
        in_proportion = results["volatility"] <= EXPLODED * self.largest[which]
        return np.isfinite(results["loglik"]) & in_proportion & (results["error_growth"] < 0)

    def _still_unsound(self, which: Integers) -> Integers:
        _, results = self.estimator.evaluate(self.samples.take(which), self._values_of(which))
        return which[~self._sound(results, which)]

    def _values_of(self, which: Integers) -> dict[str, Floats]:
        return {name: column[which] for name, column in self.values.items()}

    def _fall_back(self, good: Booleans, status: Statuses) -> None:
        status[~good] = Status.FAILED
        unsound = np.flatnonzero(~good & (self.unit > 0))
        if len(unsound) and (process := self.recursion.in_arch(self.setup)) is not None:
            for fit in unsound:
                estimates = with_arch.estimate(process, self.rolling.fits[fit] / self.unit[fit], self.setup)
                estimates = with_arch.in_our_terms(estimates, self.setup)
                for parameter, estimate in zip(self.estimator.parameters, estimates, strict=True):
                    self.values[parameter.name][fit] = estimate
            status[unsound] = Status.LIBRARY_FIT
            unsound = self._still_unsound(unsound)
            status[unsound] = Status.FAILED
        donors = last_good(status != Status.FAILED)
        for column in self.values.values():
            column[unsound] = column[donors[unsound]]
        status[unsound] = Status.LAST_GOOD
        status[self._still_unsound(unsound)] = Status.FAILED
        self.values["unit"][status == Status.FAILED] = np.nan
