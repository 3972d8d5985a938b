"""Workbooks, JSON and Parquet as tables."""

from __future__ import annotations

import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smchain.base.labels import listing
from smchain.base.phrases import option
from smchain.errors import LogError, SmchainError
from smchain.reading.files.delimited import check_rows, column_names, find_header, header_score, trim
from smchain.reading.files.sources import check_bytes
from smchain.reading.notes import Notes
from smchain.reading.table import LogTable, cell_text, header_key

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_MERGED_DOWN = re.compile(rb'mergeCell ref="[A-Z]+(\d+):[A-Z]+(?!\1")')
_UNWORKED = re.compile(rb'(?<!t="str")><f>[^<]*</f>(<v ?/>|<v></v>|</c>)')


def read_workbook(
    data: bytes, name: str, wanted: Sequence[Hashable], sheet: str | None, notes: Notes
) -> LogTable | None:
    """The sheet of an xlsx file that holds the log, as text cells."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _choose_sheet(book, name, wanted, sheet, notes)
            rows = [] if chosen is None else _rows(chosen)
            if chosen is not None and _has_merged_or_unworked_cells(data):
                _complete(rows, openpyxl.load_workbook(io.BytesIO(data))[chosen.title], data, name, notes)
    except SmchainError:
        raise
    except Exception as error:  # openpyxl has no exception of its own for a damaged file.
        raise LogError(f"Cannot read {name} as an xlsx workbook ({error}). Save it as xlsx or CSV.") from None
    check_rows(len(rows) - 1, name)
    comments = [row for row in rows if row and row[0].lstrip().startswith("#") and not any(row[1:])]
    for row in comments:
        row.clear()
    notes.tally("comment_lines", len(comments), "Comment lines passed over in {source}", source=name)
    at = find_header(rows, wanted)
    if at is None:
        return None
    notes.tally("title_rows", sum(map(any, rows[:at])), "Title rows above the header of {source}", source=name)
    assert chosen is not None
    # Cells beside a sheet's table are remarks, not a sign of a shifted row.
    width = max(position for position, cell in enumerate(rows[at]) if cell.strip()) + 1
    frame = pd.DataFrame([(row + [""] * width)[:width] for row in rows[at + 1 :]], columns=range(width))
    lines = np.arange(len(frame)) + at + 2
    return trim(frame, column_names(rows[at][:width]), lines, f"{name}, sheet {chosen.title!r}, row")


def _rows(sheet: Worksheet, most: int | None = None) -> list[list[str]]:
    sheet.reset_dimensions()  # Some programs write a wrong size.
    return [[cell_text(cell) for cell in row] for row in itertools.islice(sheet.values, most)]


def _has_merged_or_unworked_cells(data: bytes) -> bool:
    """Whether any sheet has cells merged downwards or a formula with no result. The quick reader shows neither."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = (archive.read(member) for member in archive.namelist() if "worksheets/" in member)
        return any(_MERGED_DOWN.search(sheet) or _UNWORKED.search(sheet) for sheet in sheets)


def _complete(rows: list[list[str]], sheet: Worksheet, data: bytes, name: str, notes: Notes) -> None:
    """Repeat a merged cell in each of its rows. An empty cell would be a hole, or an outage that never ends."""
    import openpyxl

    results = openpyxl.load_workbook(io.BytesIO(data), data_only=True)[sheet.title]
    for cell in itertools.chain.from_iterable(sheet.iter_rows()):
        if cell.data_type == "f" and (result := results[cell.coordinate]).value is None and result.data_type == "n":
            notes.warn(
                "unevaluated_formulas",
                "{source} has formulas that were never worked out, as in {cell}, and they were read as empty. Open it "
                "in a spreadsheet program and save it.",
                details={"cell": cell.coordinate},
                source=name,
            )
            break
    header = find_header(rows, []) or 0
    merges = [each for each in sheet.merged_cells.ranges if header + 1 < each.min_row < each.max_row]
    for merge in merges:
        column = merge.min_col - 1
        for row in rows[merge.min_row : merge.max_row]:
            if any(row):
                row += [""] * (column + 1 - len(row))
                row[column] = cell_text(results.cell(merge.min_row, merge.min_col).value)
    notes.tally("merged_cells", len(merges), "Merged cells of {source}, repeated in each of their rows", source=name)


