"""What calamine does not tell of a workbook: errors, formulas with no result, and the year from which it counts."""

from __future__ import annotations

import functools
import io
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[ >/]""")
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00"  # the record DATEMODE, set
_XLS_NEIGHBOURS = (b"\x0e\x00\x02\x00", b"\x8d\x00\x02\x00")  # the records that follow it


class Valueless(NamedTuple):
    reference: str  # such as C3
    row: int
    column: int
    error: str | None  # None for a formula that was never worked out


def _part(data: bytes, path: str) -> bytes:
    """A file inside an xlsx workbook; nothing for other formats."""
    if not data.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return archive.read(path) if path in archive.namelist() else b""


def counts_from_1904(data: bytes) -> bool:
    """Whether serial dates count from 1904, as on old Macs, rather than from 1900."""
    if not data.startswith(b"PK"):
        return any(_XLS_1904 + record in data for record in _XLS_NEIGHBOURS)
    return bool(re.search(rb"""date1904=["'](1|true)""", _part(data, "xl/workbook.xml")))


def _sheet_xml(data: bytes, title: str) -> bytes:
    book, links = _part(data, "xl/workbook.xml"), _part(data, "xl/_rels/workbook.xml.rels")
    if not (book and links):
        return b""
    targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(links)}
    for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet"):
        if sheet.get("name") == title:
            target = next((targets.get(value, "") for key, value in sheet.items() if key.endswith("}id")), "")
            return _part(data, target[1:] if target.startswith("/") else f"xl/{target}")
    return b""


def cells_without_value(data: bytes, title: str) -> list[Valueless]:
    """The cells of an xlsx sheet that hold an error, or a formula that was never worked out."""
    xml = _sheet_xml(data, title)
    if not _ERROR_OR_FORMULA.search(xml):
        return []
    found: list[tuple[str, str | None]] = []
    zeros, worked = [], False
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        for cell in row:
            value, reference = cell.findtext("{*}v"), cell.get("r", "")
            if cell.get("t") == "e":
                found.append((reference, value or "#N/A"))
            elif cell.find("{*}f") is None:
                continue
            elif value == "0":
                zeros.append((reference, None))
            elif value or cell.get("t") == "str":
                worked = True
            else:
                found.append((reference, None))
        row.clear()
    # XlsxWriter stores 0 for every formula, and asks the next program to work them out.
    if not worked and re.search(rb"""fullCalcOnLoad=["'](1|true)""", _part(data, "xl/workbook.xml")):
        found += zeros
    return [Valueless(reference, *_position(reference), error) for reference, error in found if reference]


def _position(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    column = functools.reduce(lambda total, letter: 26 * total + ord(letter) - ord("A") + 1, letters, 0)
    return int(reference[len(letters) :]) - 1, column - 1
