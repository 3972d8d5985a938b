"""CSV and its relatives: finding the delimiter and the header among titles and comments."""

from __future__ import annotations

import csv
import io
import itertools
import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smchain.errors import LogError
from smchain.reading.files.aligned import aligned_as_tabs
from smchain.reading.files.headers import column_names, find_header, header_score, read_header
from smchain.reading.files.sources import check_rows
from smchain.reading.notes import Notes
from smchain.reading.table import LogTable
from smchain.reading.vocabulary import meaning

Usage = Callable[[str], str | None]  # from a header to "time", "label" or None
_SAMPLE_BYTES = 1 << 17
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?|")
_COMMENT = re.compile(rb"\n[ \t]*(#[^\n]*)")
_NUMBER_LIKE = re.compile(r"[-+.0-9eE ]*[0-9] *|")
_INFERRED = "inferred"  # pandas reads text many times faster when left to find that it is text
_ISO = "iso"  # pandas reads such dates as it splits the lines, without first making text of them
_SHORT = "S16"  # Short labels as bytes hash as integers, several times faster than text does.
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?|")


def _split(text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Some records, and the number of lines read by the end of each."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    for row in itertools.islice(reader, 1000):
        rows.append(row)
        ends.append(reader.line_num)
    return rows, ends


def _delimiter(text: str, wanted: Sequence[Hashable]) -> str:
    """The delimiter that splits the header, and most rows into as many cells."""

    def merit(delimiter: str) -> tuple[float, int]:
        rows = [row for row in _split(text, delimiter)[0][:200] if row]
        at = find_header(rows, wanted)
        if at is None or len(rows[at]) < 2:
            return 0.0, 0
        score = header_score(rows[at], wanted)
        agreeing = np.mean([len(row) == len(rows[at]) for row in rows[at:]])
        return round(float(agreeing), 1) + min(score, 2), score

    merits = {delimiter: merit(delimiter) for delimiter in "\t;,|" if delimiter in text}
    best = max(merits, key=merits.__getitem__, default=",")
    if merits.get(best, (0,))[0]:
        return best
    return " " if merit(" ")[0] >= 3 and not re.search("[\t;,|]", text) else ","


def _blank_comments(data: bytes, start: int, delimiter: str, width: int) -> tuple[bytes, int]:
    """Empty the comment lines. A full row that starts like `#12` is data, as is the inside of a quoted cell."""
    if data.find(b"#", start) < 0:
        return data, 0
    pieces, copied, scanned, quotes = [], 0, start, 0
    for match in _COMMENT.finditer(data, start):
        quotes += data.count(b'"', scanned, match.start())
        scanned = match.start()
        cells = _split(match[1].decode()[:_SAMPLE_BYTES], delimiter)[0][0]
        is_data = re.match(r"#\S", cells[0]) and len(cells) >= width and (width == 1 or any(cells[1:]))
        if quotes % 2 == 0 and not is_data:
            pieces.append(data[copied : match.start() + 1])
            copied = scanned = match.end()
    return (b"".join([*pieces, data[copied:]]) if pieces else data), len(pieces)


def read_delimited(data: bytes, name: str, wanted: Sequence[Hashable], usage: Usage, notes: Notes) -> LogTable | None:
    """UTF-8 text as a table of text cells. Columns of times, and those of no use, may come as numbers."""
    line_count = data.count(b"\n") + (0 if data.endswith(b"\n") else 1)
    check_rows(line_count - 1, name)
    head = data[:_SAMPLE_BYTES]
    text = (head if len(data) <= _SAMPLE_BYTES else head[: head.rfind(b"\n") + 1] or head).decode(errors="ignore")
    declared = re.match(r'"?sep=(.)"?\n', text)
    text = re.sub(r"(?m)^[ \t]*#([^\n]*)", lambda line: _commented_header(line, wanted), text)
    text = text[declared.end() - 1 :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text, wanted)
    rows, ends = _split(text, delimiter)
    if not declared and (tabbed := aligned_as_tabs(data, rows, delimiter, wanted)) is not None:
        return read_delimited(tabbed, name, wanted, usage, notes)
    found = read_header(rows, wanted, name, notes)
    if found is None:
        return None
    header, at = found
    if len(header) == 1 and header in rows[at + 1 :] and meaning(header[0]) and not wanted:
        raise LogError(f"{name} starts with the state {header[0]!r}. Add a header row, such as: state")
    header_end = sum(len(line) + 1 for line in head.split(b"\n", ends[at])[: ends[at]]) - 1
    data, comments = _blank_comments(data, header_end, delimiter, len(header))
    notes.tally("comment_lines", comments, "Comment lines passed over in {source}", source=name)
    names, body = column_names(header), [row for row in rows[at + 1 :] if any(row)]
    if len(names) == 1:  # Tell an empty cell, which is a hole, from an empty line.
        data = re.sub(rb'(?m)^""$', b'" "', data)
    types: dict[int, Any] = dict.fromkeys(range(len(names)), str)
    if len(data) > _SAMPLE_BYTES:
        for position, column in enumerate(names):
            cells = [row[position] for row in body if position < len(row)]
            types[position] = _quick_type(cells, usage(column), delimiter)
    stream = io.BytesIO(data if header_end < len(data) else data + b"\n")
    stream.seek(header_end)
    frame = _parse(stream, name, delimiter, types, max(map(len, [header, *body])), ends[at])
    lines = np.arange(ends[at] + 1, ends[at] + 1 + len(frame), dtype=np.int32)
    if b'"' in data and len(frame) < line_count - ends[at]:
        lines[1:] += np.cumsum(_breaks_in_cells(frame, lines, name, delimiter, len(names), notes))[:-1]
    return trim(frame, names, lines, f"{name}, line", semicolons=delimiter == ";")


def _commented_header(line: re.Match[str], wanted: Sequence[Hashable]) -> str:
    """A comment line is dropped, unless it is a header behind a `#` or a row that starts with one."""
    cells = re.split("[\t;,|]", line[1])
    if len(cells) > 1 and not cells[0].strip():
        return line[0]
    if len(cells) > 1 and header_score(cells, wanted) > 1 and all(len(cell.split()) <= 2 for cell in cells):
        return line[1]
    return line[0] if len(cells) > 1 and line[1][0] != " " else ""


def _quick_type(cells: list[str], usage: str | None, delimiter: str) -> Any:
    """The type in which the parser reads a column fastest with no loss, judged from its first cells."""
    if usage == "time" and any(cells) and all(map(_ISO_TIME.fullmatch, cells)):
        return _ISO
    if not all(_NUMBER_LIKE.fullmatch(cell) for cell in cells):
        return _SHORT if usage == "label" and max(len(cell.encode()) for cell in cells) <= 12 else _INFERRED
    if usage == "label" or not any(cells):
        return "category"
    # In a file with semicolons, 1.234 may be a thousand and more: that is decided later, from the text.
    plain = all(_PLAIN_NUMBER.fullmatch(cell) for cell in cells)
    return np.float64 if plain and (delimiter != ";" or usage is None) else _INFERRED


def _parse(
    stream: io.BytesIO, name: str, delimiter: str, types: dict[int, Any], width: int, above: int
) -> pd.DataFrame:
    """Every line after the line feed at which `stream` stands, with as many columns as the longest row has."""
    # One spare column, since the parser may drop cells past the last without a word.
    width, start = width + 1, stream.tell()
    while True:
        floats = [position for position, kind in types.items() if kind is np.float64]
        dates = [position for position, kind in types.items() if kind == _ISO]
        kinds = {position: types.get(position, "category") for position in range(width)}
        stream.seek(start)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.ParserWarning)
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                warnings.filterwarnings("ignore", "Could not infer format")
                frame = pd.read_csv(
                    stream,
                    sep=delimiter,
                    header=None,
                    names=range(width),
                    index_col=False,
                    dtype={position: kind for position, kind in kinds.items() if kind not in (_INFERRED, _ISO)},
                    parse_dates=dates,
                    cache_dates=False,
                    keep_default_na=False,
                    na_values={position: [""] for position in floats + dates},
                    skip_blank_lines=False,
                    skipinitialspace=True,
                )
            altered = [each for each, kind in types.items() if kind in (_INFERRED, _ISO) and _altered(frame[each])]
            frame = frame.iloc[1:].reset_index(drop=True)
            for position in (each for each, kind in types.items() if kind == _SHORT):
                if (labels := _short_labels(frame[position])) is None:
                    altered.append(position)
                else:
                    frame[position] = labels
            if not altered:
                return frame
            types = types | dict.fromkeys(altered, str)
        except pd.errors.ParserError as error:
            longer = re.search(r"saw (\d+)", str(error))
            if longer and width < int(longer[1]) < 10_000:
                width = int(longer[1])
                continue
            unclosed = re.search(r"inside string starting at row (\d+)", str(error))
            if unclosed:
                raise LogError(f"{name}, near line {int(unclosed[1]) + above}: a quote is never closed.") from None
            raise LogError(f"Cannot read {name} as a table: {error}") from None
        except ValueError:
            if not floats:
                raise
            types = types | dict.fromkeys(floats, str)


