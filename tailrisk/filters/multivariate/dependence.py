"""What a model of the shocks' covariance matrix must say."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from tailrisk.arrays import Floats, Integers
from tailrisk.filters.multivariate.kernels.calling import Problem, pack
from tailrisk.fitting.likelihood import Likelihood
from tailrisk.fitting.search import Maxima, RollingSearch
from tailrisk.fitting.uncertainty import sandwich_errors


class Dependence(ABC):
    """For one number of members. Shocks are over (day, member)."""

    likelihood: Likelihood

    @abstractmethod
    def problem(self, shocks: Floats, products: Floats) -> Problem:
        """`products` is the mean of ee' on the window that the parameters are fitted to."""

    @abstractmethod
    def starts(self, problem: Problem) -> Floats:
        """Starting values (start, parameter)."""

    @abstractmethod
    def covariances(self, estimates: Floats, problem: Problem) -> Floats:
        """For each day, and for the day after."""

    @abstractmethod
    def derivatives(self, estimates: Floats, problem: Problem) -> tuple[float, Floats, Floats]:
        """The log-likelihood, each day's scores and the Hessian. The last two may be padded."""

    @abstractmethod
    def reported(self, estimates: Floats, products: Floats, units: Floats) -> dict[str, float]:
        """The parameters as users know them. Each of `likelihood.names` is a multiple of its estimate."""

    def maximise(self, problems: Sequence[Problem], precision: float = 1) -> Maxima:
        """The first problem from every start, and each of the others from the maxima of the one before."""

        def starts(which: Integers) -> Floats:
            return np.array([self.starts(problems[place]) for place in which])

        count = len(problems)
        search = RollingSearch(self.likelihood, pack(problems), np.empty((0, count)), starts)
        return search.run(np.arange(count) == 0, precision)

    def standard_errors(self, estimates: Floats, problem: Problem, multiples: Floats) -> Floats:
        """From the Hessian and robust, for these multiples of the estimates."""
        size, region = len(estimates), (self.likelihood.rows, self.likelihood.floors)
        _, scores, hessian = self.derivatives(estimates, problem)
        products = scores[:, :size].T @ scores[:, :size]
        return sandwich_errors(*region, estimates, hessian[:size, :size], products, np.diag(multiples))


def mean_products(shocks: Floats, weights: Floats | None = None) -> Floats:
    """The mean of ee'. Not a matrix product, whose rounding may depend on the number of threads."""
    weights = np.ones(len(shocks)) if weights is None else weights
    return np.einsum("ti,tj->ij", shocks * weights[:, None], shocks) / weights.sum()


def correlations(covariances: Floats) -> Floats:
    deviations = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    return covariances / (deviations[..., :, None] * deviations[..., None, :])