def _choose_sheet(
    book: Workbook, name: str, wanted: Sequence[Hashable], title: str | None, notes: Notes
) -> Worksheet | None:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if title is not None:
        for each, sheet in sheets.items():
            if header_key(each) == header_key(title):
                return sheet
        raise LogError(f"{name} has no sheet {title!r}. Its sheets are {listing(sheets)}.")
    scores = {}
    for each, sheet in sheets.items():
        rows = _rows(sheet, 240)
        if (at := find_header(rows, wanted)) is not None:
            scores[each] = header_score(rows[at], wanted)
    likely = [each for each, score in scores.items() if score > max(scores.values()) / 2] or list(scores)
    if len(likely) > 1:
        raise LogError(f"Which sheet of {name} is meant: {listing(likely)}? Name it with {option('sheet')}.")
    if len(scores) > 1:
        notes.add(
            "sheet_chosen",
            "Only sheet {sheet!r} of {source} was read; {--sheet} picks from {sheets}.",
            sheet=likely[0],
            source=name,
            sheets=listing(scores),
        )
    return sheets[likely[0]] if likely else None


def read_json(data: bytes, name: str, notes: Notes) -> LogTable:
    """Records, columns or JSON Lines as text cells. Nested fields become columns such as `fault.kind`."""
    text = data.decode()
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None, strict=False)
    lines = None
    try:
        try:
            records = _records(decoder.decode(text), name, notes)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            records, lines = _json_lines(text, decoder)
    except json.JSONDecodeError as error:
        raise LogError(f"{name}, line {error.lineno}: this is not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise LogError(f"{name} is nested too deeply to be a log.") from None
    check_rows(len(records), name)
    if not all(isinstance(record, dict) for record in records):
        raise LogError(f"{name} must hold a list of objects, one for each row of the log.")
    spellings: dict[str, str] = {}
    columns: dict[str, list[str]] = {}
    for position, record in enumerate(records):
        for key, value in _flatten(record):
            if key not in spellings:
                twins = (known for known in columns if header_key(known) == header_key(key) and known not in record)
                spellings[key] = next(twins, key)
                columns.setdefault(spellings[key], [""] * len(records))
            columns[spellings[key]][position] = cell_text(value)
    frame = pd.DataFrame(dict(enumerate(columns.values())))
    place = f"{name}, {'line' if lines else 'record'}"
    return trim(frame, column_names(list(columns)), np.array(lines or range(1, len(frame) + 1)), place)


def _json_lines(text: str, decoder: json.JSONDecoder) -> tuple[list[Any], list[int]]:
    records, lines = [], []
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() and not line.lstrip().startswith(("#", "//")):
            try:
                records.append(decoder.decode(line))
            except json.JSONDecodeError as error:
                error.lineno = number
                raise
            lines.append(number)
    return records, lines


def _flatten(record: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    cells = []
    for key, value in record.items():
        cells += _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
    return cells


def _records(document: list[Any] | dict[str, Any], name: str, notes: Notes) -> list[Any]:
    """The rows of a document, in any of the arrangements that pandas and web services write."""
    if isinstance(document, list):
        if document and all(isinstance(row, list) and len(row) == len(document[0]) for row in document):
            return [dict(zip(map(cell_text, document[0]), row, strict=True)) for row in document[1:]]
        return document
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _records([document["columns"], *document["data"]], name, notes)
    tables = [key for key, rows in document.items() if isinstance(rows, list) and rows and isinstance(rows[0], dict)]
    if len(tables) > 1:
        raise LogError(f"{name} holds several tables ({listing(tables)}). Save the log alone.")
    if tables:
        notes.add(
            "json_field", "The rows of {source} were taken from its field {field!r}.", source=name, field=tables[0]
        )
        return document[tables[0]]
    if values and all(isinstance(column, list) and len(column) == len(values[0]) for column in values):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if values and all(isinstance(column, dict) for column in values):
        if all(key.isdigit() for key in document):
            return values
        if all(key.isdigit() for key in values[0]):
            return [{key: column.get(row) for key, column in document.items()} for row in values[0]]
        if len(values) == 1:
            return _records(values[0], name, notes)
    return [document]


def read_parquet(data: bytes, name: str) -> LogTable:
    """A Parquet file, with the types that it stores."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise LogError(f"Reading {name} needs pyarrow: pip install 'smchain[parquet]'.") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        check_rows(file.metadata.num_rows, name)
        check_bytes(sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups)), name)
        frame = named_index_as_columns(file.read().flatten().to_pandas())
    except (pyarrow.ArrowException, OSError) as error:
        raise LogError(f"Cannot read {name} as Parquet: {error}") from None
    return LogTable(frame, np.arange(1, len(frame) + 1), [f"{name}, row"])


def named_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with a plain index. A named index, or one of times, becomes columns."""
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    return frame if frame.columns.is_unique else frame.set_axis(column_names(list(map(str, frame.columns))), axis=1)
