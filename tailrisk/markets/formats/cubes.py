"""xarray objects, Zarr stores and NetCDF files."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from tailrisk.errors import InputError, suggest
from tailrisk.markets import limits
from tailrisk.markets.formats.sheet import Sheet
from tailrisk.markets.formats.typed import read_pandas
from tailrisk.markets.frames import from_xarray
from tailrisk.markets.options import ReadOptions, option
from tailrisk.markets.vocabulary import field_of, wanted_fields

_ZARR_METADATA = ("zarr.json", ".zarray", ".zmetadata")


def open_cube(path: Path, options: ReadOptions) -> Sheet:
    kind = "Zarr" if path.is_dir() else "NetCDF"
    try:
        groups = _open_groups(path)
        try:
            cube = groups.get("/cube", groups["/"])  # where a results folder keeps its prices
            stored = sum(file.stat().st_size for file in (path, *path.rglob("*")))
            limits.check_unpacked(max((variable.nbytes for variable in cube.variables.values()), default=0), stored)
            return read_xarray(xr.decode_cf(cube), options, kind)
        finally:
            for group in groups.values():
                group.close()
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, IndexError) as error:
        raise InputError(f"it cannot be opened as {kind} ({error}): write or copy it again.") from None


def read_xarray(data: xr.DataArray | xr.Dataset | xr.DataTree, options: ReadOptions, kind: str = "xarray") -> Sheet:
    if isinstance(data, xr.DataTree):
        data = data.children.get("cube", data).to_dataset()
    if isinstance(data, xr.Dataset):
        if all(variable.ndim <= 1 for variable in data.data_vars.values()) and len(data.dims) == 1:
            return read_pandas(data.to_dataframe().rename(columns={"market": "ticker"}), kind)
        data = data[_variable(data, options)]
    limits.check_table(data.size // max(min(data.shape, default=1), 1), min(data.shape, default=1))
    table = from_xarray(data)
    if data.ndim == 1:
        return read_pandas(table, kind)
    sheet = read_pandas(
        table.rename_axis(columns="market"), kind if data.name is None else f"{kind}, variable '{data.name}'"
    )
    sheet.variable = str(data.name or "")
    return sheet


def _open_groups(path: Path) -> dict[str, xr.Dataset]:
    # No index is built, and so nothing is loaded, before the sizes have been checked.
    lazily: dict[str, Any] = {"create_default_indexes": False, "decode_times": False}
    if path.is_dir():
        _check_no_pickles(path)
        return xr.open_groups(path, engine="zarr", consolidated=False, **lazily)
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    if classic:
        return {"/": xr.open_dataset(path, engine="scipy", **lazily)}
    return xr.open_groups(path, engine="h5netcdf", **lazily)


def _variable(cube: xr.Dataset, options: ReadOptions) -> str:
    names = [str(name) for name, variable in cube.data_vars.items() if variable.ndim == 2]
    if not names:
        raise InputError("it has no variable over dates and markets: save the prices as one.")
    asked = [name for name in names if name in options.price_columns]
    known = [name for field in wanted_fields(options.returns) for name in names if field_of(name) == field]
    if not (asked or known or len(names) == 1):
        raise InputError(f"name the variable that holds the prices with {option('price_column')}: {suggest('', names)}")
    return (asked or known or names)[0]


def _check_no_pickles(store: Path) -> None:
    """Zarr would run the code in a pickled array on opening it."""
    for path in store.rglob("*"):
        if path.name in _ZARR_METADATA and 'pickle"' in json.dumps(json.loads(path.read_bytes())).lower():
            raise InputError("it holds pickled objects, which are not safe to open: save its labels as strings.")
