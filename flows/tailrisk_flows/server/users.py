"""A Prefect server of the user's own, named in any of the places where Prefect looks."""

import os
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from tailrisk.errors import InputError

API_URL = "PREFECT_API_URL"


def configured_api_url() -> str | None:
    """The address that Prefect would use, found in its order of precedence but without importing it."""
    if API_URL in os.environ:
        return os.environ[API_URL] or None
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
    profile = os.environ.get("PREFECT_PROFILE") or _look_up(profiles, "active")
    return (
        _from_dotenv()
        or _look_up(Path("prefect.toml"), "api", "url")
        or _look_up(Path("pyproject.toml"), "tool", "prefect", "api", "url")
        or (profile and _look_up(profiles, "profiles", profile, API_URL))
    )


def _from_dotenv() -> str | None:
    if not Path(".env").is_file():
        return None
    from dotenv import dotenv_values

    return dotenv_values(".env").get(API_URL)


def _look_up(path: Path, *keys: str) -> str | None:
    try:
        value: Any = tomllib.loads(path.read_text(encoding="utf-8"))
        for key in keys:
            value = value[key]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return str(value)


class UsersServer:
    def __init__(self, api_url: str) -> None:
        self.api_url = api_url

    @property
    def environment(self) -> dict[str, str]:
        return {}

    def wait(self) -> None:
        import httpx
        from prefect import get_client
        from prefect.settings import temporary_settings

        address = urlsplit(self.api_url)
        server = f"The Prefect server at {address._replace(netloc=address.netloc.rpartition('@')[2]).geturl()}"
        no_retries: dict[Any, int] = {"client.max_retries": 0}
        try:
            with temporary_settings(no_retries), get_client(sync_client=True, httpx_settings={"timeout": 10}) as client:
                client.hello()
        except httpx.HTTPStatusError as error:
            if error.response.status_code in (401, 403):
                raise InputError(
                    f"{server} refuses the login; set PREFECT_API_AUTH_STRING (or PREFECT_API_KEY for Prefect Cloud)."
                ) from None
            raise InputError(
                f"{server} answers with status {error.response.status_code}; check {API_URL}, which ends in /api."
            ) from None
        except (httpx.TransportError, httpx.InvalidURL):
            raise InputError(
                f"{server} does not answer; start it, or set {API_URL} to nothing and tailrisk starts its own."
            ) from None

    def directions(self) -> list[str]:
        from prefect.settings import get_current_settings

        return [f"Prefect UI: {get_current_settings().ui_url} (your own server; log in as usual)"]
