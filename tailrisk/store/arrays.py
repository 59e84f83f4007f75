"""One Zarr 3 array on disk: its metadata, and reading and writing it by chunks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailrisk.arrays import Integers
from tailrisk.store import chunks

Position = tuple[int, ...]  # of a chunk in an array's grid of chunks

_FILL_BY_KIND = {"f": np.nan, "O": "", "b": False, "i": 0, "u": 0}


@dataclass(frozen=True)
class ArraySpec:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> Self:
        return cls(
            dims=tuple(metadata["dimension_names"]),
            shape=tuple(metadata["shape"]),
            chunk_shape=tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            dtype=np.dtype(object if metadata["data_type"] == "string" else metadata["data_type"]),
            attrs=metadata["attributes"],
        )

    def metadata(self) -> dict[str, Any]:
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": "string" if self.dtype.hasobject else self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunk_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "NaN" if self.dtype.kind == "f" else _FILL_BY_KIND[self.dtype.kind],
            "codecs": chunks.codecs(self.dtype),
            "attributes": dict(self.attrs),
            "dimension_names": self.dims,
        }


def blank(shape: Sequence[int], dtype: np.dtype[Any]) -> NDArray[Any]:
    """An array that holds nothing yet: NaN, zero or empty text."""
    return np.full(shape, _FILL_BY_KIND[dtype.kind], dtype)


def chunk_path(array_folder: str, position: Position) -> str:
    return f"{array_folder}/c/{'/'.join(map(str, position))}"


@dataclass(frozen=True)
class StoredArray:
    folder: str
    spec: ArraySpec

    def write(self, values: ArrayLike, row: int = 0) -> None:
        """Write an array that is a single chunk, or one market's row of an array that has a chunk for each."""
        content = np.asarray(values, self.spec.dtype)
        if content.size:
            position = (row,) + (0,) * (len(self.spec.dims) - 1)
            chunks.save(chunk_path(self.folder, position), chunks.encode(content.reshape(self.spec.chunk_shape)))

    def read(self, indices: Sequence[Integers], is_written: Callable[[Position], bool]) -> NDArray[Any]:
        """The values at the outer product of `indices`. A chunk that `is_written` has to be there."""
        dtype, chunk_shape = self.spec.dtype, self.spec.chunk_shape
        values = blank([len(axis) for axis in indices], dtype)
        for parts in product(*map(_split, indices, chunk_shape)):
            position, within, target = zip(*parts, strict=True)
            if is_written(position):
                chunk = chunks.decode(chunks.load(chunk_path(self.folder, position)), dtype).reshape(chunk_shape)
                for axis, picked in enumerate(within):
                    if picked is not None:
                        chunk = chunk.take(picked, axis)
                values[target] = chunk
        return values


def _split(indices: Integers, size: int) -> list[tuple[int, Integers | None, slice]]:
    """For each chunk along one axis: its number, what to take from it (None for all), and where that goes."""
    numbers, offsets = np.divmod(indices, size)
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(indices)]
    everything = np.arange(size).tobytes()
    return [
        (int(numbers[start]), None if picked.tobytes() == everything else picked, slice(start, stop))
        for start, stop in pairwise(edges)
        if len(picked := offsets[start:stop])
    ]
