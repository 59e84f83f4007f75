"""Maps of verdicts: a sign and the violation ratio in each cell."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tailrisk.backtests.verdict import ACCEPTED, VERDICTS
from tailrisk.report.grades import MARKS, signed
from tailrisk.report.theme import INK, Spec, literal

_GRADES = {verdict: grade for grade, verdict in enumerate(VERDICTS)}
_MOST_COLUMNS = 22
_ROW_HEIGHT = 24


def verdict_map(table: pd.DataFrame) -> Spec:
    """Markets against models, from rows of market, name, verdict and violation_ratio. Who passes most comes first."""
    markets = table["market"].unique().tolist()
    graded = table.assign(passed=table["verdict"].isin(ACCEPTED), failed=table["verdict"] == "fail")
    passes = graded.groupby("name").agg(passed=("passed", "sum"), tested=("passed", "size"), failed=("failed", "sum"))
    passes = passes.sort_values(["passed", "failed"], ascending=[False, True])
    cells = passes.index.get_indexer(table["name"]), pd.Index(markets).get_indexer(table["market"])
    verdicts = np.full((len(passes), len(markets)), "", dtype=object)
    ratios = np.full(verdicts.shape, np.nan)
    verdicts[cells], ratios[cells] = table["verdict"], table["violation_ratio"]

    models = [f"{name}  ({passed}/{tested})" for name, passed, tested, _ in passes.itertuples()]
    markets_across = len(markets) <= max(len(models), _MOST_COLUMNS)
    figure = (
        verdict_cells(verdicts, ratios, markets, models)
        if markets_across
        else verdict_cells(verdicts.T, ratios.T, models, markets)
    )
    layout = figure["layout"]
    layout["xaxis"]["side"] = "top"
    layout["yaxis"]["autorange"] = "reversed"
    layout["height"] = _ROW_HEIGHT * len(layout["yaxis"]["tickvals"]) + (90 if markets_across else 170)
    layout["margin"] = {"b": 4}
    # What a click on a cell selects.
    layout["meta"] = {"markets": markets, "models": passes.index.tolist(), "marketsAcross": markets_across}
    return figure


def verdict_cells(
    verdicts: np.ndarray,
    ratios: np.ndarray,
    across: Sequence[str],
    down: Sequence[str],
    most_ratios: int = _MOST_COLUMNS,
) -> Spec:
    """A heat map of `verdicts` (down, across); "" leaves a cell empty. A row has room for `most_ratios` numbers."""
    columns, rows = [literal(label) for label in across], [literal(label) for label in down]
    with_ratio = len(columns) <= most_ratios
    texts, hovers = [], []
    for row, row_verdicts, row_ratios in zip(rows, verdicts.tolist(), ratios.tolist(), strict=True):
        cells = list(zip(columns, row_verdicts, row_ratios, strict=True))
        texts.append([_cell_text(verdict, ratio if with_ratio else np.nan) for _, verdict, ratio in cells])
        hovers.append(
            [
                f"{column} · {row}<br>{verdict}: {ratio:.2f} × the expected violations"
                for column, verdict, ratio in cells
            ]
        )
    cells_trace = {
        "type": "heatmap",
        "z": [[_GRADES.get(verdict) for verdict in row] for row in verdicts.tolist()],
        "zmin": -0.5,
        "zmax": len(_GRADES) - 0.5,
        "colorscale": [
            [(grade + edge) / len(_GRADES), MARKS[verdict].wash]
            for verdict, grade in _GRADES.items()
            for edge in (0, 1)
        ],
        "showscale": False,
        "text": texts,
        "texttemplate": "%{text}",
        "textfont": {"color": INK, "size": 12},
        "hovertext": hovers,
        "hoverinfo": "text",
        "hoverongaps": False,
        "xgap": 2,
        "ygap": 2,
    }
    present = set(verdicts.flat)
    legend = [_legend_entry(verdict) for verdict in VERDICTS if verdict in present]
    layout = {
        "xaxis": labelled_axis(columns),
        "yaxis": labelled_axis(rows),
        "showlegend": True,
        "legend": {"yref": "container", "y": 1, "yanchor": "top", "itemclick": False, "itemdoubleclick": False},
    }
    return {"data": [cells_trace, *legend], "layout": layout}


def labelled_axis(labels: Sequence[str]) -> Spec:
    """Positions 0, 1, ... under these labels; Plotly would read a market named 2330 as a number."""
    ticks = {"tickvals": list(range(len(labels))), "ticktext": list(labels), "ticklabelstandoff": 4}
    return ticks | {"showgrid": False, "zeroline": False, "showline": False, "fixedrange": True}


def _cell_text(verdict: str, ratio: float) -> str:
    if not verdict:
        return ""
    return MARKS[verdict].sign if math.isnan(ratio) else f"{MARKS[verdict].sign} {ratio:.2f}"


def _legend_entry(verdict: str) -> Spec:
    marker = {"symbol": "square", "size": 14, "color": MARKS[verdict].wash}
    return {"type": "scatter", "mode": "markers", "x": [None], "y": [None], "name": signed(verdict), "marker": marker}
