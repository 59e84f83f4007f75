"""Where the solver starts, so that it finds the highest maximum and not just the nearest.

Each window's result depends on that window and earlier ones alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tailrisk.arrays import Booleans, Floats, Integers, Statuses
from tailrisk.fitting.likelihood import Likelihood
from tailrisk.fitting.windows import Windows
from tailrisk.status import Status

# Starting values (window, start, parameter) for the windows asked for.
Starts = Callable[[Integers], Floats]

# A lower maximum this close to the best may overtake it before the next survey.
_RIVAL_GAP = 10.0
# Smaller differences in log-likelihood are the same maximum, and rounding must not choose between them.
_SAME_HEIGHT = 1e-4


@dataclass(frozen=True)
class Maxima:
    estimates: Floats  # window, parameter
    heights: Floats
    status: Statuses

    @classmethod
    def none_yet(cls, count: int, size: int) -> "Maxima":
        return cls(np.full((count, size), np.nan), np.full(count, -np.inf), np.full(count, Status.FAILED, np.uint8))

    def offer(self, which: Integers, estimates: Floats, heights: Floats, status: Status) -> None:
        """Keep those fits of the windows `which` that are higher. `status` goes to windows that had no fit."""
        higher = heights > self.heights[which] + _SAME_HEIGHT
        chosen = which[higher]
        self.estimates[chosen], self.heights[chosen] = estimates[higher], heights[higher]
        self.status[chosen] = np.minimum(self.status[chosen], status)

    def offer_each(self, which: Integers, estimates: Floats, heights: Floats, status: Status) -> None:
        best = _first_highest(heights)
        each = np.arange(len(which))
        self.offer(which, estimates[each, best], heights[each, best], status)

    def failed(self) -> Integers:
        return np.flatnonzero(self.status == Status.FAILED)


@dataclass(frozen=True)
class Doubt:
    """A kind of maximum beside which higher ones come and go."""

    applies: Callable[[Maxima], Booleans]
    survey_every: int


def _first_highest(heights: Floats) -> Integers:
    return np.argmax(heights >= heights.max(axis=1, keepdims=True) - _SAME_HEIGHT, axis=1)


def fit_each(
    likelihood: Likelihood, windows: Windows, constants: Floats, starts: Floats, precision: float = 1
) -> Maxima:
    """For a likelihood with one maximum: each window from its first start, and from the others if that fails."""
    maxima = Maxima.none_yet(len(windows), starts.shape[2])
    for attempt, status in ((starts[:, :1], Status.OK), (starts[:, 1:], Status.RESTARTED)):
        which = maxima.failed()
        if len(which) and attempt.size:
            maxima.offer_each(
                which, *likelihood.from_each(windows, constants, which, attempt[which], precision), status
            )
    return maxima


@dataclass(frozen=True)
class RollingSearch:
    """For a likelihood that may have several maxima, on windows that overlap.

    A survey fits a window from every start. Its best maximum and the rivals of that are then each followed day by day.
    """

    likelihood: Likelihood
    windows: Windows
    constants: Floats
    starts: Starts

    def run(self, surveyed: Booleans, precision: float = 1, doubts: Sequence[Doubt] = ()) -> Maxima:
        """The first window must be `surveyed`. More are, wherever a maximum is in doubt or a fit fails."""
        count = len(self.windows)
        maxima = Maxima.none_yet(count, len(self.likelihood.names))
        heads = np.flatnonzero(surveyed)
        ends = np.append(heads[1:], count)
        self._survey(maxima, heads, ends, precision)

        stretch = np.cumsum(surveyed) - 1
        since = np.arange(count) - heads[stretch]
        for doubt in doubts:
            extra = np.flatnonzero(doubt.applies(maxima) & (since % doubt.survey_every == 0) & ~surveyed)
            self._survey(maxima, extra, np.minimum(extra + doubt.survey_every, ends[stretch[extra]]), precision)
            surveyed = surveyed | np.isin(np.arange(count), extra)

        failed = np.flatnonzero((maxima.status == Status.FAILED) & ~surveyed)
        self._survey(maxima, failed, failed + 1, precision, Status.RESTARTED)
        return maxima

    def _survey(
        self, maxima: Maxima, heads: Integers, ends: Integers, precision: float, status: Status = Status.OK
    ) -> None:
        if not len(heads):
            return
        problem = (self.windows, self.constants)
        estimates, heights = self.likelihood.from_each(*problem, heads, self.starts(heads), precision)
        maxima.offer_each(heads, estimates, heights, status)

        survey, start, rank = _worth_following(heights, heads + 1 < ends)
        firsts, counts = heads[survey] + 1, ends[survey] - heads[survey] - 1
        estimates, heights = self.likelihood.follow(*problem, estimates[survey, start], firsts, ends[survey])
        window = np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        ranks = np.repeat(rank, counts)
        for place in range(ranks.max(initial=-1) + 1):
            chosen = ranks == place
            maxima.offer(window[chosen], estimates[chosen], heights[chosen], status)


def _worth_following(heights: Floats, has_followers: Booleans) -> tuple[Integers, Integers, Integers]:
    """The survey, the start and the rank within its survey of each distinct maximum near the best."""
    remaining = np.where(has_followers[:, None], heights, -np.inf)
    floor = heights.max(axis=1) - _RIVAL_GAP
    found = [np.empty((3, 0), np.int64)]
    while len(survey := np.flatnonzero(remaining.max(axis=1) > floor)):
        start = _first_highest(remaining[survey])
        found.append(np.stack([survey, start, np.full(len(survey), len(found) - 1)]))
        same = remaining[survey] > remaining[survey, start][:, None] - 10 * _SAME_HEIGHT
        remaining[survey] = np.where(same, -np.inf, remaining[survey])
    surveys, starts, ranks = np.concatenate(found, axis=1)
    return surveys, starts, ranks
