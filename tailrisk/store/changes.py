"""What a run would add to the published result, and what it would take out."""

from collections.abc import Iterable

import numpy as np

from tailrisk.forecasting.grid import Grid
from tailrisk.forecasting.layout import coordinates
from tailrisk.store.generation import Generation
from tailrisk.store.merging import Merge
from tailrisk.store.plan import Plan
from tailrisk.wording import counted, first_few

MOST_NAMED = 5


def dropped(published: Generation, merge: Merge, grid: Grid, plan: Plan) -> list[str]:
    """A phrase for each kind of thing that is stored and that this run leaves out."""
    gone = {dim: _absent(published.labels(dim), labels) for dim, labels in _wanted(grid, plan).items()}
    gone["market"] += _absent(published.labels("market", "cube"), [*merge.cube.prices, *gone["market"]])
    phrases = [named(dim, labels) for dim, labels in gone.items() if labels]
    for market, dates in list(merge.dropped_days.items())[:MOST_NAMED]:
        span = f"{dates[0]:%Y-%m-%d}" + (f" to {dates[-1]:%Y-%m-%d}" if len(dates) > 1 else "")
        phrases.append(f"{counted(len(dates), 'day')} of {market} ({span})")
    if len(merge.dropped_days) > MOST_NAMED:
        phrases.append(f"days of {len(merge.dropped_days) - MOST_NAMED} more markets")

    days = published.read("forecasts/time")[published.read("forecasts/traded")].astype("datetime64[D]")
    if grid.start is not None and np.any(days < grid.start):
        phrases.append(f"the forecasts before {grid.start}")
    if grid.end is not None and np.any(days > grid.end):
        phrases.append(f"the forecasts after {grid.end}")
    return phrases


def added(published: Generation, grid: Grid, plan: Plan) -> list[str]:
    """A phrase for each kind of label that this run brings."""
    new = {dim: _absent(labels, published.labels(dim)) for dim, labels in _wanted(grid, plan).items()}
    return [named(dim, labels) for dim, labels in new.items() if labels]


def named(dim: str, labels: Iterable[object]) -> str:
    names = list(labels)
    noun = "level" if dim == "confidence" else dim
    return f"the {noun}{'s' * (len(names) > 1)} {first_few(names, MOST_NAMED)}"


def _wanted(grid: Grid, plan: Plan) -> dict[str, list[object]]:
    axes = coordinates([market.market for market in plan.markets], grid)
    return {dim: labels.tolist() for dim, labels in axes.items()}


def _absent(labels: Iterable[object], among: Iterable[object]) -> list[object]:
    present = set(among)
    return [label for label in labels if label not in present]
