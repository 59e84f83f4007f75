"""Fit a portfolio's margins and dependence on rolling windows. Where that fails: the last good fit, then NaN."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tailrisk.arrays import Floats, Integers
from tailrisk.filters.base import EXPLODED, Filtered
from tailrisk.filters.multivariate.dependence import Dependence, correlations, mean_products
from tailrisk.filters.multivariate.kernels.gaussian import gaussian
from tailrisk.filters.multivariate.margins import Errors, Margin, Sample
from tailrisk.fitting.rolling import Rolling
from tailrisk.markets.portfolios import COLLINEAR
from tailrisk.status import Status
from tailrisk.tails.base import Residuals

Value = TypeVar("Value")


@dataclass(frozen=True)
class Fit:
    place: int  # among the fitted windows
    sample: Sample
    products: Floats
    estimates: Floats
    status: int


@dataclass(frozen=True)
class Path:
    """One window under one fit, in the caller's units."""

    mean: float
    volatilities: Floats  # the portfolio's, for each day and for the day after
    residuals: Floats
    loglik: float  # of all the members together
    sound: bool


class PortfolioFit:
    def __init__(self, margins: Sequence[Margin], dependence: Dependence, rolling: Rolling, weights: Floats) -> None:
        self.margins, self.dependence, self.rolling, self.weights = margins, dependence, rolling, weights

    def filtered(self) -> Filtered:
        rolling, count = self.rolling, len(self.rolling.days)
        mean, volatility, loglik = np.full((3, count), np.nan)
        status, ends = np.full(count, Status.FAILED, np.uint8), np.append(rolling.refitted[1:], count)
        residuals, reported = [], []
        good: Fit | None = None
        for fit in self._fits():
            first = rolling.refitted[fit.place]
            path = head = self._path(fit.sample, fit)
            good, used = (fit, fit) if path.sound else (good, good or fit)
            for day in range(first, ends[fit.place]):
                if day > first or used is not fit:
                    path = self._path(self._sample(day, used.place), used)
                    head = path if day == first else head
                if path.sound and head.sound:
                    mean[day], volatility[day], loglik[day] = path.mean, path.volatilities[-1], head.loglik
                    status[day] = fit.status if used is fit else Status.LAST_GOOD
            residuals.append(head.residuals if head.sound else np.full_like(head.residuals, np.nan))
            reported.append(self._reported(used))

        lengths = np.array([len(row) for row in residuals])
        rows = np.full((len(lengths), lengths.max()), np.nan)
        rows[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(residuals)
        table = np.array([list(each.values()) for each in reported])[rolling.source]
        table[status == Status.FAILED] = np.nan
        return Filtered(
            mean,
            volatility,
            loglik,
            status,
            dict(zip(reported[0], table.T, strict=True)),
            Residuals(lambda: rows, lengths, precision=rolling.precision),
            len(reported[0]),
            lambda: head.volatilities[:-1],
            lambda: self._standard_errors(good) if good else {},
        )

    def _fits(self) -> Iterator[Fit]:
        """From one survey to the next at a time, since each window's shocks are a copy."""
        places = np.arange(len(self.rolling.refitted))
        for stretch in np.split(places, np.flatnonzero(self.rolling.surveyed)[1:]):
            yield from self._search(stretch)

    def _search(self, places: Integers) -> list[Fit]:
        samples = [self._sample(self.rolling.refitted[place], place) for place in places]
        products = [mean_products(sample.shocks) for sample in samples]
        estimates = np.full((len(places), len(self.dependence.likelihood.names)), np.nan)
        status = np.max([margin.status[places] for margin in self.margins], axis=0)
        if len(usable := np.flatnonzero([_has_full_rank(matrix) for matrix in products])):
            problems = [self.dependence.problem(samples[i].shocks, products[i]) for i in usable]
            maxima = self.dependence.maximise(problems, self.rolling.precision)
            estimates[usable], status[usable] = maxima.estimates, np.maximum(status[usable], maxima.status)
        return [Fit(*fields) for fields in zip(places, samples, products, estimates, status, strict=True)]

    def _sample(self, day: int, fit: int) -> Sample:
        members = [margin.sample(day, fit) for margin in self.margins]
        shocks, scales, means = zip(*((each.shocks, each.scales, each.mean) for each in members), strict=True)
        return Sample(np.column_stack(shocks), np.column_stack(scales), np.array(means))

    def _path(self, sample: Sample, fit: Fit) -> Path:
        covariances = self.dependence.covariances(fit.estimates, self.dependence.problem(sample.shocks, fit.products))
        exposures = sample.scales * self.weights
        volatilities = np.sqrt(np.einsum("ti,ti->t", np.einsum("tij,tj->ti", covariances, exposures), exposures))
        residuals = np.einsum("ti,ti->t", sample.shocks, exposures[:-1]) / volatilities[:-1]
        loglik = gaussian(covariances, sample.shocks)[0] - np.log(sample.scales[:-1]).sum()
        # Judged by the forecast itself, whatever the optimiser said. Shocks are about 1, unless a member is suspended.
        in_proportion = np.diag(covariances[-1]).max() <= (EXPLODED * max(abs(sample.shocks).max(), 1)) ** 2
        sound = bool(np.isfinite(loglik + volatilities[-1]) and in_proportion)
        return Path((sample.mean * self.weights).sum(), volatilities, residuals, loglik, sound)

    def _reported(self, fit: Fit) -> dict[str, float]:
        own = _numbered({name: path[fit.place] for name, path in margin.parameters.items()} for margin in self.margins)
        return own | self.dependence.reported(fit.estimates, fit.products, fit.sample.scales[-1])

    def _standard_errors(self, fit: Fit) -> Errors:
        """Those of the dependence take the margins as given."""
        dependence, names = self.dependence, self.dependence.likelihood.names
        multiples = dependence.reported(np.ones(len(names)), fit.products, fit.sample.scales[-1])
        problem = dependence.problem(fit.sample.shocks, fit.products)
        plain, robust = dependence.standard_errors(fit.estimates, problem, np.array([multiples[n] for n in names]))
        own = _numbered(margin.standard_errors() for margin in self.margins)
        return own | dict(zip(names, zip(plain, robust, strict=True), strict=True))


def _numbered(members: Iterable[Mapping[str, Value]]) -> dict[str, Value]:
    return {f"{name}_{number}": value for number, each in enumerate(members, 1) for name, value in each.items()}


def _has_full_rank(products: Floats) -> bool:
    """Not so where a member is suspended throughout the window, or pegged to others."""
    matrix = correlations(products)
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > COLLINEAR)
