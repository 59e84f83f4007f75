"""Many windows of data, without a copy of each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tailrisk.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class Windows:
    """Window i is `data[offsets[i]:][:lengths[i]]`."""

    data: Floats
    offsets: Integers
    lengths: Integers

    def __post_init__(self) -> None:
        if not (self.data.ndim == 1 and self.data.dtype == np.float64 and self.data.flags.c_contiguous):
            raise ValueError("compiled code needs the data as one contiguous run of doubles")
        # A short window's lane idles on as far as the longest, and compiled code checks no bounds.
        if len(self) and (self.offsets.min() < 0 or self.offsets.max() + self.lengths.max() > len(self.data)):
            raise ValueError("a window reaches outside its data")

    @classmethod
    def of_rows(cls, rows: Floats, lengths: Integers | None = None) -> Windows:
        """The first `lengths` entries of each row of a matrix; by default all."""
        count, width = rows.shape
        lengths = np.full(count, width) if lengths is None else lengths
        return cls(np.ascontiguousarray(rows, dtype=np.float64).reshape(-1), np.arange(count) * width, lengths)

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, index: int | np.integer) -> Floats:
        return self.data[self.offsets[index] :][: self.lengths[index]]

    def take(self, which: Integers | Booleans) -> Windows:
        return Windows(self.data, self.offsets[which], self.lengths[which])

    def without_first(self, count: int) -> Windows:
        return Windows(self.data, self.offsets + count, self.lengths - count) if count else self
