"""Start a run from the command line, with everything that can start side by side doing so."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tailrisk_flows.server import prefect_server

if TYPE_CHECKING:
    from tailrisk.study import Study
    from tailrisk_flows.run import Outcome, Run


@contextmanager
def launching(study: "Study", out: Path, *, replace: bool = False, untracked: bool = False) -> Iterator["Run"]:
    """A prepared run and, unless it is `untracked`, a Prefect server that answers. Import Prefect only in here."""
    with ExitStack() as stack:
        server = None if untracked else stack.enter_context(prefect_server())
        from tailrisk_flows.run import Run

        run = stack.enter_context(Run(study, out, replace))
        run.prepare()
        if server:
            import tailrisk_flows.sweep  # noqa: F401  (a second's work, while the server is still starting)

            server.wait()
        yield run


def launch(study: "Study", out: Path, *, replace: bool = False, untracked: bool = False) -> "Outcome":
    with launching(study, out, replace=replace, untracked=untracked) as run:
        if untracked:
            return run.perform()
        from tailrisk_flows.sweep import sweep

        return sweep(run)
