"""One schedule for each results folder, under a name that stays the same from one start to the next."""

import hashlib
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tailrisk.errors import InputError
from tailrisk_flows.server.home import prepare_home


@contextmanager
def claim(out: Path) -> Iterator[str]:
    """Hold `out` against other schedules on this machine, and yield the name of its deployment."""
    place = hashlib.sha256(socket.gethostname().encode() + b":" + bytes(out.resolve())).hexdigest()[:8]
    lock = FileLock(prepare_home() / f"schedule-{place}.lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another `tailrisk schedule` already refreshes {out}; stop that one first.") from None
    try:
        yield re.sub(r"\W+", "-", f"{out.name[:50]}-{place}").strip("-")
    finally:
        lock.release()
