"""Headings that name a market, alone or together with a field."""

from collections import defaultdict
from dataclasses import replace

from tailrisk.markets.layout.headings import Heading
from tailrisk.markets.vocabulary import (
    CLOSES,
    PRICES,
    RETURNS,
    Field,
    field_of,
    fold,
    is_derived,
    is_unit,
    split_heading,
)


def as_market(heading: Heading) -> Heading:
    return replace(heading, field=Field.PRICE, market=heading.text)


def answers_to(heading: Heading, name: str) -> bool:
    parts = split_heading(heading.text) if heading.market != heading.text else None
    return bool(fold(name)) and fold(name) in map(fold, (heading.text, heading.market, parts[1] if parts else ""))


def differ_by_currency(headings: list[Heading]) -> bool:
    """'EUR/USD Close' and 'GBP/USD Close' are two markets, though each alone is just a close."""
    parts = [split_heading(heading.text) for heading in headings if heading.field in PRICES]
    return len({part[0] for part in parts if part and is_unit(part[0])}) > 1


def by_market(headings: list[Heading]) -> list[list[Heading]]:
    groups = defaultdict(list)
    for heading in headings:
        groups[heading.market].append(heading)
    return list(groups.values())


def with_markets(headings: list[Heading]) -> list[Heading]:
    """Each heading as a market, but 'AAPL.Open' and 'AAPL.Close' as two fields of one. 'High Yield' stays a name."""
    splits = {heading: parts for heading in headings if (parts := split_heading(heading.text))}
    fields: dict[str, set[Field]] = defaultdict(set)
    for market, field in splits.values():
        fields[market].add(field_of(field))
    whole = {heading.text for heading in headings}

    def name(heading: Heading) -> Heading:
        market, field = splits[heading][0], field_of(splits[heading][1])
        if is_derived(market):
            return replace(heading, field=Field.OTHER_FIELD, market=heading.text)
        priced = not fields[market].isdisjoint(PRICES[:-1]) and len(fields[market]) > 1
        if field in CLOSES or priced or (market in whole and field in (Field.OTHER_FIELD, *RETURNS)):
            return replace(heading, field=field, market=market)
        return as_market(heading)

    return [name(heading) if heading in splits else as_market(heading) for heading in headings]
