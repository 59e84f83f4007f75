"""One cell as a date, in every order of day, month and year that it allows."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from tailrisk.markets import words
from tailrisk.markets.options import DATE_ORDERS
from tailrisk.markets.vocabulary import fold

NO_DAY = -(2**40)
_EPOCH = datetime(1970, 1, 1)
_YEARS = range(1678, 2262)  # what a date in nanoseconds can hold
_SERIAL_OF_1970 = 25_569


class Spelling(NamedTuple):
    days: tuple[int, ...]  # since 1970, read in each of DATE_ORDERS; NO_DAY where that gives no date
    style: str
    seconds: int = 0  # of the time of day


NUMERIC, DOTTED, SHORT_YEAR = "day and month as numbers", "numbers with dots", "two-digit year"
YEAR_FIRST, MONTH_NAME, DIGITS = "year-month-day", "month names", "digits only"
SERIAL, UNIX_TIME = "spreadsheet serial numbers", "Unix time in UTC"

_TIME = re.compile(
    r"(?:T|,?\s+|_)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AaPp][Mm])?"
    r"\s*(?:Z|[A-Z]{2,5})?\s*(?:[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|^[^\W\d]+\.?,\s+|\s*\([^\W\d]+\)$", re.I)
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b|\s*г\.?$", re.I)
_THREE_NUMBERS = re.compile(r"(\d{1,4})\s*([-/. 年년])\s*(\d{1,2})\s*(?:\2|[月월])\s*(\d{1,4})\s*[.日일]?")
_NAMED_MONTH = re.compile(r"(?:(\d{1,4})[-/. ]*)?([^\W\d_]{3,12})[-/., ]*(\d{1,4})(?:[-/., ]+'?(\d{2}|\d{4}))?")
_BARE_NUMBER = re.compile(r"(\d{5,19})(?:[.,](\d+))?")


def _month_numbers() -> dict[str, int]:
    """Every name, and every beginning of three letters or more that fits one month only."""
    months: dict[str, set[int]] = {}
    for number, names in enumerate(words.MONTHS, 1):
        for name in map(fold, names.split(",")):
            for length in range(3, len(name) + 1):
                months.setdefault(name[:length], set()).add(number)
    return {name: min(numbers) for name, numbers in months.items() if len(numbers) == 1}


MONTH_NUMBERS = _month_numbers()


@lru_cache(maxsize=2**16)  # the files of one folder share their dates
def spelling(text: str, pattern: str | None = None, bare: bool = False) -> Spelling | None:
    """None if the text is not shaped like a date. With `bare`, a plain number may be one too."""
    if not 4 < len(text) < 64:
        return None
    text = unicodedata.normalize("NFKC", text).strip("'\"=\u200e\u200f")
    if pattern:
        # The dates of a workbook are year-first text by now, whatever the pattern of the other files.
        also_iso = not pattern.lower().startswith("%y") and text[4:5] == "-"
        return _by_pattern(text, pattern) or (_by_pattern(text, "%Y-%m-%d") if also_iso else None)
    if number := _BARE_NUMBER.fullmatch(text):
        return _from_number(number[1], number[2]) if bare else None
    seconds = 0
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
        text, seconds = text[: time.start()], 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)
    if time and len(text) == 8 and text.isdecimal():
        found = _from_number(text, None)
    else:
        found = _from_numbers(text) or _from_words(_FILLER.sub(" ", _WEEKDAY.sub("", text)).strip())
    return found._replace(seconds=seconds) if found and seconds else found


def is_clock(text: str) -> bool:
    return _TIME.fullmatch(f" {text}") is not None


def _by_pattern(text: str, pattern: str) -> Spelling | None:
    # The pattern need not mention a time of day that follows the date.
    for candidate in (text, _TIME.sub("", text)):
        try:
            return _from_moment(datetime.strptime(candidate, pattern).replace(tzinfo=None), pattern)
        except (ValueError, re.error):
            continue
    return None


def _from_numbers(text: str) -> Spelling | None:
    if not (match := _THREE_NUMBERS.fullmatch(text)):
        return None
    first, mark, second, third = match.groups()
    if len(first) > 2:
        return _certain(_day(first, second, third), YEAR_FIRST) if len(third) <= 2 else None
    if len(third) not in (2, 4):
        return None
    style = SHORT_YEAR if len(third) == 2 else DOTTED if mark == "." else NUMERIC
    return Spelling((_day(third, second, first), _day(third, first, second), _day(first, second, third)), style)


def _from_words(text: str) -> Spelling | None:
    match = _NAMED_MONTH.fullmatch(text)
    if not match:
        return _from_numbers(text)
    before, name, after, last = match.groups()
    month = MONTH_NUMBERS.get(fold(name))
    if month is None or bool(before) == bool(last):
        return None
    if last:
        return _certain(_day(last, month, after), MONTH_NAME)
    day_first, year_first = _day(after, month, before), _day(before, month, after)
    if len(before) == len(after) == 2 and NO_DAY not in (day_first, year_first):
        return Spelling((day_first, day_first, year_first), MONTH_NAME)
    return _certain(max(day_first, year_first), MONTH_NAME)


def _from_number(digits: str, fraction: str | None) -> Spelling | None:
    if len(digits) == 5:
        moment = _EPOCH + timedelta(
            days=int(digits) - _SERIAL_OF_1970, seconds=round(86_400 * float(f"0.{fraction or 0}"))
        )
        return _from_moment(moment, SERIAL)
    if fraction and int(fraction):
        return None
    if len(digits) in (7, 8):  # a spreadsheet drops the zero of 04012021
        digits = digits.zfill(8)
        first, second, year = digits[:2], digits[2:4], digits[4:]
        if (day := _day(digits[:4], digits[4:6], digits[6:])) != NO_DAY and digits < "2200":
            return _certain(day, DIGITS)
        return Spelling((_day(year, second, first), _day(year, first, second), NO_DAY), NUMERIC)
    if len(digits) in (9, 10, 12, 13, 18, 19):  # seconds, milliseconds or nanoseconds
        seconds = int(digits) // (1 if len(digits) <= 10 else 10**3 if len(digits) <= 13 else 10**9)
        # A later moment is some other number, such as 2021010416 for an hour of 4 January.
        moment = _EPOCH + timedelta(seconds=seconds)
        return _from_moment(moment, UNIX_TIME) if moment.year <= date.today().year + 1 else None
    return None


def _from_moment(moment: datetime, style: str) -> Spelling:
    since = moment - _EPOCH
    return _certain(since.days if moment.year in _YEARS else NO_DAY, style)._replace(seconds=since.seconds)


def _certain(day: int, style: str) -> Spelling:
    return Spelling((day,) * len(DATE_ORDERS), style)


def _day(year_text: str, month: str | int, day: str) -> int:
    year = int(year_text)
    if len(year_text) == 2:  # prices lie in the past
        year += 2000 if 2000 + year <= date.today().year + 1 else 1900
    elif len(year_text) == 3 and year < 200:  # the Minguo calendar, in Taiwan
        year += 1911
    elif 2450 < year < 2650:  # the Buddhist calendar, in Thailand
        year -= 543
    try:
        return date(year, int(month), int(day)).toordinal() - _EPOCH.toordinal() if year in _YEARS else NO_DAY
    except ValueError:
        return NO_DAY
