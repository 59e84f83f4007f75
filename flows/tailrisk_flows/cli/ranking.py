"""The closing table: for each market, the models ranked by loss, their verdicts and tomorrow's VaR and ES."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr
from rich.text import Text

from tailrisk.backtests.verdict import ACCEPTED, VERDICTS
from tailrisk.status import MEANINGS, Status
from tailrisk.summary import CONTEST, headline, ranking
from tailrisk_flows.cli import terminal
from tailrisk_flows.cli.terminal import MISSING, explain, number, percent, plain, say

# Past these numbers of rows, a table shows one side and level, then only the leaders, then one line for each market.
ROWS_FOR_EVERY_LEVEL = 48
ROWS_FOR_EVERY_MODEL = 180
LEADERS = 5

_COLOURS = {"pass": "green", "conservative": "cyan", "watch": "yellow", "fail": "red"}
_COLOURS |= {colour: colour for colour in ("green", "yellow", "red")}

Columns = dict[str, Callable[[Any], str | Text]]


def print_ranking(results: xr.DataTree) -> None:
    print_table(ranking(results))


def print_table(
    table: pd.DataFrame, *, every_side: bool = False, every_level: bool = False, every_model: bool = False
) -> None:
    """Print as much of a ranking as can be read, and say how to see the rest."""
    if table.empty:
        say("There are no forecasts for this selection; multivariate models apply only to portfolios.")
        return
    table = _with_display_columns(table)
    shown, left_out = table, []
    if len(table) > ROWS_FOR_EVERY_LEVEL:
        side, confidence = headline(table)
        shown = table[((table["side"] == side) | every_side) & ((table["confidence"] == confidence) | every_level)]
        left_out += ["other sides and levels (--side, --confidence)"] * (len(shown) < len(table))
    detailed = shown
    if not every_model and len(shown) > ROWS_FOR_EVERY_MODEL:
        detailed = shown[(shown.groupby(CONTEST).cumcount() < LEADERS) | shown["recommended"]]
        detailed = detailed if len(detailed) <= ROWS_FOR_EVERY_MODEL else detailed[:0]
        left_out.append("every model of a market (--market)")

    for _, contest in detailed.groupby(CONTEST, sort=False):
        _print_contest(contest)
    if shown["market"].nunique() > 1:
        for _, level in shown.groupby(["side", "confidence"], sort=False):
            _print_choices(level)
    say()
    _print_legend(shown)
    if left_out:
        explain(f"`tailrisk show DIR` has {' and '.join(left_out)}; --all prints everything.")


def _with_display_columns(table: pd.DataFrame) -> pd.DataFrame:
    accepted = table["verdict"].isin(ACCEPTED).groupby([table["market"], table["model"], table["window"]])
    by_contest = table.groupby(CONTEST)
    return table.assign(
        name=table["model"].map(_breakable)
        + (" w" + table["window"].astype(str) if table["window"].nunique() > 1 else ""),
        passes=accepted.transform("sum"),
        levels=accepted.transform("size"),
        excess=table["loss"] / by_contest["loss"].transform("min") - 1,
        rivals=by_contest["model"].transform("size"),
    )


def _breakable(label: str) -> str:
    """A long label with spaces, at which a narrow terminal can break it. It is still a valid label."""
    return label if terminal.is_wide() or len(label) <= 20 else label.replace("(", " (").replace(",", ", ")


def _print_contest(contest: pd.DataFrame) -> None:
    first = contest.iloc[0]
    models = f"{len(contest)} best of {first.rivals}, " if len(contest) < first.rivals else ""
    say()
    say(f"{first.market}: {_level(first)}, for the day after {first.last_date:%Y-%m-%d}", "bold")
    explain(f"{models}ranked on {number(first.common_days, ',.0f')} common days")
    columns: Columns = {
        "#": lambda row: number(row.rank, ".0f"),
        "Model": lambda row: plain(row.name, "bold" if row.recommended else ""),
        "Verdict": lambda row: _coloured(row.verdict),
        "Loss": _loss,
        "Viol/exp": _violations,
    }
    if terminal.is_wide():
        columns["Zone"] = lambda row: _coloured(row.zone)
        if first.levels > 1:
            columns["Passes"] = lambda row: f"{row.passes}/{row.levels}"
    columns |= _forecast_columns(contest)
    columns["Fallbacks" if terminal.is_wide() else "Fallb"] = lambda row: str(row.fallbacks)
    _print_rows(contest, columns, left=3)
    for row in contest[contest["unusable"] > 0].itertuples():
        terminal.console.print(plain(f"{row.name}: {row.unusable} of its past forecasts failed or were implausible."))


def _print_choices(level: pd.DataFrame) -> None:
    """One line for each market: its recommended model, or where none passes, the one with the least loss."""
    picks = level.loc[level.groupby("market", sort=False)["recommended"].idxmax()]
    say()
    say(f"The best model that passes, for each market: {_level(level.iloc[0])}", "bold")
    columns: Columns = {
        "Market": lambda row: row.market,
        "Model": lambda row: row.name if row.recommended else f"none; least loss: {row.name}",
        "Verdict": lambda row: _coloured(row.verdict),
        "Last price": lambda row: f"{row.last_date:%Y-%m-%d}",
    }
    if terminal.is_wide():
        columns["Viol/exp"] = _violations
    _print_rows(picks, columns | _forecast_columns(picks), left=3)


def _forecast_columns(rows: pd.DataFrame) -> Columns:
    shares: Columns = {"VaR": lambda row: _flag(row) + percent(row.VaR), "ES": lambda row: percent(row.ES)}
    if "position" not in rows or rows["position"].isna().all():
        return shares
    if terminal.is_wide() or rows["position"].isna().any():
        return shares | {"VaR money": lambda row: _money(row.VaR_money), "ES money": lambda row: _money(row.ES_money)}
    return {"VaR": lambda row: _flag(row) + _money(row.VaR_money), "ES": lambda row: _money(row.ES_money)}


def _print_rows(rows: pd.DataFrame, columns: Columns, left: int) -> None:
    table = terminal.new_table(*columns, left=left)
    for header, column in zip(columns, table.columns, strict=True):
        # Only names give way on a narrow terminal: a number on two lines would be misread.
        column.no_wrap = header not in ("Market", "Model")
    for row in rows.itertuples():
        terminal.add_row(table, *(cell(row) for cell in columns.values()))
    terminal.console.print(table)


def _print_legend(shown: pd.DataFrame) -> None:
    unit = "money, by revaluing the position" if "position" in shown else "log returns"
    explain(
        f"VaR, ES: one-day losses on the next trading day, in {unit}. Loss: quantile loss above the best model's; "
        "* not significantly worse than the best. Viol/exp: violations against expected. Fallbacks: days whose "
        "first fit failed."
        + (" Zone: Basel's, over the last 250 days. Passes: of the sides and levels." if terminal.is_wide() else "")
    )
    for verdict, meaning in VERDICTS.items():
        if (shown["verdict"] == verdict).any():
            explain(f"{verdict}: {meaning}")
    flagged = shown[shown["status"] >= Status.LAST_GOOD]
    for status, rows in flagged.groupby("status"):
        markets = rows["market"].unique()
        names = ", ".join(markets[:10]) + (f" and {len(markets) - 10} more" if len(markets) > 10 else "")
        terminal.console.print(plain(f"! {names}: {MEANINGS[Status(status)]}.", "yellow"))


def _level(row: Any) -> str:
    return f"{row.side}, {row.confidence * 100:g}%"


def _loss(row: Any) -> str:
    if math.isnan(row.loss):
        return MISSING
    return ("best" if row.rank == 1 else number(row.excess, "+.1%")) + ("*" if row.in_mcs else " ")


def _violations(row: Any) -> str:
    return f"{row.violations}/{row.expected:.{1 if row.expected < 100 else 0}f}"


def _flag(row: Any) -> str:
    return "!" if row.status >= Status.LAST_GOOD else ""


def _money(amount: float) -> str:
    return number(amount, ",.2f" if abs(amount) < 1000 else ",.0f")


def _coloured(word: str) -> Text:
    return plain(word or MISSING, _COLOURS.get(word, ""))