def _short_labels(cells: pd.Series) -> pd.Categorical | None:
    """A column of bytes as categories of text; None if a cell filled its bytes, and so may have been cut."""
    text = np.ascontiguousarray(cells.to_numpy(), dtype=_SHORT)
    if text.view(np.uint8)[15::16].any():
        return None
    first, second = text.view(np.uint64).reshape(-1, 2).T
    codes, found = pd.factorize(first, size_hint=1)
    if second.any():
        codes, found = pd.factorize(codes + len(found) * pd.factorize(second, size_hint=1)[0], size_hint=1)
    examples = np.empty(len(found), dtype=np.int32)
    examples[codes] = np.arange(len(codes), dtype=np.int32)
    return pd.Categorical.from_codes(codes, pd.Index([label.decode() for label in text[examples].tolist()]))


def _altered(cells: pd.Series) -> bool:
    """Whether the parser made anything of a column but its text, or the dates written in it."""
    if cells.dtype.kind != "M":
        return pd.api.types.infer_dtype(cells) != "string"
    # pandas takes the words "now" and "today" for dates. Only they come with a fraction of a second.
    recent = cells[cells > pd.Timestamp.now() - pd.Timedelta(days=1)]
    return bool(recent.dt.microsecond.any())


def _breaks_in_cells(
    frame: pd.DataFrame, lines: np.ndarray, name: str, delimiter: str, width: int, notes: Notes
) -> np.ndarray:
    """The line breaks inside each row's quoted cells."""
    breaks = np.zeros(len(frame), dtype=np.int64)
    swallowed = np.zeros(len(frame), dtype=bool)
    whole_row = f"\n(?:[^\n{re.escape(delimiter)}]*{re.escape(delimiter)}){{{max(width - 1, 2)}}}"
    for _, cells in frame.items():
        if cells.dtype.kind not in "fM":
            text = cells.astype(str).fillna("").str
            breaks += text.count("\n").to_numpy(dtype=np.int64)
            swallowed |= text.contains(whole_row).to_numpy(dtype=bool)
    if swallowed.any():
        first = swallowed.argmax()
        notes.warn(
            "runaway_quote",
            "{source}, line {line}: a quoted cell runs over lines that look like rows. If its opening quote is a "
            "stray one, those rows were not read.",
            details={"line": lines[first] + breaks[:first].sum()},
            source=name,
        )
    return breaks


