"""What columns give away by their shape, where a heading is unknown or misleading."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np

from tailrisk.markets.layout.headings import Heading
from tailrisk.markets.layout.table import Table
from tailrisk.markets.vocabulary import Field, is_row_number

_TICKER = re.compile(r"[\w.^=-]{1,8}", re.ASCII)
_MANY_TICKERS = 12


def counts_rows(table: Table, heading: Heading) -> bool:
    unnamed = not heading.text or heading.text.startswith("Unnamed")
    if not (unnamed or is_row_number(heading.text) or heading.text == "#"):
        return False
    values = table.numbers(heading).values
    counts = len(values) > 1 and values.min() <= 1 and (np.abs(np.diff(values)) == 1).all()
    return counts or (unnamed and heading.position < table.date and (values == np.floor(values)).all())


def look_like_bars(table: Table, headings: list[Heading]) -> bool:
    """Of four close columns one is always the highest, one the lowest, and the two between them cross."""
    if not 4 <= len(headings) <= 9:
        return False
    columns = np.array([table.numbers(heading).values[-500:] for heading in headings])
    columns = columns[np.isfinite(columns).mean(axis=1) > 0.9]
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    for high, low in permutations(columns if columns.shape[1] >= 5 else [], 2):
        inside = columns[((low <= columns) & (columns <= high)).all(axis=1)]
        between = [column for column in inside if not (np.array_equal(column, high) or np.array_equal(column, low))]
        crossing = any((a < b).any() and (a > b).any() for a, b in permutations(between, 2))
        if crossing and np.median(high - low) < 0.08 * np.median(low):
            return True
    return False


def among_tickers(headings: list[Heading]) -> list[Heading]:
    """In a row of many tickers, LOW, OPEN, DAY and LAST are tickers too."""
    tickers = sum(each.field == Field.UNKNOWN and _TICKER.fullmatch(each.text) is not None for each in headings)
    if tickers < max(_MANY_TICKERS, 0.8 * len(headings)):
        return headings
    cased = str.isupper if 2 * sum(each.text.isupper() for each in headings) > len(headings) else str.islower
    # Open, high and low beside many indicators are still fields, and the close shows it.
    if any(each.field <= Field.PRICE and len(each.text) > 4 for each in headings):
        return headings
    return [
        replace(each, field=Field.UNKNOWN) if len(each.text) <= 4 and cased(each.text) else each for each in headings
    ]
