"""Files and objects of every format as sheets of cells. A file's format is told from its content, not its name."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from tailrisk.errors import InputError
from tailrisk.markets import limits
from tailrisk.markets.formats.delimited import read_delimited
from tailrisk.markets.formats.packing import ZIP, unpack
from tailrisk.markets.formats.sheet import Sheet
from tailrisk.markets.formats.typed import read_pandas, read_parquet
from tailrisk.markets.options import ReadOptions

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def open_sheets(source: Any, options: ReadOptions) -> tuple[Iterable[Sheet], str]:
    """The sheets of a path or an object, and a file's SHA-256."""
    if isinstance(source, pd.Series | pd.DataFrame):
        return [read_pandas(source)], ""
    if not isinstance(source, Path):
        from tailrisk.markets.formats.cubes import read_xarray

        return [read_xarray(source, options)], ""
    try:
        if source.is_dir():
            return _cube(source, options), _folder_digest(source)
        data = _content(source)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}): check the path and its permissions.") from None
    digest = hashlib.sha256(data).hexdigest()
    if data.startswith(_NETCDF):
        return _cube(source, options), digest
    data = unpack(data)
    if data.startswith((ZIP, _OLD_WORKBOOK)):
        from tailrisk.markets.formats.workbooks import read_workbook

        return read_workbook(data, options.sheet), digest
    return [read_parquet(data) if data.startswith(b"PAR1") else read_delimited(data, options)], digest


def _content(path: Path) -> bytes:
    if path.is_file():
        limits.check_bytes(path.stat().st_size)
        return path.read_bytes()
    pieces: list[bytes] = []  # a pipe has no size to ask for
    with path.open("rb") as stream:
        while piece := stream.read(2**24):
            pieces.append(piece)
            limits.check_bytes(sum(map(len, pieces)))
    return b"".join(pieces)


def _cube(path: Path, options: ReadOptions) -> list[Sheet]:
    from tailrisk.markets.formats.cubes import open_cube

    return [open_cube(path, options)]


def _folder_digest(store: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, store.rglob("*"))):
        with path.open("rb") as stream:
            digest.update(bytes(path.relative_to(store)) + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
