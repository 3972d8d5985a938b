"""Any source, or several, as one table."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells.dates import is_date
from smchain.reading.files.delimited import Usage, read_delimited
from smchain.reading.files.encodings import as_utf8
from smchain.reading.files.frames import as_frame, is_table, named_index_as_columns
from smchain.reading.files.json_tables import read_json
from smchain.reading.files.parquet import read_parquet
from smchain.reading.files.sources import check_rows, contents
from smchain.reading.files.workbooks import read_workbook
from smchain.reading.notes import Notes
from smchain.reading.options import Frame, Options, Source
from smchain.reading.table import LogTable, cell_text, header_key

FILE_COLUMN, SHEET_COLUMN = "file", "sheet"
_RULE = re.compile(r"[:+]?[-=_+ ]{3,}:?|[\[(]?[-–][\])]?")
_FOOTER = re.compile(
    r"\(?\d+ (rows?|records?)\b.*|((report )?(generated|printed|exported)|end of report|page \d+ of)\b.*|```",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average):?", re.IGNORECASE)


def load_table(
    source: Source,
    wanted: Sequence[Hashable],
    usage: Usage,
    options: Options,
    notes: Notes,
    sheet: str | None,
) -> LogTable:
    """Read `source`. The columns `wanted` help to find the header; `usage` speeds up parsing."""
    is_records = isinstance(source, list) and all(isinstance(row, Mapping) for row in source)
    sources = source if isinstance(source, list | tuple) and not is_records else [source]
    tables, names = [], []
    for position, each in enumerate(sources, start=1):
        if is_table(each) or isinstance(each, Mapping | list):
            names.append(f"table {position}")
            if isinstance(each, pd.Series) and _may_be_timed(each.index) and options.layout is None:
                raise LogError(
                    "The Series has numbers for an index. If they are times, name it, as in rename_axis('time'). "
                    f"If each row is a step, give {option('layout', 'sequence')}."
                )
            tables.append(_from_frame(each, f"table {position}, row" if len(sources) > 1 else "row"))
            continue
        for name, data in contents(each, notes):
            table = _from_bytes(data, name, wanted, usage, options.encoding, sheet, notes)
            if table is None:
                raise LogError(f"The log is empty: {name} has no header and no rows.")
            names.append(name if name not in names else f"{name} ({position})")
            tables.append(table)
    if not tables:
        raise LogError("The log is empty: no file was given, or the archive holds none.")
    return tables[0] if len(tables) == 1 else _join(tables, names, FILE_COLUMN)


def _may_be_timed(index: pd.Index) -> bool:
    """Whether an index with no name rises, but not as row numbers do."""
    if index.name is not None or index.dtype.kind not in "iuf":
        return False
    return index.is_monotonic_increasing and bool((np.diff(index) != 1).any())


def _from_frame(source: Frame, place: str) -> LogTable:
    try:
        frame = as_frame(source)
    except (TypeError, ValueError) as error:
        raise LogError(f"Cannot make a table of the log: {error}") from None
    check_rows(len(frame), "The table")
    lines = frame.index.to_numpy() if frame.index.dtype.kind == "i" else np.arange(len(frame))
    table = LogTable(named_index_as_columns(frame), lines, [place], from_file=False)
    # An empty row of a single column is a missing state.
    return table.keep(table.frame.notna().any(axis=1).to_numpy()) if table.frame.shape[1] > 1 else table


def _from_bytes(
    data: bytes,
    name: str,
    wanted: Sequence[Hashable],
    usage: Usage,
    encoding: str | None,
    sheet: str | None,
    notes: Notes,
) -> LogTable | None:
    if data.startswith((b"PAR1\x15", b"PAR1\x19")) or data[:4] == data[-4:] == b"PAR1":
        return _rows_only(read_parquet(data, name), notes)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheets = read_workbook(data, name, wanted, sheet, notes)
        tables = [_rows_only(table, notes) for table in sheets.values()]
        return _join(tables, list(sheets), SHEET_COLUMN) if len(tables) > 1 else next(iter(tables), None)
    table = _from_text(data, name, wanted, usage, encoding, notes)
    return None if table is None else _rows_only(table, notes)


def _from_text(
    data: bytes, name: str, wanted: Sequence[Hashable], usage: Usage, encoding: str | None, notes: Notes
) -> LogTable | None:
    data = as_utf8(data, name, encoding, notes)
    if re.match(rb"\s*<(\?xml|!doctype|html|table)", data, re.IGNORECASE):
        raise LogError(f"{name} is a web page or XML, whatever its name says. Save it as xlsx or CSV.")
    if start := re.match(rb'\s*(?:(?:#|//)[^\n]*\n\s*)*(?=\{\s*["}]|\[\s*[\[{\]"])', data):
        return read_json(b"\n" * start[0].count(b"\n") + data[start.end() :], name, notes)
    if re.search(rb'\n\{\s*"', data[:4096]):  # JSON Lines under a title, which the JSON reader will point at
        return read_json(data, name, notes)
    return read_delimited(data, name, wanted, usage, notes)


def _rows_only(table: LogTable, notes: Notes) -> LogTable:
    return _without_total(_without_rules_and_footers(_without_repeated_headers(table, notes), notes), notes)


def _without_repeated_headers(table: LogTable, notes: Notes) -> LogTable:
    """Files joined end to end repeat their header."""
    if table.frame.shape[1] < 2 or any(dtype.kind in "fM" for dtype in table.frame.dtypes):
        return table
    rows = np.flatnonzero(table.frame.iloc[:, 0].isin(table.frame.columns[:1]))
    if not len(rows):
        return table
    for name, cells in table.frame.items():
        rows = rows[cells.iloc[rows].isin([name]).to_numpy()]
    notes.tally("repeated_headers", len(rows), "Repeats of the header passed over")
    kept = np.ones(len(table), dtype=bool)
    kept[rows] = False
    return table.keep(kept)


def _without_rules_and_footers(table: LogTable, notes: Notes) -> LogTable:
    """Database shells underline the header and count the rows; reports sign off with a line of text."""
    if len(table) < 2 or table.frame.shape[1] < 2:
        return table

    def filled(row: int) -> list[str]:
        return [text for cell in table.frame.iloc[row] if (text := cell_text(cell).strip())]

    kept = np.ones(len(table), dtype=bool)
    kept[0] = not (len(filled(0)) > 1 and all(map(_RULE.fullmatch, filled(0))))
    for row in range(len(table) - 1, 0, -1):
        if len(filled(row)) != 1 or not _FOOTER.fullmatch(filled(row)[0]):
            break
        kept[row] = False
    notes.tally("rules_and_footers", len(kept) - np.count_nonzero(kept), "Rules and footers passed over")
    return table.keep(kept)


def _without_total(table: LogTable, notes: Notes) -> LogTable:
    """A spreadsheet may end in a row of totals."""
    if len(table) < 2 or table.frame.shape[1] < 2:
        return table
    first, *others = (cell_text(cell).strip() for cell in table.frame.iloc[-1])
    if not _TOTAL.fullmatch(first) or any(map(is_date, others)) or table.frame.iloc[-2, 0] == first:
        return table
    notes.add(
        "total_row",
        "The row of totals was passed over: {row}.",
        details={"row": table.cite(len(table) - 1, table.frame.columns[:1])},
    )
    return table.keep(np.arange(len(table)) < len(table) - 1)


def _join(tables: list[LogTable], names: list[str], column: str) -> LogTable:
    """Several tables as one, with the name of each row's table in an added `column`."""
    check_rows(sum(map(len, tables)), "The whole log")
    spellings: dict[str, Hashable] = {}
    frames = [table.frame.rename(columns=lambda name: spellings.setdefault(header_key(name), name)) for table in tables]
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    # A column that one file lacks would read as outages never repaired, or as holes.
    shared = [name for name in frames[0].columns if all(name in frame.columns for frame in frames)]
    partial = {
        name: source
        for name in spellings.values()
        for table, source in zip(tables, names, strict=True)
        if name not in shared and len(table) and table.find(name) is None
    }
    columns = {}
    for name in shared:
        parts = [frame[name] for frame in frames]
        if len({str(part.dtype) for part in parts}) > 1 and any(table.from_file for table in tables):
            parts = [part.astype(object).map(cell_text) for part in parts]
        columns[name] = pd.concat(parts, ignore_index=True)
    sources = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    if column not in spellings:
        columns[column] = pd.Series(pd.Categorical.from_codes(sources, names))
    offsets = np.cumsum([0, *map(len, tables)])
    earlier = np.cumsum([0, *(len(table.places) for table in tables)]).tolist()
    return LogTable(
        pd.DataFrame(columns),
        np.concatenate([table.lines for table in tables]),
        [place for table in tables for place in table.places],
        np.concatenate([table.sources + at for table, at in zip(tables, earlier, strict=False)]),
        from_file=any(table.from_file for table in tables),
        semicolons=any(table.semicolons for table in tables),
        overflow=np.concatenate([table.overflow + at for table, at in zip(tables, offsets, strict=False)]),
        partial=partial,
        from_1904=[at + each for table, at in zip(tables, earlier, strict=False) for each in table.from_1904],
    )
