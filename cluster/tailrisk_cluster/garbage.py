"""A setting for the processes that are tailrisk's own: the command's, and its local workers."""

import atexit
import gc


def collect_garbage_rarely() -> None:
    """Imports make a million objects that never die. By default they are scanned again and again, and at exit."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
