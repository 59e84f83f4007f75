"""The private server's process. It prints a line when it is ready, and ends when its standard input closes.

The system closes that pipe however the parent dies, `kill -9` included.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
from pathlib import Path

GRACE_SECONDS = 5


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
        threading.Event().wait(GRACE_SECONDS)
    os._exit(0)


async def _serve(listener: socket.socket, scheduling: bool, serving: threading.Event, stop: threading.Event) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    await _migrate_once()
    app = create_app(ephemeral=not scheduling)
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="off"))
    async with app.router.lifespan_context(app):
        requests = asyncio.create_task(server.serve([listener]))
        gc.freeze()
        gc.enable()
        serving.set()
        print("ready", flush=True)
        await asyncio.to_thread(stop.wait)
        requests.cancel()
    os._exit(0)


async def _migrate_once() -> None:
    """Bring the database up to this version of Prefect. Two first starts would race, so they take turns."""
    import prefect
    from filelock import FileLock
    from prefect.server.database import provide_database_interface

    migrated = Path("migrated")
    with FileLock("migration.lock"):
        if Path("prefect.db").exists() and migrated.exists() and migrated.read_text() == prefect.__version__:
            return
        await provide_database_interface().create_db()
        migrated.write_text(prefect.__version__)


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])), scheduling=sys.argv[2] == "scheduling")
