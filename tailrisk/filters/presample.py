"""What a recursion assumes about the days before its window."""

from collections.abc import Callable
from dataclasses import dataclass

from tailrisk.formulas import Days, Formula, where

BACKCAST_DAYS, BACKCAST_DECAY = 75, 0.94


@dataclass(frozen=True)
class Presample:
    """With `start=backcast`, the rule of `arch`; with `start=sample`, averages over the whole window."""

    variance: Formula
    shock: Formula | None = None

    @classmethod
    def backcast(cls, shock: Callable[[Days], Formula]) -> "Presample":
        days = Days(limit=BACKCAST_DAYS)
        weight = days.recursion(1, lambda weight: BACKCAST_DECAY * weight)
        variance = days.sum(weight * shock(days) ** 2) / days.sum(weight)
        # A window may open with a suspension.
        return cls(where(variance < 1e-8, 1e-8, variance))

    @classmethod
    def sample(cls, shock: Callable[[Days], Formula]) -> "Presample":
        days = Days()
        return cls(days.mean(shock(days) ** 2), shock(days))

    def average(self, of_shock: Callable[[Formula], Formula], backcast: Formula) -> Formula:
        """The presample value of a function of the shock."""
        if self.shock is None or self.shock.days is None:
            return backcast
        return self.shock.days.mean(of_shock(self.shock))
