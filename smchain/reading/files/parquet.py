"""Parquet files as tables."""

from __future__ import annotations

import io

import numpy as np

from smchain.errors import LogError
from smchain.reading.files.frames import from_arrow, named_index_as_columns
from smchain.reading.files.sources import check_bytes, check_rows
from smchain.reading.table import LogTable


def read_parquet(data: bytes, name: str) -> LogTable:
    """A Parquet file, with the types that it stores."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise LogError(f"Reading {name} needs pyarrow: pip install 'smchain[parquet]'.") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit="us")  # ns would wrap
        check_rows(file.metadata.num_rows, name)
        check_bytes(sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups)), name)
        frame = named_index_as_columns(from_arrow(file.read()))
    except (pyarrow.ArrowException, OSError) as error:
        raise LogError(f"Cannot read {name} as Parquet: {error}") from None
    return LogTable(frame, np.arange(1, len(frame) + 1), [f"{name}, row"])
