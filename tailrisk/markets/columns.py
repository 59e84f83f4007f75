"""Any dated table as named columns of numbers, such as a desk's P&L beside its VaR."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from tailrisk.errors import InputError, TailriskWarning
from tailrisk.markets.files import naming, tables_by_sheet
from tailrisk.markets.formats import open_sheets
from tailrisk.markets.frames import market_frame, market_names
from tailrisk.markets.layout.days import one_row_a_day
from tailrisk.markets.layout.strays import skipped_rows
from tailrisk.markets.options import ReadOptions
from tailrisk.markets.sources import find_sources


def read_columns(path: str | Path, options: ReadOptions | None = None) -> pd.DataFrame:
    """One column of floats for each headed column of numbers, over ascending dates. 1.5% becomes 0.015."""
    source, *others = find_sources(path, options or ReadOptions())
    if others:
        raise InputError(f"{path} stands for {len(others) + 1} files: name one.")
    with naming(source):
        table, *beside = next(tables_by_sheet(open_sheets(source.content, source.options)[0], source))
        if beside:
            raise InputError("it has several columns of dates: put all numbers beside one.")
        headings = [heading for heading in table.headings if heading.text and table.numbers(heading).are_most]
        if not headings:
            raise InputError("no column of numbers has a heading: add a first row that names the columns.")
        skipped_rows(table, headings)
        for text in table.sheet.warnings:
            warnings.warn(f"{source.label}: {text}", TailriskWarning, stacklevel=2)
        days = np.unique(table.days)
        values = np.full((len(days), len(headings)), np.nan)
        for column, heading in enumerate(headings):
            numbers = table.checked_numbers(heading)
            filled = np.flatnonzero(~np.isnan(numbers.values))
            rows = one_row_a_day(table, filled, numbers.values, heading.text, "give each a file of its own")
            scale = np.where(numbers.percent[rows], 100, 1)
            values[np.searchsorted(days, table.days[rows]), column] = numbers.values[rows] / scale
        return market_frame(days, values, market_names(pd.Index([each.text for each in headings]))).rename_axis(
            columns=None
        )
