"""`tailrisk demo`: a whole run on the prices that ship inside the package arch."""

from pathlib import Path
from typing import Annotated

import typer

from tailrisk_flows.cli.run import Untracked, run_and_show


def command(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The results folder.")] = Path("tailrisk-demo"),
    untracked: Untracked = False,
) -> None:
    """Compare the default models on real S&P 500, NASDAQ and WTI prices, offline."""
    from tailrisk.study import make_study

    study = make_study(title="S&P 500, NASDAQ and WTI", demo=True)
    run_and_show(study, out.expanduser(), replace=False, untracked=untracked, always_show=True)
