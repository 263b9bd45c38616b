"""Sources whose columns already have names and types: DataFrames and Parquet files."""

import hashlib
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from models.errors import InputError
from monitor.inputs import limits
from monitor.inputs.reader.cells import Body, Column, cell_text


def frame_body(frame: pd.DataFrame) -> Body:
    """The frame's columns and its named index levels. The frame is left as it is."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    series = [frame.index.get_level_values(name) for name in levels] + [values for _, values in frame.items()]
    return _body(
        "The DataFrame", [*levels, *frame.columns], [_from_pandas(values) for values in series], len(frame)
    )


def frame_hash(frame: pd.DataFrame) -> str:
    try:
        hashes = pd.util.hash_pandas_object(frame)
    except (TypeError, UnicodeError):  # cells such as lists
        hashes = pd.util.hash_pandas_object(frame.map(ascii))
    digest = hashlib.sha256(ascii(list(frame.columns)).encode())
    digest.update(np.ascontiguousarray(hashes).data)
    return digest.hexdigest()


def parquet_body(data: bytes, name: str) -> Body:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_size(name, about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.check_limit(
            name, unpacked, limits.UNPACKED_BYTES, "bytes when unpacked", "Leave out some columns."
        )
        table = file.read()
        table.validate(full=True)
        columns = [_from_arrow(column) or _from_objects(column.to_pylist()) for column in table.columns]
        return _body(name, table.column_names, columns, len(table))
    except (pa.ArrowException, OSError, UnicodeError, OverflowError):
        raise InputError(f"{name} is damaged, or is not a Parquet file. Export it again.") from None


def check_size(name: str, rows: int, columns: int) -> None:
    limits.check_limit(name, rows, limits.ROWS, "rows", "Split it, or group the data.")
    limits.check_limit(name, columns, limits.COLUMNS, "columns", "Leave out those that are not needed.")


def _body(name: str, headers: list, columns: list[pa.Array | Column], count: int) -> Body:
    if not columns:
        raise InputError(f"{name} has no columns. Check how it was made.")
    labels = tuple(str(header).strip() for header in headers)
    return Body(labels, columns, np.arange(1, count + 1), np.zeros(count, bool), ["rows counted from 1"])


def _from_pandas(values: pd.Series | pd.Index) -> pa.Array | Column:
    if not isinstance(values.dtype, pd.PeriodDtype):
        with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
            if column := _from_arrow(pa.array(values, from_pandas=True)):
                return column
    cells = values.to_numpy(object, copy=True)
    cells[values.isna()] = None
    return _from_objects(cells.tolist())


def _from_objects(values: list) -> Column:
    return Column.from_cells([cell_text(value) for value in values])


def _from_arrow(values: pa.Array | pa.ChunkedArray) -> pa.Array | None:
    """The values in a type that Arrow can write as text, if there is one."""
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    kind = values.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return values.cast(pa.date32(), safe=False)  # the day in the column's own time zone
    plain = (pa.types.is_integer, pa.types.is_float32, pa.types.is_float64, pa.types.is_boolean)
    texts = (pa.types.is_string, pa.types.is_large_string)
    return values if any(test(kind) for test in plain + texts) else None
