"""Which windows a run of forecasts reads, and on which of them parameters are estimated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailrisk.arrays import Booleans, Floats, Integers
from tailrisk.fitting.windows import Windows

_STALE_RUN, _STALE_SHARE = 5, 0.25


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

    @cached_property
    def since_fit(self) -> Windows:
        """For each forecast, the window of its fit and every return since."""
        offsets = self.fits.offsets[self.source]
        lengths = self.days.offsets + self.days.lengths - offsets
        # The lanes of shorter windows idle on past the last return.
        return Windows(np.append(self.days.data, np.zeros(np.ptp(lengths))), offsets, lengths)

    def refitted_on(self, which: Integers) -> Rolling:
        """Those forecasts alone, each with a fit of its own from every start."""
        return Rolling(self.days.take(which), np.arange(len(which)), np.ones(len(which), bool))


def stale(windows: Windows) -> Booleans:
    """The windows that end in a run of zero returns, or hold very many."""
    ends, zeros = windows.offsets + windows.lengths, np.concatenate([[0], np.cumsum(windows.data == 0)])
    suspended = zeros[ends] - zeros[ends - _STALE_RUN] == _STALE_RUN
    return suspended | (zeros[ends] - zeros[windows.offsets] >= _STALE_SHARE * windows.lengths)


def last_good(good: Booleans) -> Integers:
    """For each place the nearest good one at or before it; the place itself where there is none."""
    places = np.arange(len(good))
    nearest = np.maximum.accumulate(np.where(good, places, -1))
    return np.where(nearest < 0, places, nearest)
