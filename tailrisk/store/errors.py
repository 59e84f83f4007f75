"""Faults of the disk or of the stored files, as opposed to bad input."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class StoreError(OSError):
    """The results folder cannot be read or written just now. The message names the cause and the fix."""


class DamagedFile(StoreError):
    """A stored file is missing or fails its checksum."""


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Explain a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise StoreError(
            f"There is no room to write in {folder} ({error.strerror}): free some space and run again; "
            "the published result and the finished blocks are kept."
        ) from None
