"""Sheets that hold a table in an odd way, rewritten as ordinary ones."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailrisk.errors import InputError
from tailrisk.markets.formats.delimited import read_delimited
from tailrisk.markets.formats.sheet import Column, Sheet
from tailrisk.markets.options import ReadOptions
from tailrisk.markets.vocabulary import Field, field_of

_DATE_PARTS = ("year", "month", "day")


def repaired(sheet: Sheet, options: ReadOptions) -> Sheet:
    if sheet.header is None and len(sheet.columns) == 1:
        sheet = _split_again(sheet, options)
    if not sheet.columns:
        return sheet
    return _with_joined_date(_with_corner(sheet))


def _split_again(sheet: Sheet, options: ReadOptions) -> Sheet:
    """A spreadsheet that expects another separator puts each line into one cell, and saves it so."""
    text = "\n".join(cell.replace("\n", " ") for cell in sheet.columns[0].as_text().to_pylist())
    try:
        split = read_delimited(text.encode(), replace(options, encoding="utf-8"))
    except InputError:
        return sheet  # a sheet of notes
    return replace(
        split, format=sheet.format, unit=sheet.unit, name=sheet.name, doubtful_encoding=sheet.doubtful_encoding
    )


def _with_corner(sheet: Sheet) -> Sheet:
    """R's write.table quotes its headings, and writes none over the row names."""
    lengths = sheet.lengths
    if lengths is None or len(lengths) < 2 or sheet.separator == "," or not sheet.quoted:
        return sheet
    if (lengths[1:] != lengths[0] + 1).any():
        return sheet
    headings, first = sheet.rows(np.arange(2))
    if not first[-1] or (field_of(headings[0]) == Field.DATE and not first[0].isdecimal()):
        return sheet
    columns = [
        Column(pa.concat_arrays([pa.array([heading]), column.as_text()[1:]]))
        for heading, column in zip(["", *headings[:-1]], sheet.columns, strict=True)
    ]
    return replace(sheet, columns=columns, lengths=np.full_like(lengths, len(columns)))


def _with_joined_date(sheet: Sheet) -> Sheet:
    """Columns of year, month and day become one of dates, in the place of the day."""
    headings = [cell.lower() for cell in (sheet.header or sheet.rows(np.arange(1)))[0]]
    if not set(_DATE_PARTS) <= set(headings) or Field.DATE in map(field_of, headings):
        return sheet
    year, month, day = map(headings.index, _DATE_PARTS)
    parts = [sheet.columns[at].as_text() for at in (year, month, day)]
    dates = pc.if_else(pc.equal(parts[0], ""), "", pc.binary_join_element_wise(*parts, "-"))
    dates = pc.if_else(pc.equal(pc.utf8_lower(dates), "-".join(_DATE_PARTS)), "date", dates)
    return replace(sheet, columns=[Column(dates) if at == day else column for at, column in enumerate(sheet.columns)])
