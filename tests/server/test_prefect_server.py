import os
import signal
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing

import httpx
import psutil
import pytest

from tailrisk import InputError, TailriskWarning
from tailrisk_flows.server.home import login_file, prepare_home
from tailrisk_flows.server.users import configured_api_url

TRACKED_RUN = """
import sys
from tailrisk_flows.server import prefect_server

with prefect_server() as server:
    from prefect import flow, task

    server.wait()
    flow(name=sys.argv[1])(lambda: task(name="stage")(lambda: 1)())()
    print(server.api_url, flush=True)
    sys.stdin.read()
"""
# Settings that a user keeps for other work, and that must not disturb the private server.
LEFT_OVER = {"PREFECT_PROFILE": "work", "PREFECT_API_KEY": "old", "PREFECT_API_DATABASE_CONNECTION_URL": "none"}


def start(name, **environment):
    pipe = subprocess.PIPE
    command = [sys.executable, "-c", TRACKED_RUN, name]
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, env=os.environ | environment)


@pytest.fixture(autouse=True)
def no_server_of_the_user(monkeypatch, tmp_path):
    for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "users-home"))
    monkeypatch.chdir(tmp_path)


def test_two_first_starts_are_private_record_their_runs_and_end_with_their_parents(tmp_path):
    home = tmp_path / "home/prefect"
    with (
        start("ends", TAILRISK_HOME=str(home.parent), **LEFT_OVER) as ends,
        start("dies", TAILRISK_HOME=str(home.parent)) as dies,
    ):
        url, _ = ends.stdout.readline().strip(), dies.stdout.readline()
        servers = [psutil.Process(parent.pid).children()[0] for parent in (ends, dies)]
        listening = [end.laddr.ip for end in servers[0].net_connections() if end.status == psutil.CONN_LISTEN]
        assert listening == ["127.0.0.1"]

        login = (home / "login").read_text().strip()
        assert stat.S_IMODE((home / "login").stat().st_mode) == 0o600
        with httpx.Client(trust_env=False) as client:
            assert client.post(f"{url}/flows/count").status_code == 401
            assert client.post(f"{url}/flows/count", auth=tuple(login.split(":"))).json() == 2

        # The same server, now as one that a user has named.
        with (
            start("guest", PREFECT_API_URL=url, PREFECT_API_AUTH_STRING=login) as guest,
            start("stranger", PREFECT_API_URL=url) as stranger,
        ):
            assert guest.stdout.readline().strip() == url
            assert psutil.Process(guest.pid).children() == []
            assert "refuses the login" in stranger.communicate()[1]

        dies.send_signal(signal.SIGKILL)
        assert ends.communicate() == ("", "")
        assert ends.returncode == 0
        _, alive = psutil.wait_procs(servers, timeout=10)
        assert [server for server in alive if server.status() != psutil.STATUS_ZOMBIE] == []

    with closing(sqlite3.connect(next(home.glob("*.db")))) as database:
        assert database.execute("select state_type from flow_run").fetchall() == [("COMPLETED",)] * 3
        assert database.execute("select state_type from task_run").fetchall() == [("COMPLETED",)] * 3

    with start("late", PREFECT_API_URL=url) as late:
        assert "does not answer" in late.communicate()[1]


@pytest.mark.parametrize(
    ("file", "text"),
    [
        (".env", "PREFECT_API_URL={}"),
        ("prefect.toml", "api.url = '{}'"),
        ("pyproject.toml", "[tool.prefect]\napi.url = '{}'"),
        ("users-home/profiles.toml", "active = 'work'\n[profiles.work]\nPREFECT_API_URL = '{}'"),
    ],
)
def test_the_users_server_is_found_where_prefect_looks(tmp_path, monkeypatch, file, text):
    assert configured_api_url() is None
    (tmp_path / "users-home").mkdir()
    (tmp_path / file).write_text(text.format("http://127.0.0.1:1/api"))
    assert configured_api_url() == "http://127.0.0.1:1/api"
    monkeypatch.setenv("PREFECT_API_URL", "")
    assert configured_api_url() is None


def test_a_home_that_cannot_be_written_is_replaced_unless_the_user_chose_it(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TAILRISK_HOME", str(tmp_path / "file"))
    with pytest.raises(InputError, match="set TAILRISK_HOME"):
        prepare_home()
    monkeypatch.delenv("TAILRISK_HOME")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "file"))
    with pytest.warns(TailriskWarning, match="temporary folder"):
        assert login_file(prepare_home()).exists()
