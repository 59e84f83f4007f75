"""One fit on the whole sample, with standard errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tailrisk.errors import InputError
from tailrisk.fitting.rolling import Rolling
from tailrisk.fitting.windows import Windows
from tailrisk.forecasting.api import telling_the_user
from tailrisk.forecasting.compute import forecast_models
from tailrisk.forecasting.grid import DEFAULT_CONFIDENCE, DEFAULT_SIDES, Grid
from tailrisk.forecasting.history import History, Portfolios, histories, long_enough
from tailrisk.forecasting.layout import as_dates, attributes, labels
from tailrisk.models import parse_model

# One fit can afford to converge to the digits of a published benchmark.
_PRECISION = 1e-3


def fit(
    returns: Any,
    model: str,
    *,
    confidence: float | Sequence[float] = DEFAULT_CONFIDENCE,
    sides: str | Sequence[str] = DEFAULT_SIDES,
    portfolios: Portfolios | None = None,
) -> xr.Dataset:
    """Fit one model on all the returns of one market, or of the one portfolio in `portfolios`.

    Gives the filter's `estimate` with its `standard_error` (from the Hessian) and `robust_error` (Bollerslev &
    Wooldridge); the tail's `tail_estimate` and `tail_standard_error`, which take the residuals as given; the filter's
    `loglik`, `aic`, `bic` and `hq`; the paths of `volatility` and standardised `residuals`; `VaR` and `ES` for the next
    day; and `residual_VaR` and `residual_ES`, those of the tail alone. An error is NaN where a parameter was not
    estimated by likelihood, or lies on a bound.
    """
    market = _only_market(returns, portfolios)
    count = len(market.returns)
    grid = Grid.build(parse_model(model), confidence, max(count, 1), sides)
    long_enough([market], grid)
    whole = Windows.of_rows(market.returns[None].copy())
    rolling = Rolling(whole, np.array([0]), np.array([True]), market.members, market.weights, _PRECISION)
    with telling_the_user(grid.cautions()):
        ((_, result),) = forecast_models(rolling, grid.models, grid.sides, grid.confidence)
        filtered, tails = result.filtered, result.tails
        errors, tail_errors = filtered.standard_errors(), [tail.standard_errors() for tail in tails]
        residuals = filtered.residuals.rows[0]

    used, estimated = len(residuals), filtered.estimated
    names, tail_names, unknown = list(filtered.parameters), list(tails[0].parameters), (np.nan, np.nan)
    deviance = -2 * filtered.loglik[0]
    volatility = np.broadcast_to(filtered.volatility_path(), used).copy()
    by_side, by_level = ("side", "tail_parameter"), ("side", "confidence")
    variables: dict[str, Any] = {
        "estimate": ("parameter", [filtered.parameters[name][0] for name in names]),
        "standard_error": ("parameter", [errors.get(name, unknown)[0] for name in names]),
        "robust_error": ("parameter", [errors.get(name, unknown)[1] for name in names]),
        "tail_estimate": (by_side, [[tail.parameters[name][0] for name in tail_names] for tail in tails]),
        "tail_standard_error": (by_side, [[each.get(name, unknown)[0] for name in tail_names] for each in tail_errors]),
        "loglik": filtered.loglik[0],
        "aic": deviance + 2 * estimated,
        "bic": deviance + np.log(used) * estimated,
        "hq": deviance + 2 * np.log(np.log(used)) * estimated,
        "status": ((), result.status[0], attributes("status")),
        "volatility": ("time", volatility),
        "residuals": ("time", residuals if filtered.residuals.standardised else residuals / volatility),
        "VaR": (by_level, result.VaR[..., 0], attributes("VaR")),
        "ES": (by_level, result.ES[..., 0], attributes("ES")),
    }
    unit = 1 if filtered.residuals.standardised else filtered.volatility[0]
    variables["residual_VaR"] = (by_level, [tail.VaR[:, 0] / unit for tail in tails])
    variables["residual_ES"] = (by_level, [tail.ES[:, 0] / unit for tail in tails])
    axes = {
        "parameter": labels(names),
        "tail_parameter": labels(tail_names),
        "side": labels(grid.sides),
        "confidence": np.array(grid.confidence),
        "time": as_dates(market.days[count - used :]),
    }
    return xr.Dataset(variables, axes, {"market": market.name, "model": grid.models[0].label})


def _only_market(returns: Any, portfolios: Portfolios | None) -> History:
    markets = histories(returns, portfolios)
    candidates = markets[-len(portfolios) :] if portfolios else markets
    if len(candidates) != 1:
        raise InputError(f"fit takes one market or one portfolio, and was given {len(candidates)}: select one.")
    return candidates[0]
