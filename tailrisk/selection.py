"""Choosing markets, models, windows, sides and levels from results, by the names that users type."""

import math
from collections.abc import Iterable
from typing import Any

import xarray as xr

from tailrisk.errors import InputError, suggest


def select(dataset: xr.Dataset, **wanted: Iterable[Any] | str | float | None) -> xr.Dataset:
    """The part of `dataset` with the wanted labels. None, and a dimension that `dataset` lacks, select everything."""
    positions = {}
    for dimension, given in wanted.items():
        labels = [given] if isinstance(given, str | int | float) else list(() if given is None else given)
        if labels and dimension in dataset.dims:
            known = dataset[dimension].values.tolist()
            found = [name for label in labels for name in match_labels(dimension, label, known)]
            positions[dimension] = [known.index(name) for name in dict.fromkeys(found)]
    return dataset.isel(positions)


def match_labels(dimension: str, label: Any, known: list[Any]) -> list[Any]:
    """The known labels that `label` stands for: one, or several for a model with a list of option values."""
    if label in known:
        return [label]
    if dimension == "model":
        from tailrisk.models import expand_models

        return [_match_one(dimension, model.label, known) for model in expand_models(label)]
    return [_match_one(dimension, label, known)]


def _match_one(dimension: str, label: Any, known: list[Any]) -> Any:
    if isinstance(label, str):
        alike = [name for name in known if str(name).casefold() == label.casefold()]
    else:
        alike = [name for name in known if not isinstance(name, str) and math.isclose(name, label)]
    if len(alike) == 1:
        return alike[0]
    names = [str(name) for name in known]
    advice = suggest(label, names) if isinstance(label, str) else f"choose from {', '.join(names)}."
    raise InputError(f"There is no {dimension} '{label}' here; {advice}")
