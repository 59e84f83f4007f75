"""Sides, confidence levels and dimensions, as forecasts, backtests and reports all read them."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from tailrisk.arrays import Integers
from tailrisk.errors import InputError

# What a return is multiplied by to give the loss.
LOSS_SIGN = {"long": -1.0, "short": 1.0}
# The labels of one series of forecasts, in the order of a dataset's dimensions.
SERIES_DIMS = ("market", "model", "window", "side", "confidence")
# Tables and findings mark a p-value below this as a rejection.
SIGNIFICANCE = 0.05


def tail_probability(confidence: float) -> float:
    """1 - q, without the rounding that puts 1 - 0.9 under 0.1."""
    return round(1 - confidence, 14)


def usual_level(levels: Iterable[float]) -> float:
    """The one to take where the user names none: 99%, or the nearest to it."""
    return float(min(levels, key=lambda level: abs(level - 0.99)))


def whole_part(count: Any) -> Integers:
    """⌊count⌋, allowing for the rounding that makes 100 · 0.29 just under 29."""
    return np.floor(count + 1e-7).astype(np.int64)


def checked_confidence(level: Any) -> float:
    if not isinstance(level, Real):
        raise InputError(f"The confidence must be a number such as 0.99, not {level!r}.")
    q = round(float(level), 12)
    if 0.5 < q < 1:
        return q
    meant = q / 100 if 50 < q < 100 else 1 - q if 0 < q < 0.5 else None
    hint = f"write {meant:.12g} for {100 * meant:.12g}%" if meant else "write 0.99 for 99%"
    raise InputError(f"The confidence must lie between 0.5 and 1, not {q:g}: {hint}.")
