"""What a fitted tail says about extreme losses, and how well it follows the losses seen."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special, stats

from tailrisk.arrays import Floats
from tailrisk.diagnostics.extremes.peaks import REGULAR_SHAPE, Peaks
from tailrisk.diagnostics.extremes.profile import region_edge
from tailrisk.diagnostics.labelled import reason
from tailrisk.diagnostics.series.distribution import plotting_positions
from tailrisk.tails.gpd import risk

_INTERVALS = {"": False, "_wide": True}


def high_quantiles(peaks: Peaks, confidence: Sequence[float]) -> xr.Dataset:
    """The fit, and VaR and ES with their 95% profile-likelihood intervals.

    `*_lower` and `*_upper` take the share of losses above the threshold as known, as the literature does.
    `*_wide_lower` and `*_wide_upper` count its error too, which matters at levels near the threshold.
    """
    levels = np.asarray(confidence)
    beyond = 1 - levels < peaks.share
    var, es = np.where(beyond, risk(peaks.threshold, peaks.shape, peaks.scale, peaks.share, 1 - levels), np.nan)
    normal_distance = peaks.losses.std(ddof=1) * special.ndtri(levels)
    regular = peaks.shape > REGULAR_SHAPE
    shape_error, scale_error = peaks.standard_errors() if regular else (np.nan, np.nan)

    result = xr.Dataset(
        {
            "threshold": peaks.threshold,
            "exceedances": len(peaks.excesses),
            "xi": peaks.shape,
            "xi_error": shape_error,
            "scale": peaks.scale,
            "scale_error": scale_error,
            "loglik": peaks.loglik,
            "VaR": ("confidence", var),
            "ES": ("confidence", es),
            "normal_multiple": ("confidence", (var - peaks.losses.mean()) / normal_distance),
        },
        {"confidence": levels},
    )
    for suffix, uncertain_share in _INTERVALS.items():
        bounds = _bounds(peaks, 1 - levels, uncertain_share) if regular else np.full((2, 2, len(levels)), np.nan)
        for measure, (lower, upper) in zip(("VaR", "ES"), np.where(beyond, bounds, np.nan), strict=True):
            result[f"{measure}{suffix}_lower"] = "confidence", lower
            result[f"{measure}{suffix}_upper"] = "confidence", upper

    reasons = []
    if not beyond.all():
        reasons.append(f"levels up to {1 - peaks.share:.2%} are not beyond the threshold")
    if not regular:
        reasons.append(f"the shape is {REGULAR_SHAPE} or less, where standard errors and intervals do not hold")
    return result.assign(reason=reason("; ".join(reasons)))


def tail_fit(peaks: Peaks) -> xr.Dataset:
    """Each loss above the threshold, from the worst: the observed and the fitted chance of a greater one.

    `exponential` is the loss at that position if the excesses were exponential, for the QQ plot.
    """
    excesses = peaks.excesses[::-1]
    survival = plotting_positions(len(excesses))
    columns = {
        "loss": peaks.threshold + excesses,
        "empirical": peaks.share * survival,
        "fitted": peaks.share * stats.genpareto.sf(excesses, peaks.shape, scale=peaks.scale),
        "exponential": peaks.threshold - excesses.mean() * np.log(survival),
    }
    return xr.Dataset(
        {name: ("position", column) for name, column in columns.items()}, {"position": np.arange(1, len(excesses) + 1)}
    ).assign(reason=reason())


def _bounds(peaks: Peaks, chance: Floats, uncertain_share: bool) -> Floats:
    """Over (VaR or ES, lower or upper, level)."""
    edge = region_edge(peaks, uncertain_share=uncertain_share)
    values = np.array(risk(peaks.threshold, edge.shape, edge.scale, edge.share, chance[:, None]))
    return np.stack([values.min(axis=-1), values.max(axis=-1)], axis=1)
