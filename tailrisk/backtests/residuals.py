"""Are losses beyond the VaR worse than the ES says? McNeil & Frey (2000), by a bootstrap of the t statistic."""

from math import sqrt

import numpy as np

from tailrisk.arrays import Floats
from tailrisk.backtests.sample import Figures, NotComputable, Sample
from tailrisk.backtests.shortfall import FEWEST_VIOLATIONS
from tailrisk.backtests.simulation import SEED
from tailrisk.fitting.jit import compiled

RESAMPLES = 999


def mcneil_frey(sample: Sample) -> Figures:
    sample, es = sample.with_es()
    if sample.volatility is None:
        raise NotComputable("no volatility was given")
    sample.need_violations(FEWEST_VIOLATIONS)
    volatility = sample.volatility[sample.hits]
    if not (volatility > 0).all():
        raise NotComputable("the volatility is zero or missing on a day with a violation")
    residuals = (sample.loss[sample.hits] - es[sample.hits]) / volatility
    if residuals.min() == residuals.max():
        raise NotComputable("all violations are of one size")
    mean, spread = residuals.mean(), residuals.std(ddof=1)
    statistic = mean / spread * sqrt(sample.violations)
    reached = resamples_reaching((residuals - mean) / spread, statistic, SEED)
    return {"mcneil_frey": statistic, "mcneil_frey_p": (reached + 1) / (RESAMPLES + 1)}


@compiled
def resamples_reaching(centred: Floats, statistic: float, seed: int) -> int:
    """How many resamples have a t statistic at least as large.

    Drawing the indices is most of the work, so SplitMix64 is written out and each of its numbers gives two.
    """
    size = len(centred)
    width, half, low_bits = np.uint64(size), np.uint64(32), np.uint64(0xFFFFFFFF)
    state = np.uint64(seed)
    reached = 0
    for _ in range(RESAMPLES):
        total = squares = 0.0
        for drawn in range(0, size, 2):
            state += np.uint64(0x9E3779B97F4A7C15)
            bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            bits ^= bits >> np.uint64(31)
            one = centred[((bits >> half) * width) >> half]
            other = centred[((bits & low_bits) * width) >> half] if drawn + 1 < size else 0.0
            total += one + other
            squares += one * one + other * other
        variance = max(squares - total * total / size, 0.0) / (size - 1)
        reached += total >= statistic * sqrt(variance * size)
    return reached
