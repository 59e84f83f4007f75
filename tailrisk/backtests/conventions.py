"""Notice a user's VaR or ES that follows another convention: the other sign, other units, or the two swapped."""

from dataclasses import replace

import numpy as np

from tailrisk.arrays import Booleans
from tailrisk.backtests.sample import Sample

# A VaR is a few times the mean absolute return. This far from that, the two are in different units.
_UNITS_APART = 25
# A convention holds on every day, so a few days spread over the period show it.
_DAYS_LOOKED_AT = 200


def as_positive_losses(sample: Sample) -> tuple[Sample, list[str]]:
    """The sample with VaR and ES signed as losses, and what the user should hear about them."""
    some = slice(None, None, max(1, sample.days // _DAYS_LOOKED_AT))
    notes = []
    # A strong drift can make a true VaR negative, but then it is not violated on most days.
    if _mostly(sample.var[some] < 0) and _mostly(sample.loss[some] > sample.var[some]):
        sample = replace(sample, var=-sample.var)
        notes.append("the VaR is negative, like a return, so its sign was turned to make it a loss")
    if sample.es is not None and _mostly((sample.es[some] < 0) & (sample.var[some] > 0)):
        sample = replace(sample, es=-sample.es)
        notes.append("the ES is negative, like a return, so its sign was turned to make it a loss")
    if sample.es is not None and _mostly(sample.es[some] < sample.var[some]):
        notes.append("the ES is mostly below the VaR, which cannot be at one level: check that they are not swapped")
    var, move = sample.var[some], np.abs(sample.loss[some]).mean()
    if move > 0 and (_mostly(var > _UNITS_APART * move) or _mostly((var > 0) & (var < move / _UNITS_APART))):
        notes.append("the VaR is out of all proportion to the returns: check that both are in the same units")
    return sample, notes


def _mostly(condition: Booleans) -> bool:
    return 2 * int(np.count_nonzero(condition)) > len(condition)
