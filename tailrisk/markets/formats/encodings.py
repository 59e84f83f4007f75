"""Bytes in any encoding as UTF-8."""

import codecs
import re
from typing import NamedTuple

import pyarrow as pa

from tailrisk.errors import InputError
from tailrisk.markets.cells.spellings import spelling
from tailrisk.markets.options import option
from tailrisk.markets.vocabulary import Field, field_of

WESTERN = "cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *(WESTERN, "gb18030", "cp932", "cp949", "cp950", "euc_jp", "cp1251", "cp1250", "cp1254"),
    *("cp1253", "cp1255", "cp1256", "cp874", "koi8_r", "mac_roman", "cp850"),
)
_SAMPLE_BYTES = 16_384


class Decoded(NamedTuple):
    utf8: bytes
    encoding: str
    guessed: bool = False  # digits are the same in every code page, so this matters only for names


def decode(data: bytes, encoding: str | None) -> Decoded:
    # A mark is believed before the option, which may be meant for another file of the same run.
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding) or _wide(data)
    if encoding in (None, "utf-8") and _is_utf8(data):
        return Decoded(data.removeprefix(codecs.BOM_UTF8), "utf-8")
    encoding = encoding or _by_known_words(data)
    if encoding is None:
        return Decoded(data.decode(WESTERN, errors="replace").encode(), WESTERN, guessed=True)
    try:
        return Decoded(data.decode(encoding).removeprefix("\ufeff").encode(), encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding} text: give the right {option('encoding')}.") from None


def looks_western(name: str) -> bool:
    """Accented letters among plain ones, as in Nestlé, and not what another script turns into."""
    return all(len(run) <= 2 and (run.isalpha() or run in "£€®™–’") for run in re.findall(r"[^\0-\x7f]+", name)) and (
        2 * sum(map(str.isascii, name)) > len(name)
    )


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or pa.array([data], pa.large_binary()).cast(pa.large_string()) is not None
    except pa.ArrowInvalid:
        return False


def _wide(data: bytes) -> str | None:
    """UTF-16 with no mark: every other byte of a digit is zero."""
    even, odd = data[0:2000:2], data[1:2000:2]
    if 2 * odd.count(0) > len(odd) and 10 * even.count(0) < len(even):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) and 10 * odd.count(0) < len(odd) else None


def _by_known_words(data: bytes) -> str | None:
    """The code page in which most headings and dates make sense. Statistical detectors need far more text."""

    def known_words(encoding: str) -> int:
        cells = {
            cell.strip(' "') for cell in re.split(r"[,;\t|\r\n]", data[:_SAMPLE_BYTES].decode(encoding, "replace"))
        }
        foreign = [cell for cell in cells if not cell.isascii() and "\ufffd" not in cell]
        return sum(field_of(cell) != Field.UNKNOWN or spelling(cell) is not None for cell in foreign)

    best = max(_CODE_PAGES, key=known_words)
    return best if known_words(best) else None
