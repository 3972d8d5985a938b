"""Files and streams as bytes: opened, and decompressed within the size limit."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

from smchain.base.arguments import check_limit
from smchain.errors import LogError
from smchain.reading.notes import Notes

_BLOCK = 1 << 24
_MOST_LAYERS = 3
_DOCUMENTATION = re.compile(r"(read ?me|licen[cs]e|copying|changelog|citation)\b.*|.*\.(md|pdf|docx?|png|jpg)", re.I)
_DAMAGE = (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, tarfile.TarError, RuntimeError)


def check_bytes(size: int, name: str) -> None:
    remedy = "Export fewer columns or a shorter period."
    check_limit("BYTES", size, f"{name} holds at least {size:,} bytes once decompressed", remedy)


def contents(source: object, notes: Notes) -> Iterator[tuple[str, bytes]]:
    """The name and bytes of a path, an open file or `-` for standard input; of each member for an archive."""
    if isinstance(source, str) and source == "-":
        name, data = "standard input", _read(getattr(sys.stdin, "buffer", sys.stdin), "standard input")
    elif hasattr(source, "read"):
        name = os.path.basename(str(getattr(source, "name", ""))) or "the stream"
        try:
            data = _read(cast("IO[Any]", source), name)
        except UnicodeError as error:
            raise LogError(
                f"Cannot read {name} as it was opened ({error}). Give its path, or open it as bytes."
            ) from None
        except _DAMAGE as error:
            raise LogError(f"Cannot read {name}; is it cut short or damaged? ({error})") from None
    elif isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        name = path.name
        try:
            check_bytes(path.stat().st_size, name)
            with path.open("rb") as stream:
                data = stream.read() if path.is_file() else _read(stream, name)
        except OSError as error:
            raise LogError(f"Cannot read {str(source)[:200]}: {error.strerror}.") from None
    else:
        raise LogError(f"A log is a DataFrame, a path, an open file or a list of them, not {source!r:.60}.")
    try:
        yield from _unpack(name, data, _MOST_LAYERS, notes)
    except _DAMAGE as error:
        raise LogError(f"Cannot decompress {name}; is it cut short or damaged? ({error})") from None


def _read(stream: IO[Any] | io.BufferedIOBase, name: str) -> bytes:
    gathered = io.BytesIO()
    while block := stream.read(_BLOCK):
        if isinstance(block, str) and not gathered.tell():
            gathered.write(codecs.BOM_UTF8)  # It is decoded already, whatever `encoding` says.
        gathered.write(block.encode() if isinstance(block, str) else block)
        check_bytes(gathered.tell(), name)
    return gathered.getvalue()


def _unpack(name: str, data: bytes, layers: int, notes: Notes) -> Iterator[tuple[str, bytes]]:
    if layers < 0 or data.startswith((b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd")):
        raise LogError(f"Unpack {name} first: only gzip, bzip2, xz, zip and tar files are read directly.")
    for mark, opener in ((b"\x1f\x8b", gzip.open), (b"BZh[1-9](1AY&SY|\x17r)", bz2.open), (b"\xfd7zXZ", lzma.open)):
        if re.match(mark, data):
            yield from _unpack(name, _read(opener(io.BytesIO(data)), name), layers - 1, notes)  # type: ignore[operator]
            return
    members = _members(name, data)
    if members is None:
        yield name, data
        return
    for path, content in members:
        base = os.path.basename(path)
        if len(members) > 1 and _DOCUMENTATION.fullmatch(base):
            notes.add("not_a_table", "{member} in {source} was passed over.", member=base, source=name)
        elif base and not base.startswith("."):
            yield from _unpack(base, content, layers - 1, notes)


def _members(name: str, data: bytes) -> list[tuple[str, bytes]] | None:
    """The paths and bytes of the files in a tar or a zip; None if this is neither, or is a workbook."""
    if data[257:265] in (b"ustar\x0000", b"ustar  \0"):
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
            files = [member for member in tar if member.isfile()]
            check_bytes(sum(member.size for member in files), name)
            return [(member.name, _read(cast("IO[bytes]", tar.extractfile(member)), name)) for member in files]
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), name)
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return None
        return [(member.filename, _read(archive.open(member), name)) for member in archive.infolist()]


def check_rows(count: int, name: str) -> None:
    remedy = "Keep only the rows where a state changes, or export a shorter period."
    check_limit("ROWS", count, f"{name} has {count:,} rows", remedy)
