"""Tables whose columns have types: pandas objects and Parquet files."""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tailrisk.errors import InputError
from tailrisk.markets import limits
from tailrisk.markets.formats.sheet import Column, Sheet
from tailrisk.markets.frames import UNNAMED


def read_pandas(data: pd.Series | pd.DataFrame, description: str = "") -> Sheet:
    frame = data.to_frame(UNNAMED if data.name is None else data.name) if isinstance(data, pd.Series) else data
    if frame.empty:
        raise InputError("it is empty: give at least one market with one date.")
    limits.check_table(*frame.shape)
    index, labels = frame.index, frame.columns
    levels = [] if isinstance(index, pd.RangeIndex) else [index.get_level_values(at) for at in range(index.nlevels)]
    header = [["" for _ in levels] + list(map(str, labels.get_level_values(at))) for at in range(labels.nlevels)]
    header[0][: len(levels)] = ["" if level.name is None else str(level.name) for level in levels]
    return Sheet(
        [_column(values) for values in [*levels, *(column for _, column in frame.items())]],
        np.arange(1, len(frame) + 1),
        description or f"pandas {type(data).__name__}",
        header=header,
        one_market_a_column=index.nlevels == 1 and (isinstance(data, pd.Series) or labels.names == ["market"]),
    )


def read_parquet(data: bytes) -> Sheet:
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(pa.BufferReader(data))
        limits.check_table(metadata.num_rows, metadata.num_columns)
        groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        declared = sum(group.total_byte_size for group in groups)
        limits.check_unpacked(max(declared, 8 * metadata.num_rows * metadata.num_columns), len(data))
        schema = metadata.schema.to_arrow_schema()
        flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
        # As dictionaries, so that one long text repeated in every row is counted before it is copied.
        table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat).read(flat, use_threads=False)
        limits.check_unpacked(sum(map(_text_bytes, table.columns)), len(data))
        frame = table.to_pandas(date_as_object=False, use_threads=False)
    except (pa.ArrowException, OSError, json.JSONDecodeError, UnicodeError, KeyError) as error:
        raise InputError(f"the Parquet file is damaged ({error}): write or copy it again.") from None
    return read_pandas(frame, "Parquet")


def _text_bytes(column: pa.ChunkedArray) -> int:
    coded = [chunk for chunk in column.chunks if pa.types.is_dictionary(chunk.type)]
    texts = [chunk for chunk in coded if chunk.type.value_type in (pa.string(), pa.large_string(), pa.binary())]
    return sum(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0 for chunk in texts)


def _column(values: pd.Series | pd.Index) -> Column:
    if values.dtype.kind in "fiu":
        return Column(numbers=values.to_numpy(dtype=np.float64, na_value=np.nan))
    codes, distinct = pd.factorize(values) if values.dtype != object else _factorize_objects(values)
    if isinstance(distinct, pd.PeriodIndex):
        distinct = distinct.to_timestamp(how="end").normalize()
    if isinstance(distinct, pd.DatetimeIndex):
        distinct = distinct.tz_localize(None)  # the local clock, not UTC
        cells = list(np.datetime_as_string(distinct.to_numpy(), "D" if distinct.is_normalized else "s"))
    else:
        cells = list(distinct)
    return Column.of([*cells, ""])[np.where(codes < 0, len(cells), codes)]


def _factorize_objects(values: pd.Series | pd.Index) -> tuple[np.ndarray, Any]:
    """Objects need not be hashable, so each stands for itself."""
    return np.where(pd.isna(values), -1, np.arange(len(values))), values.to_numpy()
