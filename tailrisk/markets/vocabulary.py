"""What a heading means."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

from tailrisk.markets import words


class Field(IntEnum):
    """What a column holds. Of two kinds of price, the one listed first is read."""

    ADJUSTED_CLOSE = 1
    CLOSE = 2
    SETTLEMENT = 3
    LAST = 4
    PRICE = 5
    TOTAL_RETURN_INDEX = 6
    VAGUE_PRICE = 7
    RETURN = 8
    LOG_RETURN = 9
    OPEN_HIGH_LOW = 10
    OTHER_FIELD = 11
    DATE = 12
    TIME = 13
    TICKER = 14
    MARKET_NAME = 15
    UNKNOWN = 16


CLOSES = (Field.ADJUSTED_CLOSE, Field.CLOSE)
PRICES = tuple(field for field in Field if field <= Field.VAGUE_PRICE)
RETURNS = (Field.RETURN, Field.LOG_RETURN)
DATES = (Field.DATE, Field.TIME)

_PLAIN_LETTERS = str.maketrans({"ı": "i", "ł": "l", "đ": "d", "ø": "o", "%": "pct"})
_WORD = re.compile(r"[^\W_]+|%")
# As in "4. close", "Close.1" for a second column of that name, and "Close (HK$)".
_TRIMMINGS = re.compile(r"^\d\.\s|\.\d+$|\b[A-Z]{1,2}\$")


def fold(text: str) -> str:
    """Lower case with no accents, spaces or punctuation: 'Último ' and 'ULTIMO' fold alike."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold().translate(_PLAIN_LETTERS)))


def tidy(name: str) -> str:
    """One spelling for names that look the same: single spaces, and accents joined to their letters."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _folded(entries: str) -> list[str]:
    return [fold(entry) for entry in entries.split(",")]


_FIELDS = {word: field for field in reversed(Field) for word in _folded(getattr(words, field.name, "")) if word}
_MARKET_WORDS = _folded(words.TICKER) + _folded(words.MARKET_NAME)
_UNITS = {fold(currency) for currency in words.CURRENCIES.split()} | {"in", "en", "utc", "points", "pts"}
_DERIVED = set(_folded(words.DERIVED))
_ROW_NUMBERS = set(_folded(words.ROW_NUMBER))


@lru_cache(maxsize=4096)
def field_of(heading: str) -> Field:
    if len(heading) > 80:
        return Field.UNKNOWN
    bare = "".join(word for word in map(fold, _WORD.findall(_TRIMMINGS.sub("", heading))) if word not in _UNITS)
    field = _FIELDS.get(fold(heading)) or _FIELDS.get(bare)
    if field is None and not bare.isascii():  # in two languages at once, as in 收盘Close
        english = "".join(filter(str.isascii, bare))
        field = _FIELDS.get(bare.replace(english, "")) if english in _FIELDS else None
    return field or Field.UNKNOWN


def split_heading(heading: str) -> tuple[str, str] | None:
    """The market and the field of a heading that names both, such as 'AAPL.Close' or 'Adj Close_AAPL'."""
    spans = [word.span() for word in _WORD.finditer(heading[:200])]
    cuts = [(heading[:start], heading[start:]) for start, _ in spans[1:]]
    cuts += [(heading[end:], heading[:end]) for _, end in spans[:-1]]
    known = [(market, field) for market, field in cuts if field_of(field) <= Field.OTHER_FIELD]
    if not known:
        return None
    # The longest field, so that "AAPL Prev Close" is not the close of "AAPL Prev". A currency belongs to the market.
    market, field = max(known, key=lambda cut: (fold(cut[1]) in _FIELDS, len(fold(cut[1]))))
    return market.strip(" _.-:,/|'\"()[]"), field.strip(" ()[]'\"")


def is_unit(text: str) -> bool:
    return all(fold(word) in _UNITS for word in _WORD.findall(text))


def is_derived(word: str) -> bool:
    return fold(word) in _DERIVED


def is_row_number(heading: str) -> bool:
    return fold(heading) in _ROW_NUMBERS


def market_word_rank(heading: str) -> int | None:
    """How surely a heading says that markets are named under it: 0 is surest, None is not at all."""
    if fold(heading) in _MARKET_WORDS:
        return _MARKET_WORDS.index(fold(heading))
    return len(_folded(words.TICKER)) if field_of(heading) == Field.TICKER else None


def wanted_fields(returns: str | None) -> tuple[Field, ...]:
    """The fields to read, best first. Returns often stand under a heading as vague as 'value'."""
    if returns is None:
        return PRICES
    return (*(reversed(RETURNS) if returns.startswith("log") else RETURNS), *PRICES)
