"""Compute a block: each filter once, then each of its tails on each side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tailrisk.arrays import Floats, Statuses
from tailrisk.conventions import LOSS_SIGN, tail_probability
from tailrisk.filters.base import Filtered
from tailrisk.fitting.jit import announcing
from tailrisk.fitting.rolling import Rolling, last_good
from tailrisk.forecasting.blocks import Block, cut_blocks
from tailrisk.forecasting.history import History
from tailrisk.forecasting.safeguards import Safeguards
from tailrisk.formulas.moments import moments
from tailrisk.models import Model
from tailrisk.status import Status
from tailrisk.tails.base import Risk


@dataclass(frozen=True)
class ModelForecasts:
    VaR: Floats  # side, confidence, day
    ES: Floats
    status: Statuses
    filtered: Filtered
    tails: list[Risk]  # for each side, with one column for each fit


@dataclass(frozen=True)
class BlockForecasts:
    VaR: Floats  # model, side, confidence, column
    ES: Floats
    volatility: Floats  # model, column
    loglik: Floats
    status: Statuses


def compute_block(
    block: Block, models: Sequence[Model], sides: Sequence[str], confidence: Sequence[float]
) -> BlockForecasts:
    """The models must be those that the block was cut for: equal in `sampling` and `multivariate`."""
    var, es = np.empty((2, len(models), len(sides), len(confidence), block.columns))
    volatility, loglik = np.empty((2, len(models), block.columns))
    status = np.empty((len(models), block.columns), np.uint8)
    wanted = (..., slice(-block.columns, None))
    for place, result in forecast_models(block.rolling(), models, sides, confidence):
        var[place], es[place], status[place] = result.VaR[wanted], result.ES[wanted], result.status[wanted]
        volatility[place], loglik[place] = result.filtered.volatility[wanted], result.filtered.loglik[wanted]
    return BlockForecasts(var, es, volatility, loglik, status)


def forecast_models(
    rolling: Rolling, models: Sequence[Model], sides: Sequence[str], confidence: Sequence[float]
) -> Iterator[tuple[int, ModelForecasts]]:
    """Each model's place and forecasts, filter by filter, so that one filter's residuals are held at a time."""
    a = np.array([[tail_probability(q)] for q in confidence])
    sizes = moments(rolling.days)
    safeguards = Safeguards(rolling, sizes)
    sharing: dict[object, list[int]] = {}
    for place, model in enumerate(models):
        sharing.setdefault(model.filter_key, []).append(place)

    for places in sharing.values():
        # A window that cannot be fitted flows through as NaN, and gets its status at the end.
        with np.errstate(all="ignore"):
            filtered = models[places[0]].filter.run(rolling, sizes, models[places[0]].setup)
        for place in places:
            tail, options = models[place].tail, models[place].options
            var, es = np.empty((2, len(sides), len(a), len(rolling.days)))
            statuses = [filtered.status]
            with np.errstate(all="ignore"):
                tails = [tail.risk(filtered.residuals, side, a, options) for side in sides]
                for row, (side, risk) in enumerate(zip(sides, tails, strict=True)):
                    var[row], es[row], tail_status = _combine(filtered, risk, side, rolling)
                    statuses += [tail_status, safeguards.status(filtered.volatility, var[row], es[row], a)]
            yield place, ModelForecasts(var, es, np.max(statuses, axis=0), filtered, tails)


def _combine(filtered: Filtered, risk: Risk, side: str, rolling: Rolling) -> tuple[Floats, Floats, Statuses]:
    """Scale the tail by the filter. Where the tail could not be fitted, its last good fit stands in."""
    fitted = np.count_nonzero(np.isnan(risk.VaR) | np.isnan(risk.ES), axis=0) == 0
    source = last_good(fitted)[rolling.source]
    status = np.where(fitted, risk.status, Status.LAST_GOOD).astype(np.uint8)[rolling.source]
    scale = np.where(
        filtered.status == Status.FAILED, np.nan, filtered.volatility if filtered.residuals.standardised else 1
    )
    drift = LOSS_SIGN[side] * filtered.mean
    return drift + scale * risk.VaR[:, source], drift + scale * risk.ES[:, source], status


def warm_up(models: Sequence[Model], announce: Callable[[str], None]) -> None:
    """Compile, or load, what these models need, by running each on a few made-up windows."""
    kinds = {(model.filter_key, model.tail): model.with_options(refit=1, expanding=False) for model in models}
    members = np.random.default_rng(0).standard_t(6, size=(1001, 2)) / 100
    history = History("", np.arange(len(members)), members.mean(axis=1), members, np.full(2, 0.5))
    with announcing(announce):
        for model in kinds.values():
            if model.tail.refusal(1000, model.options):
                model = Model(model.filter, model.tail).with_options(**dict(model.setup.options))
            if model.filter.compiled and model.tail.compiled:
                compute_block(cut_blocks(history, model, 1000)[0], [model], ["long"], [0.99])
