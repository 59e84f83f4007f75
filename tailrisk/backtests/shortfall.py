"""How far off is the ES? The V measures of Embrechts, Kaufmann & Patie (2005), and the realised ES."""

from math import floor, sqrt

import numpy as np
from scipy.special import ndtr

from tailrisk.arrays import Floats
from tailrisk.backtests.sample import Figures, NotComputable, Sample

FEWEST_VIOLATIONS = 5


def v1(sample: Sample) -> Figures:
    sample, es = sample.with_es()
    sample.need_violations(1)
    return {"v1": (es[sample.hits] - sample.loss[sample.hits]).mean()}


def v2(sample: Sample) -> Figures:
    sample, es = sample.with_es()
    worst = floor(sample.days * sample.tail + 1e-9)
    if worst == 0:
        raise NotComputable("too few days for this level")
    margin = es - sample.loss
    margin.partition(worst - 1)
    # Sorted, because the order that partition leaves depends on the processor.
    return {"v2": np.sort(margin[:worst]).mean()}


def es_ratio(sample: Sample) -> Figures:
    """The realised ES over the forecast one, with a one-sided t-test (Acerbi & Székely's minimally biased test)."""
    sample, es = sample.with_es()
    sample.need_violations(FEWEST_VIOLATIONS)
    error = realised_less_forecast(sample, es)
    mean = error.mean()
    return {"es_ratio": 1 + mean / es.mean(), "es_ratio_p": ndtr(-mean / error.std(ddof=1) * sqrt(sample.days))}


def realised_less_forecast(sample: Sample, es: Floats) -> Floats:
    """Each day's realised ES, VaR + (loss - VaR)⁺ / tail, less the forecast.

    The mean of the realised ES is the true ES at the true VaR, and least there: a small error in VaR hardly moves it.
    """
    error = sample.var - es
    error[sample.hits] += sample.excess / sample.tail
    return error
