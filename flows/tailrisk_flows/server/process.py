"""The private server's process. It prints a line when it is ready, and ends when its standard input closes.

The system closes that pipe however the parent dies, `kill -9` included.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from importlib.metadata import version
from pathlib import Path

GRACE_SECONDS = 5
# FastAPI prepares a router when a request first passes it, so those that every run needs go first.
BUSY_ROUTES = ("/flows", "/flow_runs", "/logs", "/events", "/artifacts")


def main(listener: socket.socket, scheduling: bool) -> None:
    serving = threading.Event()
    stop = threading.Event()
    threading.Thread(target=_watch_parent, args=(serving, stop), daemon=True).start()
    # The imports make a million lasting objects, and collecting among them is wasted time.
    gc.disable()
    asyncio.run(_serve(listener, scheduling, serving, stop))


def _watch_parent(serving: threading.Event, stop: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    stop.set()
    if serving.is_set():
        time.sleep(GRACE_SECONDS)
    os._exit(0)


async def _serve(listener: socket.socket, scheduling: bool, serving: threading.Event, stop: threading.Event) -> None:
    # A database for each version, because two installations may share this home and Prefect cannot go back a version.
    database = Path(f"prefect-{version('prefect')}.db")
    os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{database}"

    import uvicorn
    from prefect.server.api import server as api

    await _create_once(database)
    api.API_ROUTERS = tuple(sorted(api.API_ROUTERS, key=lambda router: router.prefix not in BUSY_ROUTES))  # type: ignore[assignment]
    app = api.create_app(ephemeral=not scheduling)
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="off"))
    async with app.router.lifespan_context(app):
        requests = asyncio.create_task(server.serve([listener]))
        gc.freeze()
        gc.enable()
        serving.set()
        print("ready", flush=True)
        await asyncio.to_thread(stop.wait)
        requests.cancel()
    # The records are written, and tearing the interpreter down would only keep the user waiting.
    os._exit(0)


async def _create_once(database: Path) -> None:
    """Two first starts would race in the migrations, so they take turns; one that was cut short starts over."""
    from filelock import FileLock
    from prefect.server.database import provide_database_interface

    complete = database.with_suffix(".complete")
    with FileLock(database.with_suffix(".lock")):
        if database.exists() and complete.exists():
            return
        for remains in (complete, *database.parent.glob(f"{database.name}*")):
            remains.unlink(missing_ok=True)
        await provide_database_interface().create_db()
        complete.touch()


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])), scheduling=sys.argv[2] == "scheduling")
