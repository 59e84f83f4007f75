"""One value a day, in order."""

import numpy as np

from tailrisk.arrays import Floats, Integers
from tailrisk.errors import InputError
from tailrisk.markets.cells.dates import iso
from tailrisk.markets.cells.spellings import is_clock
from tailrisk.markets.layout.table import Table
from tailrisk.markets.vocabulary import Field


def one_row_a_day(table: Table, rows: Integers, values: Floats, name: str, apart: str) -> Integers:
    """Of these dated rows, the ones to keep, by date. Rows that share a date must agree.

    `apart` tells the user how to keep several markets apart.
    """
    days = table.days[rows]
    if (days[1:] > days[:-1]).all():
        return rows
    order = np.argsort(days, kind="stable")
    rows, days = rows[order], days[order]
    again = days[1:] == days[:-1]
    clashes = np.flatnonzero(again & (values[rows[1:]] != values[rows[:-1]]))
    if len(clashes):
        hint = f", or if they are different markets, {apart}" if 5 * len(clashes) > len(rows) > 5 else ""
        raise _clash(table, rows[clashes[0] : clashes[0] + 2], values, name, hint)
    return rows[np.concatenate([[True], ~again])]


def _clash(table: Table, pair: Integers, values: Floats, name: str, hint: str) -> InputError:
    first, second = pair
    date, places = iso(table.days[first]), f"{table.place(first)} and {table.place(second)}"
    clocks = [
        heading for heading in table.headings if heading.field == Field.TIME or is_clock(table.cell(heading, first))
    ]
    if (table.seconds is not None and table.seconds[first] != table.seconds[second]) or any(
        table.cell(clock, first) != table.cell(clock, second) for clock in clocks
    ):
        return InputError(
            f"{places} are different times of {date}: tailrisk needs one row a day, so reduce intraday data to daily "
            "closes first."
        )
    return InputError(
        f"{name} has two values on {date}, {values[first]:.15g} in {table.place(first)} and {values[second]:.15g} in "
        f"{table.place(second)}: delete the wrong one{hint}."
    )
