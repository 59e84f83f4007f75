"""One graded answer for each series: can this model be trusted here?

On 250 days almost nothing is significant, and on 10,000 almost everything is. So a fault counts only when it is both
unlikely to be chance and large enough to matter. Three are looked for: too many violations, violations in clusters,
and an ES that is too low.
"""

from collections.abc import Iterator, Mapping
from math import isnan
from typing import NamedTuple

VERDICTS = {
    "pass": "No fault that is both significant and large enough to matter.",
    "conservative": "No dangerous fault, but too few violations: the VaR is higher than it needs to be.",
    "watch": "A fault that is significant and of moderate size, or large but not yet certain.",
    "fail": "A large fault that chance cannot explain: too many violations, clusters of them, or too low an ES.",
    "untested": "Too few days to tell at this level.",
}
ACCEPTED = ("pass", "conservative")
DAYS_AFTER = 5


class Limits(NamedTuple):
    """A fault earns a grade when its p-value is below `p` and its size reaches the limit for its kind."""

    p: float
    violation_ratio: float
    rise_after: float
    es_ratio: float


LIMITS = {
    "fail": Limits(p=0.001, violation_ratio=1.5, rise_after=0.05, es_ratio=1.2),
    "watch": Limits(p=0.05, violation_ratio=1.2, rise_after=0.025, es_ratio=1.1),
}
CONSERVATIVE_RATIO = 0.8
# Expected violations: below the first nothing can be told, and below the second only a gross fault.
FEWEST_EXPECTED = 2
FEW_EXPECTED = 10
LARGEST_UNUSABLE_SHARE = 0.01


def judge(figures: Mapping[str, float]) -> tuple[str, str]:
    """The verdict on one series' backtest figures, and the sentence that explains it."""
    if figures["days"] == 0:
        return "untested", "No forecasts."
    if faults := list(_faults(figures, LIMITS["fail"])):
        return "fail", _sentence(faults)
    if faults := [*_faults(figures, LIMITS["watch"]), *_unusable(figures)]:
        return "watch", _sentence(faults)
    if figures["expected"] < FEWEST_EXPECTED:
        return "untested", _sentence([f"too few days to tell: violations {_count(figures)}"])
    if figures["violation_ratio"] <= CONSERVATIVE_RATIO and figures["binomial_p"] < LIMITS["watch"].p:
        return "conservative", _sentence([f"too few violations: {_count(figures)}"])
    return "pass", _sentence([f"no material fault: violations {_count(figures)}", *_reservations(figures)])


def _faults(figures: Mapping[str, float], limits: Limits) -> Iterator[str]:
    """A figure that is NaN reaches no limit."""
    if figures["excess_p"] < limits.p and figures["violation_ratio"] >= limits.violation_ratio:
        yield f"too many violations: {_count(figures)}"
    if figures["rate_after_p"] < limits.p and figures["rate_after"] - figures["rate"] >= limits.rise_after:
        yield (
            f"violations cluster: their rate is {figures['rate_after']:.1%} in the {DAYS_AFTER} days after one, "
            f"against {figures['rate']:.1%} overall"
        )
    if figures["es_ratio_p"] < limits.p and figures["es_ratio"] >= limits.es_ratio:
        yield f"the ES is too low: the realised one is {figures['es_ratio'] - 1:.0%} higher"


def _unusable(figures: Mapping[str, float]) -> Iterator[str]:
    if figures["unusable"] > LARGEST_UNUSABLE_SHARE * figures["days"]:
        yield f"{figures['unusable']:,.0f} forecasts failed or are implausible"


def _reservations(figures: Mapping[str, float]) -> Iterator[str]:
    """What a pass does not promise."""
    p_values = {"the count": "binomial_p", "clustering": "rate_after_p", "the ES": "es_ratio_p"}
    small = [fault for fault, name in p_values.items() if figures[name] < LIMITS["watch"].p]
    if small:
        yield f"significant but small: {', '.join(small)}"
    if isnan(figures["es_ratio"]):
        yield "the ES was not judged"
    if figures["expected"] < FEW_EXPECTED:
        yield "with so few expected, only a gross fault would show"


def _count(figures: Mapping[str, float]) -> str:
    digits = 0 if figures["expected"] >= 20 else 1 if figures["expected"] >= 1 else 2
    return f"{figures['violations']:,.0f} against {figures['expected']:,.{digits}f} expected"


def _sentence(parts: list[str]) -> str:
    text = "; ".join(parts)
    return f"{text[0].upper()}{text[1:]}."
