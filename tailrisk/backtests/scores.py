"""What a model costs: the level of its VaR, and the losses that rank it. Lower is better."""

import numpy as np

from tailrisk.arrays import Floats
from tailrisk.backtests.sample import Figures, NotComputable, Sample


def daily_quantile_loss(loss: Floats, var: Floats, tail: float) -> Floats:
    """The check function of quantile regression, whose mean is least for the true VaR."""
    excess = loss - var
    return np.maximum(excess, 0.0) - tail * excess


def daily_fz0(loss: Floats, var: Floats, es: Floats, tail: float) -> Floats:
    """Patton, Ziegel & Chen (2019), whose mean is least for the true VaR and ES together. Needs ES > 0."""
    return (var + np.maximum(loss - var, 0.0) / tail) / es + np.log(es) - 1


def var_losses(sample: Sample) -> Figures:
    return {
        "var_mean": sample.var.mean(),
        "lopez": sample.violations + np.square(sample.excess).sum(),
        "quantile_loss": daily_quantile_loss(sample.loss, sample.var, sample.tail).mean(),
    }


def var_std(sample: Sample) -> Figures:
    if sample.days < 2:
        raise NotComputable(f"too few days ({sample.days})")
    return {"var_std": sample.var.std(ddof=1)}


def fz0(sample: Sample) -> Figures:
    sample, es = sample.with_es()
    return {"fz0": daily_fz0(sample.loss, sample.var, es, sample.tail).mean()}
