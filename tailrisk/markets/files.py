"""One file or object as markets, with an account of how it was read."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from tailrisk.arrays import Integers
from tailrisk.errors import InputError, suggest
from tailrisk.markets import limits
from tailrisk.markets.formats import open_sheets
from tailrisk.markets.formats.encodings import looks_western
from tailrisk.markets.formats.sheet import Sheet
from tailrisk.markets.layout.choice import Choice
from tailrisk.markets.layout.headings import Heading
from tailrisk.markets.layout.search import NoTable, find_tables
from tailrisk.markets.layout.strays import Skipped, skipped_rows
from tailrisk.markets.layout.table import Table
from tailrisk.markets.layout.tickers import Tickers, find_tickers
from tailrisk.markets.market import Market, read_market
from tailrisk.markets.options import EVERY_SHEET, option
from tailrisk.markets.sources import Source
from tailrisk.markets.vocabulary import Field


@dataclass
class Account:
    label: str
    sha256: str
    markets: list[Market] = field(default_factory=list)
    facts: dict[str, list[str]] = field(default_factory=dict)  # what `tailrisk inspect` shows, by topic
    skipped: list[Skipped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # about the file, not one market

    @property
    def name(self) -> str:
        """Without the folder: results are shared, and a path of this machine means nothing to their readers."""
        return os.path.basename(self.label)

    def note(self, topic: str, *facts: str) -> None:
        if facts:
            self.facts[topic] = list(dict.fromkeys([*self.facts.get(topic, []), *facts]))


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Puts the file's name before a message about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from None


def read_source(source: Source) -> Account:
    options = source.options
    with naming(source):
        sheets, sha256 = open_sheets(source.content, options)
        account = Account(source.label, sha256)
        found = tables_by_sheet(sheets, source)
        for tables in found:
            _read_sheet(account, tables, tables[0].sheet.name if options.sheet == EVERY_SHEET else source.stem)
            if options.sheet != EVERY_SHEET:
                _warn_of_other_sheets(account, sheets, source, tables[0].sheet)
                break
        _settle_names(account, options.name)
    return account


def tables_by_sheet(sheets: Iterable[Sheet], source: Source) -> Iterator[list[Table]]:
    """Passes over sheets of notes. If there is no other, says why the first was of no use."""
    refusals, found = [], False
    for sheet in sheets:
        try:
            tables = find_tables(sheet, source.options)
        except NoTable as refusal:
            refusals.append(refusal)
        else:
            found = True
            yield tables
    if not found:
        raise (
            refusals[0]
            if refusals
            else InputError(f"it has no visible sheet: unhide one, or name it with {option('sheet')}.")
        )


def _warn_of_other_sheets(account: Account, remaining: Iterable[Sheet], source: Source, read: Sheet) -> None:
    others = []
    for sheet in remaining if read.name else []:
        try:
            find_tables(sheet, source.options)
        except NoTable:
            continue
        except InputError:
            pass  # a table with faults is still a table
        others.append(f"'{sheet.name}'")
    if others:
        account.warnings.append(
            f"sheet '{read.name}' was read, and not {', '.join(others[:5])}; {option('sheet')} picks another, and "
            f"{option('sheet', repr(EVERY_SHEET))} all"
        )


def _read_sheet(account: Account, tables: list[Table], stem: str) -> None:
    sheet, matched = tables[0].sheet, {tables[0].sheet.variable}
    account.note("format", sheet.format)
    for table in tables:
        tickers = find_tickers(table)
        headings = table.headings
        if tickers:  # other codes, such as an ISIN or a number, are no prices
            headings = [each for each in headings if each != tickers.heading and each.field != Field.TICKER]
        limits.check_markets(len(headings) if sheet.one_market_a_column else 0)
        choice = Choice(table, headings, market_named=tickers is not None)
        matched |= choice.matched
        if choice.picks:
            limits.check_markets(len(choice.picks))
            account.skipped += skipped_rows(table, choice.picks)
            _read_markets(account, table, choice.picks, tickers, stem)
            _describe(account, table, choice.picks, tickers)
    account.warnings += sheet.warnings
    for name in tables[0].options.price_columns:
        if name not in matched:
            known = [word for table in tables for each in table.headings for word in (each.text, each.market) if word]
            raise InputError(f"there is no column '{name}': {suggest(name, dict.fromkeys(known))}")


def _read_markets(account: Account, table: Table, picks: list[Heading], tickers: Tickers | None, stem: str) -> None:
    for ticker, rows in _rows_by_ticker(table, tickers):
        for pick in picks:
            if tickers and rows is not None and not ticker:
                _check_unpriced(table, pick, tickers, rows)
                continue
            name = f"{ticker} {pick.market}" if ticker and len(picks) > 1 else ticker or pick.market
            market = read_market(table, pick, name or stem, rows)
            if market is None:
                account.warnings.append(f"{name or stem} was left out, as column {pick.shown} holds no number for it")
                continue
            if table.sheet.doubtful_encoding and not name.isascii() and not table.options.name:
                _doubt_name(market, table.sheet.doubtful_encoding)
            account.markets.append(market)


def _rows_by_ticker(table: Table, tickers: Tickers | None) -> Iterable[tuple[str, Integers | None]]:
    if tickers is None or len(tickers.names) == 1:
        return [(tickers.names[0] if tickers else "", None)]
    # Given one name, tickers that follow each other in time are one market that was renamed.
    if table.options.name and len(np.unique(table.days)) == len(table.days):
        return [(table.options.name, None)]
    return zip(tickers.names, tickers.groups(), strict=True)


def _check_unpriced(table: Table, pick: Heading, tickers: Tickers, rows: Integers) -> None:
    if (priced := rows[~np.isnan(table.numbers(pick).values[rows])]).size:
        raise InputError(f"{table.place(priced[0])} names no market in column {tickers.heading.shown}: fill it in.")


def _doubt_name(market: Market, encoding: str) -> None:
    if not looks_western(market.name):
        raise InputError(
            f"it is not UTF-8, and the name '{market.name}' cannot be read without its encoding: give "
            f"{option('encoding')}, such as gbk, shift_jis, cp949, cp1251 or cp1252."
        )
    market.warnings.append(
        f"the file is not UTF-8 and was read as {encoding}; if the name is wrong, give {option('encoding')}"
    )


def _describe(account: Account, table: Table, picks: list[Heading], tickers: Tickers | None) -> None:
    date_heading = next((f"'{row[table.date]}'" for row in reversed(table.head) if row[table.date]), table.date + 1)
    order = ", newest first" if table.days[0] > table.days[-1] else ""
    account.note("dates", f"column {date_heading}, {table.date_style}{order}")
    account.note("numbers", *(f"decimal {'point' if mark == '.' else 'comma'}" for mark in sorted(table.decimal_marks)))
    if tickers:
        account.note("markets", f"named in column {tickers.heading.shown}")
    used = {heading.position for heading in [*picks, *([tickers.heading] if tickers else [])]}
    account.note("not used", *(each.shown for each in table.headings if each.text and each.position not in used))


def _settle_names(account: Account, name: str | None) -> None:
    if not account.markets:
        raise InputError("it has dates, but no prices: check that the export holds them.")
    if name is not None:
        if len(account.markets) > 1:
            raise InputError(
                f"it holds {len(account.markets)} markets, and {option('name')} names one: leave it out, or pick one "
                f"with {option('price_column')}."
            )
        account.markets[0].name = name
    seen: set[str] = set()
    for market in account.markets:
        if market.name in seen:
            raise InputError(f"two of its columns are the market '{market.name}': give each its own heading.")
        seen.add(market.name)
