"""Which windows a run of forecasts reads, and on which of them parameters are estimated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailrisk.arrays import Booleans, Floats, Integers
from tailrisk.fitting.windows import Windows


@dataclass(frozen=True, eq=False)
class Rolling:
    days: Windows  # the window before each forecast, in order of time
    refitted: Integers  # the forecasts on whose window parameters are estimated, beginning with the first
    surveyed: Booleans  # for each of those, whether the search starts afresh instead of from the fit before
    members: Floats | None = None  # for a portfolio, its members' returns, one row for each entry of days.data
    weights: Floats | None = None
    precision: float = 1.0

    @cached_property
    def fits(self) -> Windows:
        return self.days.take(self.refitted)

    @cached_property
    def source(self) -> Integers:
        """For each forecast, the fit whose parameters it uses."""
        return np.searchsorted(self.refitted, np.arange(len(self.days)), side="right") - 1


def last_good(good: Booleans) -> Integers:
    """For each place the nearest good one at or before it; the place itself where there is none."""
    places = np.arange(len(good))
    nearest = np.maximum.accumulate(np.where(good, places, -1))
    return np.where(nearest < 0, places, nearest)
