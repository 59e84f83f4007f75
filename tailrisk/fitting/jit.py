"""Numba, with a cache that can be trusted and a word to the user while it compiles."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event


@cache
def source_digest(folder: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()[:12]


def cached_if_possible(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    try:
        return compiler(cache=True)(function)
    except RuntimeError as error:
        if "no locator" not in str(error):
            raise
        # No cache folder can be written, so each process compiles, and `announcing` says so each time.
        return compiler(cache=False)(function)


def compiled(function: Callable[..., Any], **options: bool) -> Any:
    """Compile on first call. The function may call compiled functions from its own folder only."""
    # Numba names cache files after the function and misses a changed callee in another file.
    function.__qualname__ += "_" + source_digest(Path(function.__code__.co_filename).parent)
    return cached_if_possible(partial(numba.njit, nogil=True, error_model="numpy", **options), function)


def compiled_without_allocation(function: Callable[..., Any]) -> Any:
    """For small, hot functions that make no array: counting references to their arguments would double their time."""
    return compiled(function, _nrt=False)


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[str], None]) -> None:
        self.announce = announce
        self.announced = False

    def on_start(self, event: event.Event) -> None:
        if not self.announced:
            self.announced = True
            self.announce("Compiling the models for this machine. This takes some seconds, and is kept for next time.")

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def announcing(announce: Callable[[str], None]) -> Iterator[None]:
    """Call `announce` once if anything inside has to be compiled rather than loaded from the cache."""
    with event.install_listener("numba:run_pass", _FirstCompilation(announce)):
        yield
