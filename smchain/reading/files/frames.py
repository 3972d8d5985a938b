"""Tables in memory, of any library, as pandas frames whose types the reader knows."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import pandas as pd

from smchain.reading.files.headers import column_names

if TYPE_CHECKING:
    import pyarrow


def is_table(source: object) -> bool:
    """Whether this is a table or a column of pandas, Polars, Arrow or the like, rather than a file."""
    is_lazy = "polars" in sys.modules and isinstance(source, sys.modules["polars"].LazyFrame)
    return is_lazy or isinstance(source, pd.DataFrame | pd.Series) or hasattr(source, "__arrow_c_stream__")


def as_frame(source: Any) -> pd.DataFrame:
    """A table of any library, a column of states, columns by name, or records."""
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "state")
    elif is_table(source) and not isinstance(source, pd.DataFrame):
        source = _from_other_library(source)
    frame = pd.DataFrame(source)
    if isinstance(frame.columns, pd.MultiIndex):
        levels = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
        telling = [level for level in levels if level.nunique() > 1] or levels[-1:]
        parts = (
            [str(part) for part in name if not str(part).startswith("Unnamed: ")] for name in zip(*telling, strict=True)
        )
        frame = frame.set_axis([" ".join(name).strip() for name in parts], axis=1)
    for position, kind in enumerate(frame.dtypes):
        if isinstance(kind, pd.ArrowDtype | pd.SparseDtype | pd.PeriodDtype):
            frame = frame.copy(deep=False)
            frame.isetitem(position, _plain(frame.iloc[:, position]).array)
    return frame


def _plain(cells: pd.Series) -> pd.Series:
    if isinstance(cells.dtype, pd.SparseDtype):
        return cells.sparse.to_dense()
    if isinstance(cells.dtype, pd.PeriodDtype):
        return cells.dt.to_timestamp()
    import pyarrow

    return from_arrow(pyarrow.table({"cells": cells.array.__arrow_array__()})).iloc[:, 0]


def _from_other_library(source: Any) -> pd.DataFrame:
    import narwhals.stable.v1 as narwhals

    table = narwhals.from_native(source, allow_series=True, pass_through=True)
    if isinstance(table, narwhals.Series):
        table = table.alias(table.name or "state").to_frame()
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if find_spec("pyarrow"):
        import pyarrow

        return from_arrow(pyarrow.table(table))
    columns = table.to_dict(as_series=False)
    return pd.DataFrame(
        {name: pd.array(cells) if table[name].dtype.is_integer() else cells for name, cells in columns.items()}
    )


def from_arrow(table: pyarrow.Table) -> pd.DataFrame:
    """Dates become timestamps. Whole numbers stay whole beside a null, as floats would merge large ids."""
    import pyarrow

    table = table.flatten()
    nullable = {}
    for position, column in enumerate(table.columns):
        if pyarrow.types.is_string_view(column.type):
            table = table.set_column(position, table.column_names[position], column.cast(pyarrow.large_string()))
        elif column.null_count and column.type in (pyarrow.int64(), pyarrow.uint64()):
            nullable[column.type] = pd.Int64Dtype() if column.type == pyarrow.int64() else pd.UInt64Dtype()
    return as_frame(table.to_pandas(date_as_object=False, types_mapper=nullable.get))


def named_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with a plain index. A named index, or one of times, becomes columns."""
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    return frame if frame.columns.is_unique else frame.set_axis(column_names(list(map(str, frame.columns))), axis=1)
