"""Profile-likelihood intervals for a GPD tail.

The interval of any quantity is its range over the parameters whose log-likelihood is within a chi-square cut of the
best. That region needs no two-dimensional search. Along a ray ξ = θβ the best scale is m = mean(ln(1 + θy))/θ, and the
scale m·t loses k·(ln t + 1/t - 1) against it, which Lambert's W inverts. VaR and ES are monotone along a ray, so
their extremes lie at the two points where each ray crosses the region's edge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from tailrisk.arrays import Floats
from tailrisk.diagnostics.extremes.peaks import Peaks

COVERAGE = 0.95
_CUT = stats.chi2.ppf(COVERAGE, 1) / 2
_RAYS = 200
_SHARES = 40
# Rays are placed by ln(1 + θ·largest excess), which covers the whole line. These ends are out of any fit's reach.
_RAY_LIMITS = (-25.0, 100.0)


@dataclass(frozen=True)
class Edge:
    """Points on the edge of the region, as arrays of one length."""

    shape: Floats
    scale: Floats
    share: Floats


def region_edge(peaks: Peaks, *, uncertain_share: bool) -> Edge:
    """With `uncertain_share`, the chance of passing the threshold is a third, binomial parameter."""
    best = np.log1p(peaks.shape / peaks.scale * peaks.excesses[-1])
    rays = _inside(lambda ray: _along(peaks, ray)[2], best, _RAY_LIMITS, _RAYS)
    theta, best_scale, ray_cost = np.transpose([_along(peaks, ray) for ray in rays])
    shares = np.array([peaks.share])
    if uncertain_share:
        shares = _inside(lambda share: _share_cost(peaks, share), peaks.share, (1e-12, 1.0), _SHARES)

    slack = _CUT - ray_cost[:, None] - _share_cost(peaks, shares)
    ray, share = np.nonzero(slack > 0)
    level = -np.exp(-1 - slack[ray, share] / len(peaks.excesses))
    factors = -1 / np.array([special.lambertw(level, branch).real for branch in (0, -1)])
    scale = best_scale[ray] * factors
    shape = theta[ray] * scale
    allowed = shape > -1
    return Edge(shape[allowed], scale[allowed], np.broadcast_to(shares[share], shape.shape)[allowed])


def _along(peaks: Peaks, ray: float) -> tuple[float, float, float]:
    """The ray's θ, its best scale, and the log-likelihood that it loses against the fit."""
    theta = np.expm1(ray) / peaks.excesses[-1]
    scale = np.log1p(theta * peaks.excesses).mean() / theta if theta else peaks.excesses.mean()
    return theta, scale, peaks.loglik + len(peaks.excesses) * (np.log(scale) + theta * scale + 1)


def _share_cost(peaks: Peaks, share: float | Floats) -> Floats:
    return len(peaks.losses) * (special.rel_entr(peaks.share, share) + special.rel_entr(1 - peaks.share, 1 - share))


def _inside(cost: Callable[[float], float | Floats], best: float, limits: tuple[float, float], count: int) -> Floats:
    """`best`, and points around it where the cost is under the cut: closer together near the ends, where edges turn."""
    low, high = (_crossing(cost, best, limit) for limit in limits)
    return np.append(low + (high - low) * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2, best)


def _crossing(cost: Callable[[float], float | Floats], best: float, limit: float) -> float:
    """The first point on the way from `best` to `limit` where the cost reaches the cut."""
    previous = best
    for point in best + (limit - best) * np.geomspace(1e-3, 1 - 1e-9, 20):
        if cost(point) > _CUT:
            return optimize.brentq(lambda at: cost(at) - _CUT, previous, point)
        previous = point
    return previous
