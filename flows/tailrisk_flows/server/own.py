"""The private Prefect server: a child process on loopback, behind a password, that cannot outlive its parent."""

import os
import select
import socket
import subprocess
import sys
from typing import Self

from tailrisk.errors import InputError
from tailrisk_flows.server.home import login_file, prepare_home

HOST = "127.0.0.1"
START_SECONDS = 300
STOP_SECONDS = 10

SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    # Task states are written together, every few seconds and at the end, rather than one at a time.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
}
SCHEDULING_SETTINGS = {
    "PREFECT_SERVER_UI_API_URL": "/api",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
# A server that lives for one run has no use for automations or the feed of events, and starts sooner without them.
TRACKING_SETTINGS = {
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "false",
}


class OwnServer:
    def __init__(self, *, scheduling: bool, port: int) -> None:
        self._home = prepare_home()
        self._login = login_file(self._home).read_text().strip()
        self._log = self._home / "server.log"
        self._ready = False
        # Bound here and handed over, so the address is known at once and nobody can take the port in between.
        with _listen(port) as listener, self._log.open("ab") as log:
            self._address = f"http://{HOST}:{listener.getsockname()[1]}"
            self.api_url = f"{self._address}/api"
            arguments = [str(listener.fileno()), "scheduling" if scheduling else "tracking"]
            self._process = subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.process", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                pass_fds=[listener.fileno()],
                env=self._server_environment(scheduling),
                # Away from the user's prefect.toml and .env, and from their Ctrl-C: the run's end must be recorded.
                cwd=self._home,
                start_new_session=True,
            )

    @property
    def environment(self) -> dict[str, str]:
        no_proxy = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), HOST]))
        return {
            "PREFECT_HOME": str(self._home),
            # Prefect's built-in default: the user's profiles are not in this home.
            "PREFECT_PROFILE": "ephemeral",
            "PREFECT_API_URL": self.api_url,
            "PREFECT_API_AUTH_STRING": self._login,
            "PREFECT_CLIENT_CSRF_SUPPORT_ENABLED": "false",
            "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
            "NO_PROXY": no_proxy,
            "no_proxy": no_proxy,
        }

    def _server_environment(self, scheduling: bool) -> dict[str, str]:
        # Settings meant for another server, its database above all, must not reach this one.
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        own = {
            "PREFECT_HOME": str(self._home),
            "PREFECT_SERVER_API_AUTH_STRING": self._login,
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": self._address,
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self._home / "ui"),
        }
        return inherited | SETTINGS | (SCHEDULING_SETTINGS if scheduling else TRACKING_SETTINGS) | own

    def wait(self) -> None:
        signal = self._process.stdout
        assert signal is not None
        if not self._ready and select.select([signal], [], [], START_SECONDS)[0]:
            self._ready = bool(signal.readline())
        if not self._ready or self._process.poll() is not None:
            raise ChildProcessError(
                f"The private Prefect server is not running; {self._log} says why, and deleting that folder resets it."
            )

    def directions(self) -> list[str]:
        return [f"Prefect UI: {self._address}", f"Log in with the line user:password in {login_file(self._home)}"]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            # Closes the child's standard input, which is its signal to stop.
            self._process.communicate(timeout=STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(f"Port {port} cannot be used ({os.strerror(error.errno or 0)}); choose another.") from None
