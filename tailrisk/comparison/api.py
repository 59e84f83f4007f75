"""`compare`: a contest for each market, side and level of a dataset, and a league across the markets."""

from collections.abc import Hashable, Iterator
from datetime import date
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from tailrisk.backtests.conventions import warn_once_each
from tailrisk.backtests.intake import standard_form
from tailrisk.backtests.periods import within
from tailrisk.backtests.sample import tail_probability
from tailrisk.backtests.series import each_market, losses
from tailrisk.comparison.contest import Contest, Rules, hold_contest
from tailrisk.comparison.league import League
from tailrisk.comparison.table import Table
from tailrisk.comparison.variables import ACROSS_MARKETS, OF_CONTEST, OF_MODEL
from tailrisk.errors import InputError, suggest
from tailrisk.selection import select

LOSSES = {"quantile_loss": ["returns", "VaR"], "fz0": ["returns", "VaR", "ES"]}
COMPETING = ("model", "window")


def compare(
    forecasts: xr.Dataset,
    *,
    loss: str = "quantile_loss",
    start: str | date | None = None,
    end: str | date | None = None,
    benchmark: str | None = None,
    size: float = 0.1,
) -> xr.Dataset:
    """Rank the models, and test whether the best is really better.

    Within each market, side and level, every pair of model and window competes on the days that all of them share.
    One with no forecasts there is left out, and `reasons` names it.

    Parameters
    ----------
    forecasts
        As for `backtest`, with a `model` or `window` dimension and a `confidence` coordinate.
    loss
        "quantile_loss" scores the VaR, and "fz0" VaR and ES together.
    start, end
        The period, both ends included: a day, a month ("2008-09") or a year ("2008").
    benchmark
        The model that Diebold-Mariano tests the others against, at its best window. By default, the best model.
    size
        The chance that the model confidence set leaves out a model that is truly best.

    Returns
    -------
    A Dataset whose variables each have a `description`. With several markets, it also holds the standings across
    them, for the models that have forecasts in all.
    """
    if not 0 < size < 1:
        raise InputError(f"The size of the confidence set must be between 0 and 1, such as 0.1, not {size}.")
    dataset = within(_scored_variables(standard_form(forecasts, None, None), loss), start, end)
    layout = xr.broadcast(*dataset.isel(time=0, drop=True).data_vars.values())[1]
    competitors: dict[Hashable, int] = {dim: length for dim, length in layout.sizes.items() if dim in COMPETING}
    if not competitors:
        raise InputError("There is nothing to compare: give 'VaR' a 'model' dimension, or select with a list.")
    markets = {dim: length for dim, length in layout.sizes.items() if dim == "market"}
    levels = {dim: length for dim, length in layout.sizes.items() if dim not in (*COMPETING, "market")}
    rules = _rules(layout, list(competitors), benchmark, size)

    table = Table(OF_MODEL, markets | levels, competitors)
    periods = np.full((2, *(markets | levels).values()), -1)
    reasons = np.empty(periods.shape[1:], dtype=object)
    leagues: dict[tuple[int, ...], League] = {}
    conventions = []
    for market, part in zip(np.ndindex(*markets.values()), each_market(dataset), strict=True):
        for level, tail, contest in _contests(part.squeeze(list(markets)), levels, competitors, rules):
            table.fill(market + level, contest.entrants, contest.columns)
            reasons[market + level] = "; ".join(contest.reasons)
            conventions += contest.conventions
            if len(contest.days):
                periods[:, *market, *level] = contest.days[[0, -1]]
            if markets.get("market", 1) > 1:
                if level not in leagues:
                    leagues[level] = League(len(rules.names), dataset.sizes["time"], tail)
                leagues[level].add(contest)
    warn_once_each(conventions)

    days = pd.Series(dataset["time"].values).reindex(periods.ravel()).to_numpy().reshape(periods.shape)
    variables = table.labelled()
    for (name, variable), values in zip(OF_CONTEST.items(), (*days, reasons), strict=True):
        variables[name] = variable.labelled(list(markets | levels), values)
    if leagues:
        standings = Table(ACROSS_MARKETS, levels, competitors)
        for level, league in leagues.items():
            standings.fill(level, *league.standings(size))
        variables |= standings.labelled()
    order = dict.fromkeys([*dataset["VaR"].dims, *layout.dims])
    result = xr.Dataset(variables, layout.coords, {"loss": loss, "size": size})
    return result.transpose(*(dim for dim in order if dim != "time"))


def _contests(
    market: xr.Dataset, levels: dict[Hashable, int], competitors: dict[Hashable, int], rules: Rules
) -> Iterator[tuple[tuple[int, ...], float, Contest]]:
    """One market's contests, each with its position among the sides and levels, and its tail probability."""
    time: dict[Hashable, int] = {"time": market.sizes["time"]}
    if shared := [
        str(dim) for name in ("returns", "side", "confidence") for dim in competitors if dim in market[name].dims
    ]:
        raise InputError(f"The returns, side or level vary with '{shared[0]}': models are compared on the same ones.")
    loss = losses(market).variable.set_dims(levels | time).values
    confidence = market["confidence"].variable.set_dims(levels).values
    paths = {
        name: market[name].variable.set_dims(levels | competitors | time).values for name in market if name != "returns"
    }
    for level in np.ndindex(*levels.values()):
        rows = {name: values[level].reshape(len(rules.names), -1) for name, values in paths.items()}
        tail = tail_probability(confidence[level])
        yield level, tail, hold_contest(loss[level], rows["VaR"], rows.get("ES"), tail, rules)


def _scored_variables(dataset: xr.Dataset, loss: str) -> xr.Dataset:
    if loss not in LOSSES:
        raise InputError(f"Unknown loss '{loss}'; {suggest(loss, LOSSES)}")
    if not set(LOSSES[loss]) <= set(dataset):
        raise InputError(f"The loss '{loss}' needs an ES, and the forecasts have none: use 'quantile_loss'.")
    return dataset[LOSSES[loss]]


def _rules(layout: xr.DataArray, competing: list[Hashable], benchmark: str | None, size: float) -> Rules:
    labels = [dict(zip(competing, pair, strict=True)) for pair in product(*(layout[dim].values for dim in competing))]
    named = [dim for dim in competing if dim == "model" or layout.sizes[dim] > 1] or competing
    names = [" ".join(str(label[dim]) if dim == "model" else f"w{label[dim]}" for dim in named) for label in labels]
    if benchmark is None:
        return Rules(names, np.ones(len(names), dtype=bool), size)
    if "model" not in competing:
        raise InputError("The forecasts have no 'model' dimension: leave out the benchmark.")
    chosen = select(layout.coords.to_dataset(), model=benchmark)["model"].values
    return Rules(names, np.array([label["model"] in chosen for label in labels]), size)
