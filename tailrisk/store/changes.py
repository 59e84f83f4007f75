"""What a run would add to the published result, and what it would take out."""

from collections.abc import Iterable

import numpy as np

from tailrisk.forecasting.grid import Grid
from tailrisk.store.generation import Generation
from tailrisk.store.merging import Merge
from tailrisk.store.plan import Plan

MOST_NAMED = 5


def grid_labels(grid: Grid) -> dict[str, list[object]]:
    return {
        "model": [model.label for model in grid.models],
        "window": list(grid.windows),
        "side": list(grid.sides),
        "confidence": list(grid.confidence),
    }


def dropped(published: Generation, merge: Merge, grid: Grid, plan: Plan) -> list[str]:
    """A phrase for each kind of thing that is stored and that this run leaves out."""
    forecast = {market.market for market in plan.markets}
    markets = [market for market in published.labels("market") if market not in forecast]
    markets += [market for market in published.labels("market", "cube") if market not in merge.cube.prices]
    phrases = [named("market", dict.fromkeys(markets))] if markets else []
    for dim, labels in grid_labels(grid).items():
        if gone := [label for label in published.labels(dim) if label not in labels]:
            phrases.append(named(dim, gone))
    for market, dates in list(merge.dropped_days.items())[:MOST_NAMED]:
        span = f"{dates[0]:%Y-%m-%d}" + (f" to {dates[-1]:%Y-%m-%d}" if len(dates) > 1 else "")
        phrases.append(f"{len(dates)} day{'s' * (len(dates) > 1)} of {market} ({span})")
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
    wanted = {"market": [market.market for market in plan.markets], **grid_labels(grid)}
    stored = {dim: set(published.labels(dim)) for dim in wanted}
    new = {dim: [label for label in labels if label not in stored[dim]] for dim, labels in wanted.items()}
    return [named(dim, labels) for dim, labels in new.items() if labels]


def named(dim: str, labels: Iterable[object]) -> str:
    names = [str(label) for label in labels]
    rest = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    noun = "level" if dim == "confidence" else dim
    return f"the {noun}{'s' * (len(names) > 1)} {', '.join(names[:MOST_NAMED])}{rest}"
