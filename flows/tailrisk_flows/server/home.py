"""The folder of the private server: its database, password and log. The user's own ~/.prefect is never touched."""

import os
import secrets
import tempfile
from pathlib import Path

from tailrisk.errors import InputError

USER = "tailrisk"


def prepare_home() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
    home = Path(os.environ.get("TAILRISK_HOME") or Path(state, "tailrisk")).expanduser().absolute() / "prefect"
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        _create_login(home)
    except OSError as error:
        raise InputError(
            f"Prefect's records cannot be kept in {home} ({error.strerror}); set TAILRISK_HOME to a folder that you "
            "can write to."
        ) from None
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
