"""Text whose columns are lined up with spaces, as reports and database shells print it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Sequence

import numpy as np

from smchain.reading.files.headers import find_header, header_score

_SAMPLE_BYTES = 1 << 14
_GAP = re.compile(r" {2,}")
_DATE_AND_TIME = re.compile(r"\d[-/.]\d+ \d\d?:\d\d")


def aligned_as_tabs(
    data: bytes, rows: Sequence[Sequence[str]], delimiter: str, wanted: Sequence[Hashable]
) -> bytes | None:
    """The text with tabs between its columns; None if it is not aligned, or if its first `rows` are well split."""
    at, head = find_header(rows, wanted), data[:_SAMPLE_BYTES].decode(errors="ignore").replace("\xa0", " ")
    if at is None or delimiter == "\t" or "  " not in head:
        return None
    widths = {len([cell for cell in row if cell]) for row in rows[at:] if any(row)}
    if delimiter == " " and len(widths) == 1 and not _DATE_AND_TIME.search(head):
        return None
    to_beat = header_score(rows[at], wanted) if len(rows[at]) > 1 and delimiter != " " else -1
    split = [_GAP.split(line.strip()) for line in head.split("\n")]
    at = find_header(split, wanted)
    if at is None or len(split[at]) < 2 or header_score(split[at], wanted) <= to_beat:
        return None
    lines = data.decode().replace("\xa0", " ").split("\n")
    split = [_GAP.split(line.strip()) for line in lines]
    # Counting gaps also suits wide characters. Only positions can place an empty cell.
    body = [position for position in range(at, len(lines)) if len(split[position]) > 1]
    if any(len(split[position]) != len(split[at]) for position in body):
        edges = _edges(lines[at], [lines[position] for position in body])
        if edges is None:
            return None
        for position in body:
            split[position] = [lines[position][begin:end].strip() for begin, end in itertools.pairwise(edges)]
    return "\n".join(map("\t".join, split)).encode()


def _edges(header: str, lines: list[str]) -> list[int] | None:
    """Where to cut: under each gap of the header, at the last position that is blank in every line."""
    filled = np.zeros(max(map(len, lines)), dtype=bool)
    for line in lines:
        filled[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    edges = [0]
    for gap in re.finditer(r"(?<=\S) {2,}(?=\S)", header):
        blank = gap.start() + np.flatnonzero(~filled[gap.start() : gap.end()])
        if not len(blank):
            return None
        # The space between a date and its time is blank in every line too, but is narrower than a gap.
        wide = blank[1:][np.diff(blank) == 1]
        edges.append(int((wide if len(wide) else blank)[-1]))
    return [*edges, len(filled)]
