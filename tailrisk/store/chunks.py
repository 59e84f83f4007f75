"""Chunks as files. Encoding them here takes a twentieth of the time of a write through Zarr's own stack."""

import errno
import os
import secrets
import shutil
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from tailrisk.store.errors import DamagedFile

# Forecasts barely compress, closed days do: a higher level saves 4% and doubles the time to read.
ZSTD_LEVEL = -1
CHECKSUM_BYTES = 4

_zstd, _strings = Zstd(level=ZSTD_LEVEL), VLenUTF8()


def codecs(dtype: np.dtype[Any]) -> list[dict[str, Any]]:
    """What `encode` does, in the words of Zarr's metadata."""
    to_bytes = ("vlen-utf8", {}) if dtype.hasobject else ("bytes", {"endian": "little"})
    return [
        {"name": to_bytes[0], "configuration": to_bytes[1]},
        {"name": "zstd", "configuration": {"level": ZSTD_LEVEL, "checksum": False}},
        {"name": "crc32c"},
    ]


def encode(values: NDArray[Any]) -> bytes:
    flat = values.ravel()
    packed: bytes = _zstd.encode(_strings.encode(flat) if values.dtype.hasobject else flat)
    return packed + _checksum(packed)


def decode(packed: bytes, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The flat values of what `load` returned."""
    raw = _zstd.decode(packed)
    return _strings.decode(raw) if dtype.hasobject else np.frombuffer(raw, dtype)


def load(path: str) -> bytes:
    """A chunk's compressed bytes, checked."""
    try:
        with open(path, "rb", buffering=0) as file:
            content = file.readall()
    except FileNotFoundError:
        raise DamagedFile(f"{path} is missing") from None
    packed = content[:-CHECKSUM_BYTES]
    if not packed or _checksum(packed) != content[-CHECKSUM_BYTES:]:
        raise DamagedFile(f"{path} is damaged")
    return packed


def save(path: str, content: bytes) -> None:
    """Write a file whole or not at all, and never into an existing one: other generations may link to that."""
    partial = f"{path}.{secrets.token_hex(4)}.partial"
    try:
        try:
            _write(partial, content)
        except FileNotFoundError:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            _write(partial, content)
        os.replace(partial, path)
    except OSError:
        if os.path.exists(partial):
            os.unlink(partial)
        raise


def share(source: str, target: str) -> None:
    """Make a sound chunk part of another generation too."""
    load(source)
    try:
        os.link(source, target)
    except FileNotFoundError:
        os.makedirs(os.path.dirname(target), exist_ok=True)
        share(source, target)
    except FileExistsError:  # left by an earlier attempt at the same task
        os.unlink(target)
        share(source, target)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EXDEV, errno.EMLINK, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
        shutil.copyfile(source, target)  # this file system has no hard links


def _write(path: str, content: bytes) -> None:
    with open(path, "xb") as file:
        file.write(content)


def _checksum(packed: bytes) -> bytes:
    return int(google_crc32c.value(packed)).to_bytes(CHECKSUM_BYTES, "little")
