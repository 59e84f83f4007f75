"""One series of forecasts, as the tests see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailrisk.arrays import Booleans, Floats, Integers

Figures = dict[str, float]


class NotComputable(Exception):
    """A test cannot be computed on this sample. The message is the reason that the user sees."""


def tail_probability(confidence: float) -> float:
    """1 - confidence, without the rounding error that puts 1 - 0.9 just under 0.1."""
    return round(1 - float(confidence), 12)


@dataclass(frozen=True)
class Sample:
    """The days that have both a loss and a VaR, in order. `tail` is the probability of a violation."""

    tail: float
    loss: Floats
    var: Floats
    es: Floats | None = None
    volatility: Floats | None = None

    @classmethod
    def on(
        cls, days: Integers, tail: float, loss: Floats, var: Floats, es: Floats | None, volatility: Floats | None = None
    ) -> "Sample":
        optional = (None if path is None else path[days] for path in (es, volatility))
        return cls(tail, loss[days], var[days], *optional)

    @property
    def days(self) -> int:
        return len(self.loss)

    @cached_property
    def violated(self) -> Booleans:
        return self.loss > self.var

    @cached_property
    def hits(self) -> Integers:
        """The positions of the violations. They are few, so most tests work on these alone."""
        return np.flatnonzero(self.violated)

    @property
    def violations(self) -> int:
        return len(self.hits)

    @cached_property
    def excess(self) -> Floats:
        """Loss less VaR, for each violation."""
        return self.loss[self.hits] - self.var[self.hits]

    @cached_property
    def es_usable(self) -> Booleans:
        if self.es is None:
            return np.zeros(self.days, dtype=bool)
        return scorable_es(self.es)

    def with_es(self) -> tuple["Sample", Floats]:
        """The days on which the ES can be scored, and the ES on those days."""
        if self.es is None:
            raise NotComputable("no ES was given")
        if self.es_usable.all():
            return self, self.es
        if not self.es_usable.any():
            raise NotComputable("the ES is never finite and positive")
        return self._es_days, self.es[self.es_usable]

    @cached_property
    def _es_days(self) -> "Sample":
        return Sample.on(np.flatnonzero(self.es_usable), self.tail, self.loss, self.var, self.es, self.volatility)

    def need_violations(self, least: int) -> None:
        if self.violations < least:
            raise NotComputable(f"too few violations ({self.violations})")


def scorable_es(es: Floats) -> Booleans:
    """The scores divide by the ES and take its logarithm."""
    return (es > 0) & (es < np.inf)
