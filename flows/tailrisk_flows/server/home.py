"""The folder of the private server: its database, password and log. The user's own ~/.prefect is never touched."""

import atexit
import os
import secrets
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

from tailrisk.errors import InputError, TailriskWarning

USER = "tailrisk"


def prepare_home() -> Path:
    chosen = os.environ.get("TAILRISK_HOME")
    usual = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "tailrisk")
    home = Path(os.path.expanduser(chosen or usual), "prefect").absolute()
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        _create_login(home)
    except OSError as error:
        problem = (
            f"Prefect's records cannot be kept in {home} ({error.strerror}); set TAILRISK_HOME to a folder that you "
            "can write to."
        )
        if chosen:
            raise InputError(problem) from None
        return _temporary_home(problem)
    return home


@cache
def _temporary_home(problem: str) -> Path:
    """For a container or a service whose home folder is read-only."""
    warnings.warn(f"{problem} This time they go to a temporary folder.", TailriskWarning, stacklevel=2)
    home = Path(tempfile.mkdtemp(prefix="tailrisk-prefect-"))
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    _create_login(home)
    return home


def login_file(home: Path) -> Path:
    """Holds `user:password`, readable by its owner alone."""
    return home / "login"


def _create_login(home: Path) -> None:
    # Linking a finished file into place lets exactly one of two first starts set the password.
    with tempfile.NamedTemporaryFile("w", dir=home) as draft:
        draft.write(f"{USER}:{secrets.token_urlsafe(24)}\n")
        draft.flush()
        try:
            os.link(draft.name, login_file(home))
        except FileExistsError:
            return
