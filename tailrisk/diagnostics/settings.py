"""What to diagnose, checked before any work starts."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from tailrisk.diagnostics.fits import CRITERIA
from tailrisk.errors import InputError, suggest
from tailrisk.forecasting.grid import Grid
from tailrisk.models import Model

MODELS = ("garch-normal", "gjr-normal", "gjr-t(fit=joint)", "gjr-gpd")
CONFIDENCE = (0.95, 0.99, 0.995, 0.999)
SIDES = ("long", "short")
LAGS = (1, 5, 12)
MOST_LAGS = 100


@dataclass(frozen=True)
class Settings:
    grid: Grid
    threshold: float | None
    fraction: float
    lags: tuple[int, ...]
    order: str | None

    def __post_init__(self) -> None:
        if self.threshold is not None and not 0 < self.threshold < np.inf:
            raise InputError(f"The threshold is {self.threshold}: give it as a positive loss, such as 0.02 for 2%.")
        if not 0 < self.fraction <= 0.5:
            raise InputError(f"The fraction is {self.fraction}: give a share above 0 and up to 0.5, such as 0.05.")
        if self.order not in (None, *CRITERIA):
            raise InputError(f"There is no rule '{self.order}' for the order; {suggest(str(self.order), CRITERIA)}")
        if self.order and not any(model.filter.name == "garch" for model in self.grid.models):
            raise InputError("The order is chosen for garch models, and there is none: add one, such as garch-gpd.")

    @property
    def residual_model(self) -> Model | None:
        """The model whose standardised residuals are tested beside the returns: the first with a filter."""
        return next(filter(filters_one_market, self.grid.models), None)

    @property
    def fewest_days(self) -> int:
        return max(100, 5 * max(self.lags))


def filters_one_market(model: Model) -> bool:
    return model.filter.name != "none" and not model.multivariate


def checked_lags(lags: int | Iterable[int]) -> tuple[int, ...]:
    given = list(lags) if isinstance(lags, Iterable) else [lags]
    if not given or not all(isinstance(lag, Integral) and 1 <= int(lag) <= MOST_LAGS for lag in given):
        raise InputError(f"Cannot test at lags {lags}: give whole numbers of days from 1 to {MOST_LAGS}.")
    return tuple(sorted({int(lag) for lag in given}))
