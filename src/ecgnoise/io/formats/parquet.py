"""Parquet tables, opened by pyarrow: a column for each lead, as in text."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io import limits
from ecgnoise.io.contents import Contents
from ecgnoise.io.formats import need
from ecgnoise.io.formats.text.table import STAMP, Clock
from ecgnoise.io.formats.variables import Column, from_table
from ecgnoise.io.long_form import MOST_LABELS
from ecgnoise.io.timing import is_clock, may_be_counter


def read_parquet(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    arrow, parquet = (need(module, path, "a Parquet file") for module in ("pyarrow", "pyarrow.parquet"))
    try:
        with path.open("rb") as file:
            if (
                file.read(4) == b"PAR1"
                and file.seek(-4, os.SEEK_END) >= 0
                and not file.read().startswith(b"PAR")
            ):
                raise limits.nothing_left(path, "Parquet describes its columns at its end")
            source = parquet.ParquetFile(file)
            groups = [source.metadata.row_group(at) for at in range(source.metadata.num_row_groups)]
            limits.check_shape(path, source.metadata.num_columns, source.metadata.num_rows)
            # Not by each column's own metadata: if that is damaged, asking for it ends the process.
            limits.check_unpacked(path, sum(group.total_byte_size for group in groups), 8 * limits.MAX_VALUES)
            rows = source.metadata.num_rows
            if rows > 1 and any(map(arrow.types.is_list, source.schema_arrow.types)):
                raise EcgNoiseError(
                    f"{path} holds a list of values in each of its {rows:,} rows: save one record in each "
                    "file, with one sample in each row."
                )
            table = source.read(use_threads=False)
        columns = [_column(arrow, *pair) for pair in zip(table.column_names, table.columns, strict=True)]
    except (EcgNoiseError, MemoryError):
        raise
    except Exception as error:
        raise EcgNoiseError(f"{path} is not a sound Parquet file: save or copy it again.") from error
    return from_table(path, columns, _settings(table.schema.metadata or {}), wanted, partial)


def _column(arrow: Any, title: str, column: Any) -> Column:
    """Return a column's title and its numbers, times or labels; None if it holds anything else."""
    types, kind = arrow.types, column.type
    if title.startswith("__index_level_"):  # pandas' own titles. It puts the index behind the columns.
        head = np.asarray(column[:5000], np.float64) if types.is_integer(kind) else np.empty(0)
        title = "index" if len(head) and (may_be_counter(head) or not is_clock(head)) else ""
    title = "" if title.isdecimal() else title
    if types.is_dictionary(kind):
        return _column(arrow, title, column.cast(kind.value_type))
    if types.is_list(kind) and len(column) == 1:
        return _column(arrow, title, column[0].values)
    if types.is_timestamp(kind) or types.is_duration(kind) or types.is_time64(kind):
        ticks = column.cast(arrow.int64())
        first = ticks.drop_null()[0].as_py() if len(ticks) > ticks.null_count else 0
        # Counted from the first, since float64 has too few digits for nanoseconds since 1970.
        since = (np.asarray(ticks.fill_null(first)) - first).astype(np.float64)
        return f"time [{kind.unit}]", np.where(np.asarray(ticks.is_null()), np.nan, since)
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return title, np.asarray(column.cast(arrow.float64(), safe=False))
    if (types.is_string(kind) or types.is_large_string(kind)) and ":" in str(column[:1].to_pylist()):
        stamps = np.array([(cell or "").encode() for cell in column.to_pylist()], STAMP)
        if np.isfinite(seconds := Clock().seconds(stamps)).mean() > 0.9:
            return "time [s]", seconds
    if (types.is_string(kind) or types.is_large_string(kind)) and len(column.unique()) <= MOST_LABELS:
        encoded = column.fill_null("").dictionary_encode()
        encoded = encoded.combine_chunks() if isinstance(encoded, arrow.ChunkedArray) else encoded
        return title, np.array(encoded.dictionary.to_pylist(), object)[np.asarray(encoded.indices)]
    return title, None


def _settings(metadata: dict[bytes, bytes]) -> dict[str, np.ndarray]:
    """Return the file's own keys and values, and those of pandas' `DataFrame.attrs`."""
    found: dict[str, Any] = {
        key.decode("latin-1"): text.decode(errors="replace") for key, text in metadata.items()
    }
    with suppress(ValueError, TypeError, RecursionError):
        found |= json.loads(found.get("PANDAS_ATTRS", "{}"))
    return {
        str(key): np.asarray(value) for key, value in found.items() if isinstance(value, str | float | int)
    }
