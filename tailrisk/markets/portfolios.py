"""A portfolio as one more market: on the days that all its members traded, and rebalanced daily."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from tailrisk.arrays import Floats
from tailrisk.errors import InputError, TailriskWarning, suggest

Portfolios = Mapping[str, Mapping[str, float]]

# No market moves this much on a typical day, but most do in percent.
_PERCENT_SIZE = 0.15
# Members are collinear if some mix of them, each at a mean square of one, has a smaller mean square than this.
COLLINEAR = 1e-8


def checked_portfolios(portfolios: Portfolios, returns: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The portfolios, with the text labels that markets have."""
    if not isinstance(portfolios, Mapping) or not all(isinstance(each, Mapping) for each in portfolios.values()):
        raise InputError("Give each portfolio a name and weights by market, as in {'mix': {'A': 0.6, 'B': 0.4}}.")
    return {str(name): _checked_weights(str(name), weights, returns) for name, weights in portfolios.items()}


def _checked_weights(name: str, weights: Mapping[str, float], returns: pd.DataFrame) -> dict[str, float]:
    if name in returns.columns:
        raise InputError(f"The portfolio '{name}' has the name of a market: give it another.")
    for member, weight in weights.items():
        if str(member) not in returns.columns:
            advice = suggest(str(member), returns.columns)
            raise InputError(f"The portfolio '{name}' holds '{member}', which is not among the markets: {advice}")
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise InputError(f"The weight of {member} in the portfolio '{name}' is {weight!r}: give a finite number.")
    if not any(weights.values()):
        raise InputError(f"The portfolio '{name}' holds nothing: give a member a weight other than 0.")
    checked = {str(member): float(weight) for member, weight in weights.items()}
    if returns[list(checked)].dropna().empty:
        raise InputError(
            f"The members of the portfolio '{name}' ({', '.join(checked)}) have no trading day in common: check their "
            "dates, or take a member out."
        )
    return checked


def on_common_days(returns: pd.DataFrame) -> pd.DataFrame:
    """Each member's log return from one day on which all traded to the next.

    Unless all members begin together, the first such day only sets the prices: nothing says what its returns span.
    """
    values = returns.to_numpy(dtype=float)
    traded = ~np.isnan(values)
    common = np.flatnonzero(traded.all(axis=1))
    if not len(common):
        return returns.iloc[:0]
    spans = np.empty((len(common), values.shape[1]))
    for member, (column, own_days) in enumerate(zip(values.T, traded.T, strict=True)):
        ends = np.cumsum(own_days)[common]
        # Not differences of a running total, which would round a single day's return.
        spans[:, member] = np.add.reduceat(column[own_days][: ends[-1]], np.append(0, ends[:-1]))
    return pd.DataFrame(spans, returns.index[common], returns.columns).iloc[int(traded[: common[0]].any()) :]


def rebalanced(name: str, members: pd.DataFrame, weights: Floats) -> Floats:
    """The log of one plus the weighted simple returns. What the weights leave over is cash, which earns nothing."""
    held = members.loc[:, weights != 0]
    if weights[weights != 0].tolist() == [1]:
        return held.to_numpy()[:, 0].copy()
    if len(held) >= 50 and len(large := held.columns[held.abs().median() > _PERCENT_SIZE]):
        message = f"The returns of {large[0]} look like percentages, and the portfolio '{name}' compounds them as "
        warnings.warn(message + "decimals: divide them by 100.", TailriskWarning, stacklevel=2)
    gain = np.zeros(len(held))
    with np.errstate(over="ignore", invalid="ignore"):
        # Member by member, since a matrix product may round a day differently once more days follow it.
        for weight, column in zip(weights[weights != 0], held.to_numpy().T, strict=True):
            gain += weight * np.expm1(np.ascontiguousarray(column))
    if len(ruin := held.index[~(np.isfinite(gain) & (gain > -1))]):
        raise InputError(
            f"The portfolio '{name}' loses everything, or more, on {ruin[0]:%Y-%m-%d}: check that day's prices, and "
            "that weights are shares of its value (0.6, not 60) and returns are decimals."
        )
    return np.log1p(gain)


def collinear_members(members: Floats) -> list[int]:
    """The places of a member whose returns are all zero, or of the first few of which one is a mix of the others."""
    sizes = np.sqrt((members**2).sum(axis=0))
    if not sizes.all():
        return [int(np.argmin(sizes))]
    products = (members / sizes).T @ (members / sizes)
    for count in range(2, len(sizes) + 1):
        spreads, mixes = np.linalg.eigh(products[:count, :count])
        if spreads[0] < COLLINEAR:
            return np.flatnonzero(abs(mixes[:, 0]) > math.sqrt(COLLINEAR)).tolist()
    return []
