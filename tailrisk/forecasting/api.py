"""Forecasts in this process, as labelled datasets."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from tailrisk.arrays import Integers
from tailrisk.errors import TailriskWarning
from tailrisk.fitting.jit import announcing
from tailrisk.forecasting.blocks import Block, cut_blocks
from tailrisk.forecasting.compute import BlockForecasts, compute_block, forecast_models
from tailrisk.forecasting.grid import DEFAULT_CONFIDENCE, DEFAULT_SIDES, DEFAULT_WINDOW, Grid
from tailrisk.forecasting.history import History, Portfolios, histories, long_enough
from tailrisk.forecasting.layout import VARIABLES, as_dates, attributes, coordinates, empty_arrays, labels
from tailrisk.models import DEFAULT_MODELS, parse_model


def forecast(
    returns: Any,
    models: str | Sequence[str] = DEFAULT_MODELS,
    confidence: float | Sequence[float] = DEFAULT_CONFIDENCE,
    window: int | Sequence[int] = DEFAULT_WINDOW,
    sides: str | Sequence[str] = DEFAULT_SIDES,
    *,
    start: Any = None,
    end: Any = None,
    portfolios: Portfolios | None = None,
) -> xr.Dataset:
    """Rolling one-day VaR and ES for every market, model, window, side and confidence level.

    `returns` is a Series, a DataFrame of dates × markets or a DataArray of log returns, NaN where a market was closed.
    Each forecast is labelled with the day it is for, from `start` to `end`, and uses the `window` returns before that
    day. `portfolios` maps a name to weights by market, and adds a market for each.

    Returns `VaR` and `ES` as positive losses in the units of the returns, the filter's `volatility` and `loglik`, a
    `status` for each forecast, and the `returns`. A market shorter than the window is left out with a warning.
    """
    grid = Grid.build(models, confidence, window, sides, start, end)
    markets, notes = long_enough(histories(returns, portfolios, grid.end), grid)
    with telling_the_user(notes + grid.cautions()):
        days = _time_axis(markets, grid)
        arrays = empty_arrays(len(markets), grid, len(days))
        realised = np.full((len(markets), len(days)), np.nan)
        for row, market in enumerate(markets):
            shown = market.days >= days[0] if len(days) else np.zeros(len(market.days), bool)
            realised[row, np.searchsorted(days, market.days[shown])] = market.returns[shown]
            for places, column, block, result in _computed(market, grid):
                times = np.searchsorted(days, block.days)
                for name, array in arrays.items():
                    for place, values in zip(places, getattr(result, name), strict=True):
                        array[row, place, column][..., times] = values[..., : len(times)]
    variables = {name: ((*VARIABLES[name], "time"), array, attributes(name)) for name, array in arrays.items()}
    variables["returns"] = (("market", "time"), realised, attributes("returns"))
    return xr.Dataset(variables, coordinates([market.name for market in markets], grid) | {"time": as_dates(days)})


def forecast_latest(
    returns: Any,
    models: str | Sequence[str] = DEFAULT_MODELS,
    confidence: float | Sequence[float] = DEFAULT_CONFIDENCE,
    window: int | Sequence[int] = DEFAULT_WINDOW,
    sides: str | Sequence[str] = DEFAULT_SIDES,
    *,
    start: Any = None,
    end: Any = None,
    portfolios: Portfolios | None = None,
) -> xr.Dataset:
    """Each market's forecast for the trading day after `last_date`, the day of its last return.

    The arguments are those of `forecast`; `start` matters only to the days on which a model with `refit` is estimated.
    """
    grid = Grid.build(models, confidence, window, sides, start, end)
    markets, notes = long_enough(histories(returns, portfolios, grid.end), grid)
    with telling_the_user(notes + grid.cautions()):
        arrays = empty_arrays(len(markets), grid)
        del arrays["loglik"]
        for row, market in enumerate(markets):
            for places, column, _, result in _computed(market, grid, slice(-1, None)):
                for name, array in arrays.items():
                    array[row, places, column] = getattr(result, name)[..., -1]
    variables = {name: (VARIABLES[name], array, attributes(name)) for name, array in arrays.items()}
    last_dates = ("market", as_dates(np.array([market.days[-1] for market in markets])))
    return xr.Dataset(variables, coordinates([market.name for market in markets], grid) | {"last_date": last_dates})


def parameter_paths(
    returns: Any,
    model: str,
    window: int = DEFAULT_WINDOW,
    *,
    sides: str | Sequence[str] = DEFAULT_SIDES,
    start: Any = None,
    end: Any = None,
    portfolios: Portfolios | None = None,
) -> xr.Dataset:
    """The parameters behind each day's forecast, one variable each.

    The filter's are over (market, time), in the units of the returns. The tail's are over (market, side, time), in the
    units of the residuals, and NaN where its fit failed.
    """
    grid = Grid.build(parse_model(model), 0.99, [window], sides, start, end)
    markets, notes = long_enough(histories(returns, portfolios, grid.end), grid)
    with telling_the_user(notes):
        days = _time_axis(markets, grid)
        paths: dict[str, Any] = {}
        for row, market in enumerate(markets):
            for block in cut_blocks(market, grid.models[0], grid.windows[0], grid.start):
                for name, values in _parameters(block, grid).items():
                    if name not in paths:
                        shape = (len(markets), *values.shape[:-1], len(days))
                        paths[name] = np.full(shape, 0 if name == "status" else np.nan, values.dtype)
                    paths[name][row][..., np.searchsorted(days, block.days)] = values
    dimensions = {2: ("market", "time"), 3: ("market", "side", "time")}
    variables = {name: (dimensions[path.ndim], path, attributes(name)) for name, path in paths.items()}
    axes = {"market": labels([market.name for market in markets]), "side": labels(grid.sides), "time": as_dates(days)}
    return xr.Dataset(variables, axes, {"model": grid.models[0].label, "window": grid.windows[0]})


def _parameters(block: Block, grid: Grid) -> dict[str, Any]:
    """Of the grid's one model, on the block's days."""
    rolling = block.rolling()
    ((_, result),) = forecast_models(rolling, grid.models, grid.sides, grid.confidence)
    found: dict[str, Any] = {"status": result.status, **result.filtered.parameters}
    for name in result.tails[0].parameters:
        label = f"tail_{name}" if name in found else name
        found[label] = np.array([tail.parameters[name][rolling.source] for tail in result.tails])
    return {name: values[..., -block.columns :][..., : len(block.days)] for name, values in found.items()}


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def telling_the_user(notes: Sequence[str]) -> Iterator[None]:
    """Warn of each note, and say so if the work inside has to compile."""
    for note in notes:
        warnings.warn(note, TailriskWarning, stacklevel=4)
    with announcing(_say_once):
        yield


def _time_axis(markets: Sequence[History], grid: Grid) -> Integers:
    """Every day on which a market traded, from the first forecast on."""
    days = np.unique(np.concatenate([market.days for market in markets]))
    firsts = [market.days[grid.windows[0]] for market in markets if len(market.days) > grid.windows[0]]
    days = days[days >= min(firsts, default=days[-1] + 1)]
    return days if grid.start is None else days[days >= grid.start.astype(np.int64)]


def _computed(
    market: History, grid: Grid, which: slice = slice(None)
) -> Iterator[tuple[list[int], int, Block, BlockForecasts]]:
    """Each block's forecasts, with the places of its models and of its window in the grid."""
    for places in grid.families():
        models = [grid.models[place] for place in places]
        for column, window in enumerate(grid.windows):
            for block in cut_blocks(market, models[0], window, grid.start)[which]:
                yield places, column, block, compute_block(block, models, grid.sides, grid.confidence)
