"""Workbooks as tables: xlsx, xlsb, xls and ods."""

from __future__ import annotations

import datetime
import io
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smchain.base.labels import listing
from smchain.base.phrases import option, pasteable
from smchain.errors import LogError
from smchain.reading.files.delimited import trim
from smchain.reading.files.formulas import cells_without_value, counts_from_1904
from smchain.reading.files.headers import column_names, find_header, header_score, read_header
from smchain.reading.files.sources import check_rows
from smchain.reading.notes import Notes
from smchain.reading.table import LogTable, cell_text, header_key

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

ALL_SHEETS = "all"
# A length shown as a time of day falls on the first days of the calendar: 36 h is noon on day 1.
_TO_1900 = datetime.datetime(1904, 1, 2) - datetime.datetime(1900, 1, 1)


def read_workbook(
    data: bytes, name: str, wanted: Sequence[Hashable], sheet: str | None, notes: Notes
) -> dict[str, LogTable]:
    """The sheets that hold the log, by title, as text cells."""
    import python_calamine

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = _choose_sheets(book, name, wanted, sheet, notes)
    except python_calamine.PasswordError:
        raise LogError(f"{name} has a password. Save it without one.") from None
    except python_calamine.CalamineError as error:
        raise LogError(f"Cannot read {name} as a workbook ({error}). Save it as xlsx or CSV.") from None
    tables = {each.name: _table(each, data, name, wanted, notes) for each in sheets}
    return {title: table for title, table in tables.items() if table is not None}


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, datetime.date):
        moment = cell if isinstance(cell, datetime.datetime) else datetime.datetime.combine(cell, datetime.time())
        return str(moment - _TO_1900 if (moment.year, moment.month) == (1904, 1) else moment)
    return cell_text(cell)


def _rows(sheet: CalamineSheet, most: int | None = None) -> list[list[str]]:
    return [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False, nrows=most)]


def _table(sheet: CalamineSheet, data: bytes, name: str, wanted: Sequence[Hashable], notes: Notes) -> LogTable | None:
    check_rows(sheet.height - 1, name)
    rows = _rows(sheet)
    _restore_errors(rows, data, sheet.name, name, notes)
    comments = [row for row in rows if row and row[0].lstrip().startswith("#") and not any(row[1:])]
    for row in comments:
        row[0] = ""
    notes.tally("comment_lines", len(comments), "Comment lines passed over in {source}", source=name)
    header = read_header(rows, wanted, name, notes)
    if header is None:
        return None
    merges = [(top, end) for top, end in sheet.merged_cell_ranges or [] if header.last_row < top[0] < end[0]]
    for (top, column), (bottom, _) in merges:  # An empty cell would be a hole, or an outage that never ends.
        for row in rows[top + 1 : bottom + 1]:
            if any(row) and column < len(row):
                row[column] = rows[top][column]
    notes.tally("merged_cells", len(merges), "Merged cells of {source}, repeated in each of their rows", source=name)
    # Cells beside a sheet's table are remarks, not a sign of a shifted row.
    width = max(position for position, cell in enumerate(header.cells) if cell.strip()) + 1
    frame = pd.DataFrame([row[:width] for row in rows[header.last_row + 1 :]], columns=range(width))
    lines = np.arange(len(frame)) + header.last_row + 2
    table = trim(frame, column_names(header.cells[:width]), lines, f"{name}, sheet {sheet.name!r}, row")
    table.from_1904 = [0] if counts_from_1904(data) else []
    return table


def _restore_errors(rows: list[list[str]], data: bytes, title: str, name: str, notes: Notes) -> None:
    """Put back the errors that the library reads as empty cells. A formula with no result is not known either."""
    cells = cells_without_value(data, title)
    for cell in cells:
        if cell.row < len(rows) and cell.column < len(rows[cell.row]):
            rows[cell.row][cell.column] = cell.error or "#N/A"
    if unworked := [cell.reference for cell in cells if cell.error is None]:
        notes.warn(
            "unevaluated_formulas",
            "{source} has formulas that were never worked out, as in {cell}, and they were read as #N/A. Open it "
            "in a spreadsheet program and save it.",
            details={"cell": unworked[0]},
            source=name,
        )


def _choose_sheets(
    book: CalamineWorkbook, name: str, wanted: Sequence[Hashable], title: str | None, notes: Notes
) -> list[CalamineSheet]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if title is not None:
        if named := [each.name for each in listed if header_key(each.name) == header_key(title)]:
            return [book.get_sheet_by_name(named[0])]
        if header_key(title) != ALL_SHEETS:
            raise LogError(f"{name} has no sheet {title!r}. Its sheets are {listing(each.name for each in listed)}.")
    sheets = {each.name: book.get_sheet_by_name(each.name) for each in listed}
    scores, headers = {}, {}
    for each, sheet in sheets.items():
        rows = _rows(sheet, 240)
        if (at := find_header(rows, wanted)) is not None:
            scores[each], headers[each] = header_score(rows[at], wanted), set(map(header_key, rows[at])) - {""}
    likely = [each for each, score in scores.items() if score > max(scores.values()) / 2] or list(scores)
    hidden = {each.name for each in listed if each.visible != SheetVisibleEnum.Visible}
    likely = [each for each in likely if each not in hidden] or likely
    if len(likely) > 1 and title is None:
        alike = all(headers[each] == headers[likely[0]] for each in likely)
        joining = (
            f" They have the same columns: {pasteable('sheet', ALL_SHEETS)} reads them as one log." if alike else ""
        )
        raise LogError(f"Which sheet of {name} is meant: {listing(likely)}? Name it with {option('sheet')}.{joining}")
    if len(scores) > len(likely):
        notes.add(
            "sheet_chosen",
            "Only sheet {sheet} of {source} was read; {--sheet} picks from {sheets}.",
            sheet=listing(likely),
            source=name,
            sheets=listing(scores),
        )
    return [sheets[each] for each in likely]
