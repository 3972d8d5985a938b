"""Finding the header among the first rows of a file or a sheet, and naming the columns."""

from __future__ import annotations

import collections
import itertools
import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from smchain.reading.cells.dates import is_date
from smchain.reading.notes import Notes
from smchain.reading.table import header_key, tidy
from smchain.reading.vocabulary import STATE, STILL_OPEN, TIME, TIME_UNITS, is_header_word, words

_HEADER_WITHIN = 60  # rows
_DATA_CELL = re.compile(r"[-+]?\d[\d\s.,:/TZ+-]*")
_SUBHEADING = TIME | set(TIME_UNITS) | {"yyyy", "dd", "utc", "local", "start", "end", "from", "to"}


class Header(NamedTuple):
    cells: list[str]
    last_row: int


def read_header(rows: Sequence[Sequence[str]], wanted: Sequence[Hashable], name: str, notes: Notes) -> Header | None:
    """The header, of one row or two, with a cell for each column in use. None if every row is empty."""
    first = last = find_header(rows, wanted)
    if first is None or last is None:
        return None
    if _is_second_row(rows, first + 1):
        last += 1
    elif first and _spans_columns(rows[first - 1], rows[first]):
        first -= 1
    cells = list(rows[first]) if first == last else _joined(rows[first], rows[last])
    if first < last:
        notes.add("two_row_header", "The header of {source} takes two rows, which were joined.", source=name)
    titles = sum(any(map(str.strip, row)) for row in rows[:first])
    notes.tally("title_rows", titles, "Title rows above the header of {source}", source=name)
    # A last column with no name counts if rows of the header's own length fill it. A longer row has slipped.
    alike = [row for row in rows[last + 1 : last + 1000] if len(row) == len(cells)]
    while not cells[-1].strip() and not any(row[len(cells) - 1].strip() for row in alike):
        cells.pop()
    return Header(cells, last)


def _is_data(cell: str) -> bool:
    return bool(_DATA_CELL.fullmatch(cell.strip())) or is_date(cell.strip())


def _is_second_row(rows: Sequence[Sequence[str]], at: int) -> bool:
    """Whether a row has words such as Date or min, and no data, above columns of dates and numbers."""
    body = [row for row in rows[at + 1 : at + 21] if any(row)]
    if not body or len(rows[at]) < 2 or any(map(_is_data, rows[at])) or list(rows[at]) == list(rows[at - 1]):
        return False
    above_data = [
        cell
        for position, cell in enumerate(rows[at])
        if words(cell) and sum(_is_data(row[position]) for row in body if position < len(row)) > len(body) / 2
    ]
    if any(cell.strip().lower() in STILL_OPEN or re.search(r"\d", cell) for cell in above_data):
        return False
    is_named = any(_SUBHEADING & set(words(cell)) for cell in above_data)
    return is_named or (bool(above_data) and _spans_columns(rows[at - 1], rows[at]))


def _spans_columns(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether the upper row tells apart names that the lower repeats, as Start and End over Date, Time, Date, Time."""
    named = [cell.strip() for cell in lower if cell.strip()]
    if len(set(named)) == len(named) or sum(bool(cell.strip()) for cell in upper) < 2 or any(map(_is_data, upper)):
        return False
    joined = [cell for cell in _joined(upper, lower) if cell]
    return len(set(joined)) == len(joined)


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """`Start Date` where a cell spans columns, and `Duration (min)` where it stands over one."""
    pairs = [(top.strip(), low.strip()) for top, low in itertools.zip_longest(upper, lower, fillvalue="")]
    tops: list[str] = []
    for position, (top, low) in enumerate(pairs):
        tops.append(top or (tops[-1] if position and low and pairs[position - 1][1] else ""))
    counts = collections.Counter(tops)
    return [
        f"{top} {low}".strip() if counts[top] > 1 or not (top and low) else f"{top} ({low.strip('()[]')})"
        for top, (_, low) in zip(tops, pairs, strict=True)
    ]


def header_score(row: Sequence[str], wanted: Sequence[Hashable]) -> int:
    """How much a row reads like a header, given the columns that the user named."""
    keys = {header_key(name) for name in wanted}
    cells = {cell.strip() for cell in row}
    if any(_DATA_CELL.fullmatch(cell) and header_key(cell) not in keys for cell in cells):
        return 0
    return sum(3 if header_key(cell) in keys else is_header_word(cell) for cell in cells if cell)


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[Hashable]) -> int | None:
    """The position of the header, below any titles; None if every row is empty."""
    filled = {at: sum(bool(cell.strip()) for cell in row) for at, row in enumerate(rows[: 4 * _HEADER_WITHIN])}
    filled = {at: count for at, count in filled.items() if count}
    if not filled:
        return None
    usual = collections.Counter(reversed(filled.values())).most_common(1)[0][0]
    scores = {at: header_score(rows[at], wanted) for at in itertools.islice(filled, _HEADER_WITHIN)}
    full = [at for at in scores if filled[at] >= usual or scores[at] > 1] or list(filled)
    if usual == 1 and max(scores.values()) <= 1:  # A title over a single column fills its row too.
        return next((at for at in scores if set(words(" ".join(rows[at])) or "?") <= STATE), full[0])
    # Only a clear header may stand below a full row: rows above it are dropped as titles.
    top = [rows[at] for at in scores]
    for at in full[1:]:
        if scores.get(at):
            scores[at] = header_score(_own_cells(rows[at], top), wanted)
    best = max(full, key=lambda at: scores.get(at, 0))
    return best if scores.get(best, 0) > 1 else full[0]


def _own_cells(row: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """The cells that only copies of this row hold. A word such as `up` that other rows hold is a value, not a name."""
    elsewhere = {cell.strip() for other in rows if list(other) != list(row) for cell in other}
    return [cell for cell in row if cell.strip() not in elsewhere]


def column_names(header: Sequence[str]) -> list[str]:
    """Distinct, tidy names for the cells of a header."""
    names: dict[str, None] = {}
    for position, cell in enumerate(header):
        name = tidy(cell) or f"column {position + 1}"
        copies = (name if copy == 1 else f"{name} ({copy})" for copy in itertools.count(1))
        names[next(copy for copy in copies if copy not in names)] = None
    return list(names)
