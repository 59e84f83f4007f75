"""Special functions, built from the elementary ones so that they need no derivatives of their own."""

import math

from tailrisk.formulas.expression import ZERO, Formula, as_formula, exp, log, where

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_SHIFT = 10


def polynomial(x: Formula, coefficients: tuple[float, ...]) -> Formula:
    total = ZERO
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def log_gamma(value: Formula | float) -> Formula:
    """ln Γ(x) for x > 0: Stirling's series, after a shift up to where it is exact to rounding."""
    x = as_formula(value)
    shifted = x + _STIRLING_SHIFT
    rising = math.prod((x + step for step in range(1, _STIRLING_SHIFT)), start=x)
    series = polynomial((1 / shifted) ** 2, _STIRLING) / shifted
    return (shifted - 0.5) * log(shifted) - shifted + 0.5 * math.log(2 * math.pi) + series - log(rising)


def log1p_ratio(u: Formula) -> Formula:
    """ln(1 + u) / u, smooth through zero."""
    return where(abs(u) < 0.01, polynomial(-u, tuple(1 / n for n in range(1, 10))), log(1 + u) / u)


def power(x: Formula, exponent: Formula, log_factor: Formula | float = 0) -> Formula:
    """(|x| · exp(log_factor)) ** exponent, which is zero at x = 0 for a positive exponent."""
    return where(abs(x) > 0, exp(exponent * (log(abs(x)) + log_factor)), 0)