def _blank(cells: pd.Series, spaces: bool = True) -> np.ndarray:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return np.append(_blank(pd.Series(cells.cat.categories), spaces), True)[cells.cat.codes.to_numpy()]
    if cells.dtype.kind in "fM" or cells.empty:
        return cells.isna().to_numpy()
    text = cells.fillna("") if cells.hasnans else cells
    return ((text == "") | (spaces and text.str.isspace())).to_numpy(dtype=bool)


def trim(frame: pd.DataFrame, names: list[str], lines: np.ndarray, place: str, semicolons: bool = False) -> LogTable:
    """Name the columns of a grid of text, and drop its empty rows. Cells past the header mark their rows."""
    empty = np.flatnonzero(_blank(frame[0], spaces=len(names) > 1)) if names else np.arange(len(frame))
    for position in frame.columns[1:]:
        if not len(empty):
            break
        empty = empty[_blank(frame[position].iloc[empty], spaces=len(names) > 1)]
    overflow = np.zeros(len(frame), dtype=bool)
    for position in frame.columns[len(names) :]:
        overflow |= ~_blank(frame[position])
    named = frame.iloc[:, : len(names)].set_axis(names, axis=1)
    kept = np.ones(len(frame), dtype=bool)
    kept[empty] = False
    return LogTable(named, lines, [place], semicolons=semicolons, overflow=np.flatnonzero(overflow)).keep(kept)
