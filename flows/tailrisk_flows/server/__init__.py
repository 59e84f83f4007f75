"""The Prefect server behind a tracked run: the user's where they have named one, or else a private one.

Prefect reads its settings when it is first imported, so nothing here imports it before the environment is set.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Protocol

from tailrisk_flows.server.own import OwnServer
from tailrisk_flows.server.users import UsersServer, configured_api_url

NO_USAGE_REPORTS = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
# Prefect's log goes to the server; the terminal shows only what tailrisk has to say.
QUIET_TERMINAL = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL", "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL"}


class Server(Protocol):
    api_url: str

    @property
    def environment(self) -> dict[str, str]:
        """The settings that point Prefect's client at this server."""

    def wait(self) -> None:
        """Return once the server answers."""

    def directions(self) -> list[str]:
        """Where the user finds the web interface, and how they log in."""


@contextmanager
def prefect_server(*, scheduling: bool = False, port: int = 0) -> Iterator[Server]:
    """Point Prefect at a server for the length of the block.

    It returns at once, so that the caller's imports and reading overlap the start: call `wait()` before the first flow.
    With `scheduling`, a private server also fires schedules and serves the web interface.
    """
    with ExitStack() as stack:
        quiet = {name: value for name, value in QUIET_TERMINAL.items() if name not in os.environ}
        stack.enter_context(_environment(NO_USAGE_REPORTS | quiet))
        server: Server
        if api_url := configured_api_url():
            server = UsersServer(api_url)
        else:
            server = stack.enter_context(OwnServer(scheduling=scheduling, port=port))
        stack.enter_context(_environment(server.environment))
        if "prefect" in sys.modules:
            from prefect.context import SettingsContext, get_settings_context
            from prefect.settings import Settings

            stack.enter_context(SettingsContext(profile=get_settings_context().profile, settings=Settings()))
        stack.callback(_send_last_records)
        yield server


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


def _send_last_records() -> None:
    """Prefect sends logs and events from threads, which complain at exit if the server has gone first."""
    for module, worker in (("prefect.logging.handlers", "APILogWorker"), ("prefect.events.worker", "EventsWorker")):
        if module in sys.modules:
            getattr(sys.modules[module], worker).drain_all(timeout=10)
