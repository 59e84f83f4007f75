"""A model is a filter and a tail, named by a label: `[filter-]tail[(option=value,...)]`."""

from tailrisk.filters import FILTERS
from tailrisk.models.labels import ALIASES, expand_models, known_models, parse_model
from tailrisk.models.model import COMMON_OPTIONS, Model
from tailrisk.tails import TAILS

# Two benchmarks that supervisors know, and the filtered models that usually beat them.
DEFAULT_MODELS = ("hs", "ewma-normal", "garch-normal", "garch-t", "gjr-t", "gjr-hs", "gjr-gpd")

__all__ = [
    "ALIASES",
    "COMMON_OPTIONS",
    "DEFAULT_MODELS",
    "FILTERS",
    "TAILS",
    "Model",
    "expand_models",
    "known_models",
    "parse_model",
]
