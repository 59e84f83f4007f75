"""A whole column as dates. The order of day and month is decided once, from all of its cells."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailrisk.arrays import Integers
from tailrisk.errors import InputError
from tailrisk.markets.cells import spellings
from tailrisk.markets.cells.spellings import NO_DAY, Spelling, spelling
from tailrisk.markets.options import DATE_ORDERS, option

_ORDER_NAMES = ("day-month-year", "month-day-year", "year-month-day")
_DMY, _MDY, _YMD = range(3)
_NANOSECOND_DAYS = 106_650  # on either side of 1970


@dataclass(frozen=True)
class Dates:
    days: Integers  # since 1970; NO_DAY where the cell is not a date
    seconds: Integers | None  # the time of day, if any cell has one
    style: str
    dotted: bool = False


def date_pattern(date_format: str | None) -> str | None:
    return None if date_format in DATE_ORDERS else date_format


def iso(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def parse_dates(text: pa.Array, date_format: str | None, place: Callable[[int], str]) -> Dates:
    """`place` names a row in a message."""
    encoded = pc.dictionary_encode(text)
    codes = encoded.indices.to_numpy()
    pattern = date_pattern(date_format)
    if pattern is None and (days := _iso_days(encoded.dictionary)) is not None:
        return Dates(days[codes], None, spellings.YEAR_FIRST)

    cells = encoded.dictionary.to_pylist()
    spelled = [spelling(cell, pattern, True) for cell in cells]
    styles = Counter(found.style for found in spelled if found)
    if styles.keys() - {spellings.SERIAL, spellings.UNIX_TIME}:
        # Among written dates, a plain number is a stray one, such as a count below the table.
        spelled = [
            None if found and found.style in (spellings.SERIAL, spellings.UNIX_TIME) else found for found in spelled
        ]
    dated = [code for code, found in enumerate(spelled) if found]
    found: list[Spelling] = [found for found in spelled if found]
    days, seconds = np.full(len(cells), NO_DAY), np.zeros(len(cells), dtype=np.int64)
    if not found:
        return Dates(days[codes], None, "")

    def quote(index: int) -> str:
        return f"'{cells[dated[index]]}' in {place(int(np.argmax(codes == dated[index])))}"

    readings = np.array([each.days for each in found]).T
    given = DATE_ORDERS.index(date_format) if date_format in DATE_ORDERS else None
    order = _order(readings, set(styles), given, quote)
    days[dated], seconds[dated] = readings[order], [each.seconds for each in found]
    _check_not_half_converted(readings[order], found, quote)
    style = styles.most_common(1)[0][0]
    if style in (spellings.NUMERIC, spellings.DOTTED, spellings.SHORT_YEAR):
        style = _ORDER_NAMES[order]
    return Dates(days[codes], seconds[codes] if seconds.any() else None, style, "." in cells[dated[0]][:6])


def label_stamps(labels: list[str]) -> np.ndarray:
    """The labels of an index as datetime64. The functions that take such an index have no option for its format."""
    try:
        dates = parse_dates(pa.array(labels, pa.string()), None, lambda row: f"row {row + 1}")
    except InputError as error:
        cause = str(error).rpartition(": ")[0]
        raise InputError(f"{cause}: convert the index first, as in pandas.to_datetime(index, format=...).") from None
    if (wrong := np.flatnonzero(dates.days == NO_DAY)).size:
        raise InputError(
            f"The index must hold dates, and '{labels[wrong[0]]}' is not one: set them as the index first."
        )
    return (86_400 * dates.days + (0 if dates.seconds is None else dates.seconds)).astype("datetime64[s]")


def _iso_days(cells: pa.Array) -> Integers | None:
    try:
        days = cells.cast(pa.date32()).cast(pa.int32()).to_numpy().astype(np.int64)
    except pa.ArrowInvalid:
        return None
    return days if (np.abs(days) < _NANOSECOND_DAYS).all() else None


def _order(readings: Integers, styles: set[str], given: int | None, quote: Callable[[int], str]) -> int:
    failures = readings == NO_DAY
    allowed = range(len(DATE_ORDERS)) if given is None else [given]
    orders = [order for order in allowed if not failures[order].any()]
    if not orders:
        best = min(allowed, key=lambda order: failures[order].sum())
        wrong = int(failures[best].argmax())
        if failures[:, wrong].all():
            raise InputError(f"{quote(wrong)} is not a day of the calendar: correct it.")
        if given is not None:
            raise InputError(
                f"{quote(wrong)} is not {_ORDER_NAMES[given]}: correct it, or change {option('date_format')}."
            )
        raise InputError(
            f"{quote(wrong)} is not {_ORDER_NAMES[best]} like the other dates: write them all in the same order."
        )

    steps = {order: np.median(np.abs(np.diff(readings[order]))) if readings.shape[1] > 1 else 0 for order in orders}
    # With the day taken for a two-digit year, rows that follow each other lie a year apart.
    if _YMD in orders and len(orders) > 1:
        year_first, year_last = steps[_YMD], min(steps[order] for order in orders[:-1])
        if min(year_first, year_last) <= 31 and max(year_first, year_last) >= 360:
            orders = [_YMD] if year_first < year_last else orders[:-1]
    if spellings.MONTH_NAME in styles and _DMY in orders:
        return _DMY
    # Where dots are written the day comes first, which is believed as long as it gives daily data.
    if spellings.DOTTED in styles and _DMY in orders and steps[_DMY] <= 4:
        return _DMY
    for other in orders[1:]:
        if (differ := readings[other] != readings[orders[0]]).any():
            index = int(differ.argmax())
            raise InputError(
                f"{quote(index)} may be {iso(readings[orders[0], index])} or {iso(readings[other, index])}, and no "
                f"other date settles it: give {option('date_format', DATE_ORDERS[orders[0]])} or "
                f"{option('date_format', DATE_ORDERS[other])}."
            )
    return orders[0]


def _check_not_half_converted(days: Integers, found: list[Spelling], quote: Callable[[int], str]) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the other dates as text."""
    converted = np.array([each.style == spellings.YEAR_FIRST for each in found])
    steps = np.diff(days)
    if converted.all() or not converted.any() or (((steps >= 0).all() or (steps <= 0).all()) and abs(steps).max() < 28):
        return
    dates = days[converted].astype("datetime64[D]")
    if (dates - dates.astype("datetime64[M]")).astype(int).max() < 12:
        raise InputError(
            f"{quote(int(converted.argmax()))} and {quote(int(converted.argmin()))} are written differently, as when a "
            "spreadsheet has swapped day and month in some dates: export the file again, or write all dates alike."
        )
