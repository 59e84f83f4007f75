"""VaR and ES in money."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailrisk.errors import InputError
from tailrisk.selection import match_labels


def position_values(positions: Sequence[str], markets: list[str]) -> dict[str, float]:
    """Each market's position, from texts such as `1e6` (every market) and `HSI=250000`. NaN where there is none."""
    for_all, for_one = math.nan, {}
    for position in positions:
        market, named, text = position.rpartition("=")
        if named:
            for_one[match_labels("market", market, markets)[0]] = _amount(text)
        else:
            for_all = _amount(text)
    return dict.fromkeys(markets, for_all) | for_one


def _amount(text: str) -> float:
    # Several groups of three can only be thousands; in "1,500" the comma might be a decimal mark.
    digits = text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3}){2,}(\.\d+)?", text) else text
    try:
        value = float(digits)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(
            f"'{text}' is not a position's value; give a positive number such as 250000 or 1e6 (the side says whether "
            "it is long or short)."
        )
    return value


def money_at_risk(loss: Any, is_long: Any, position: Any) -> Any:
    """What a position loses when its log return goes `loss` against it: 1 - exp(-loss) if long, exp(loss) - 1 if short.

    That is exact for VaR. For ES it values the position at the tail's mean log return. An infinite ES stays infinite.
    """
    sign = 1 - 2 * is_long
    with np.errstate(over="ignore"):
        return (position * sign * np.expm1(sign * loss)).where(np.isfinite(loss), loss * position)
