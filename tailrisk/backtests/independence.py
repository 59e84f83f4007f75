"""Does one violation make the next likelier? Christoffersen (1998), and the rate in the days after a violation."""

from functools import lru_cache
from math import log

import numpy as np
from scipy.special import chdtrc

from tailrisk.arrays import Floats, Integers
from tailrisk.backtests.coverage import at_least, kupiec_statistic
from tailrisk.backtests.sample import Figures, NotComputable, Sample
from tailrisk.backtests.simulation import KEPT_SIMULATIONS, Histories, ordered, true_histories, upper_p
from tailrisk.backtests.verdict import DAYS_AFTER
from tailrisk.fitting.jit import compiled


def christoffersen(sample: Sample) -> Figures:
    """Both statistics. With no violation the first is 0, as in the literature, and `independence` gives no p-value."""
    alone, joint = (float(statistic[0]) for statistic in _statistics(Histories.of(sample), sample.tail))
    return {
        "independence": alone,
        "conditional_coverage": joint,
        "conditional_coverage_p": chdtrc(2, joint),
        "conditional_coverage_exact_p": upper_p(joint, _simulated(sample.days, sample.tail)[1]),
    }


def independence(sample: Sample) -> Figures:
    sample.need_violations(1)
    if sample.violations == sample.days:
        raise NotComputable("every day is a violation")
    statistic = markov_statistic(*Histories.of(sample))[0]
    return {
        "independence_p": chdtrc(1, statistic),
        "independence_exact_p": upper_p(statistic, _simulated(sample.days, sample.tail)[0]),
    }


def rate_after(sample: Sample) -> Figures:
    """The violation rate on the days that closely follow a violation, tested against the rate on all days."""
    sample.need_violations(2)
    gaps = sample.hits[1:] - sample.hits[:-1]
    exposed = int(np.minimum(gaps, DAYS_AFTER).sum()) + min(sample.days - 1 - int(sample.hits[-1]), DAYS_AFTER)
    repeats = int(np.count_nonzero(gaps <= DAYS_AFTER))
    return {
        "rate_after": repeats / exposed,
        "rate_after_p": at_least(repeats, exposed, sample.violations / sample.days),
    }


def _statistics(histories: Histories, tail: float) -> tuple[Floats, Floats]:
    alone = markov_statistic(*histories)
    return alone, alone + kupiec_statistic(histories.bounds[1:] - histories.bounds[:-1], histories.days, tail)


@lru_cache(maxsize=KEPT_SIMULATIONS)
def _simulated(days: int, tail: float) -> tuple[Floats, Floats]:
    alone, joint = _statistics(true_histories(days, tail), tail)
    return ordered(alone), ordered(joint)


@compiled
def markov_statistic(hits: Integers, bounds: Integers, days: int) -> Floats:
    """Each history's likelihood ratio on the 2×2 table of its days - 1 transitions."""
    statistics = np.empty(len(bounds) - 1)
    for history in range(len(statistics)):
        leaving = entering = pairs = 0
        for i in range(bounds[history], bounds[history + 1]):
            leaving += hits[i] < days - 1
            entering += hits[i] > 0
            pairs += i > bounds[history] and hits[i] == hits[i - 1] + 1
        total = days - 1
        ratio = 0.0
        for cell, row, column in (
            (pairs, leaving, entering),
            (leaving - pairs, leaving, total - entering),
            (entering - pairs, total - leaving, entering),
            (total - leaving - entering + pairs, total - leaving, total - entering),
        ):
            if cell > 0:
                ratio += 2 * cell * log(cell * total / (row * column))
        statistics[history] = ratio if ratio > 0 else 0.0
    return statistics
