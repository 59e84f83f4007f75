"""A filter that fits one window at a time in Python: the slow, general way, for `arch` and for users' own filters."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailrisk.arrays import Floats
from tailrisk.filters.base import EXPLODED, Filter, Filtered, Setup
from tailrisk.filters.mean import MEANS
from tailrisk.fitting.rolling import Rolling
from tailrisk.formulas.moments import Moments
from tailrisk.status import Status
from tailrisk.tails.base import Residuals


@dataclass(frozen=True)
class WindowPath:
    """In the caller's units."""

    mean: float  # tomorrow's
    volatility: float
    loglik: float
    residuals: Floats
    volatilities: Floats  # of the window's own days
    parameters: dict[str, float]

    def is_sound(self, largest_return: float) -> bool:
        return bool(0 < self.volatility <= EXPLODED * largest_return and np.isfinite(self.residuals).all())


class OneByOne(Filter):
    compiled = False

    @abstractmethod
    def estimate(self, returns: Floats, setup: Setup) -> Any:
        """Whatever `path` needs of a fit, or None if it failed."""

    @abstractmethod
    def path(self, returns: Floats, estimates: Any, setup: Setup) -> WindowPath: ...

    def standard_errors(self, returns: Floats, setup: Setup) -> dict[str, tuple[float, float]]:
        return {}

    def run(self, rolling: Rolling, sizes: Moments, setup: Setup) -> Filtered:
        count, lengths = len(rolling.days), rolling.fits.lengths - MEANS[setup["mean"]].lags
        mean, volatility, loglik = np.full((3, count), np.nan)
        status, rows = np.full(count, Status.FAILED, np.uint8), np.full((len(lengths), lengths.max()), np.nan)
        parameters: dict[str, Floats] = {}
        good, held = None, Status.FAILED
        for day, fit in enumerate(rolling.source):
            returns, largest, path = rolling.days[day], sizes.largest_size[day], None
            if refitted := day == rolling.refitted[fit]:
                held = Status.LAST_GOOD
                if largest > 0 and (estimates := self.estimate(returns, setup)) is not None:
                    path = self.path(returns, estimates, setup)
                    good, held, path = (estimates, Status.OK, path) if path.is_sound(largest) else (good, held, None)
            if path is None and good is not None and largest > 0:
                path = self.path(returns, good, setup)
            if path is None or not path.is_sound(largest):
                continue
            mean[day], volatility[day], loglik[day], status[day] = path.mean, path.volatility, path.loglik, held
            for name, value in path.parameters.items():
                parameters.setdefault(name, np.full(count, np.nan))[day] = value
            if refitted:
                rows[fit, : lengths[fit]] = path.residuals
        residuals = Residuals(lambda: rows, lengths, precision=rolling.precision)
        return Filtered(
            mean,
            volatility,
            loglik,
            status,
            parameters,
            residuals,
            len(parameters),
            lambda: path.volatilities if path else np.array([np.nan]),
            lambda: self.standard_errors(rolling.days[0], setup) if good is not None else {},
        )
