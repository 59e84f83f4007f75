"""Levels, counts and lists as messages, the terminal and the pages all write them."""

from collections.abc import Sequence


def as_level(confidence: float) -> str:
    return f"{confidence * 100:g}%"


def counted(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def first_few(names: Sequence[object], most: int, total: int | None = None) -> str:
    """As "a, b", or with more than `most`, "a, b and 7 more". Give `total` where `names` are only the first ones."""
    shown = list(map(str, names[:most]))
    rest = (total or len(names)) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest else "")
