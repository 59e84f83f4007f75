"""Maximum likelihood for the tails that have parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tailrisk.arrays import Booleans, Floats, Statuses
from tailrisk.fitting.search import fit_each
from tailrisk.fitting.windows import Windows
from tailrisk.formulas.estimator import Estimator, Values


@dataclass(frozen=True)
class TailFit:
    """NaN for a window that could not be fitted."""

    parameters: dict[str, Floats]
    loglik: Floats
    status: Statuses
    standard_errors: Callable[[], Mapping[str, tuple[float, float]]]


def fit_tail(
    estimator: Estimator,
    samples: Windows,
    constants: Values,
    starts: Floats,
    degenerate: Callable[[dict[str, Floats]], Booleans],
    precision: float,
) -> TailFit:
    """Tied observations make a likelihood unbounded, and the climb then ends on a bound: `degenerate` tells those."""
    table = estimator.constant_table(constants, len(samples))
    maxima = fit_each(estimator.likelihood(), samples, table, starts, precision)
    maxima.estimates[degenerate(estimator.named(maxima.estimates))] = np.nan
    values = {**constants, **estimator.named(maxima.estimates)}
    parameters, results = estimator.evaluate(samples, values)
    return TailFit(parameters, results["loglik"], maxima.status, lambda: estimator.standard_errors(samples, values))
