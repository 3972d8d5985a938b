"""Files and streams as bytes: opened, decompressed within the size limit, and recoded as UTF-8."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

from smchain.base.arguments import check_limit
from smchain.base.phrases import marked_encoding, option
from smchain.errors import LogError
from smchain.reading.notes import Notes

_BLOCK = 1 << 24
_MOST_LAYERS = 3
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_STRAY = re.compile("[\udc80-\udcff]")
_DAMAGE = (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError)


def check_bytes(size: int, name: str) -> None:
    remedy = "Export fewer columns or a shorter period."
    check_limit("BYTES", size, f"{name} holds at least {size:,} bytes once decompressed", remedy)


def contents(source: object) -> Iterator[tuple[str, bytes]]:
    """The name and bytes of a path, an open file or `-` for standard input; of each member for a zip."""
    if isinstance(source, str) and source == "-":
        name, data = "standard input", _read(getattr(sys.stdin, "buffer", sys.stdin), "standard input")
    elif hasattr(source, "read"):
        name = os.path.basename(str(getattr(source, "name", "the stream")))
        data = _read(cast("IO[Any]", source), name)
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
        yield from _unpack(name, data, _MOST_LAYERS)
    except _DAMAGE as error:
        raise LogError(f"Cannot decompress {name}; is it cut short or damaged? ({error})") from None


def _read(stream: IO[Any] | io.BufferedIOBase, name: str) -> bytes:
    gathered = io.BytesIO()
    while block := stream.read(_BLOCK):
        gathered.write(block.encode() if isinstance(block, str) else block)
        check_bytes(gathered.tell(), name)
    return gathered.getvalue()


def _unpack(name: str, data: bytes, layers: int) -> Iterator[tuple[str, bytes]]:
    if layers < 0 or data[257:262] == b"ustar" or data.startswith((b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd")):
        raise LogError(f"Unpack {name} first: only gzip, bzip2, xz and zip files are read directly.")
    for mark, opener in ((b"\x1f\x8b", gzip.open), (b"BZh[1-9]", bz2.open), (b"\xfd7zXZ", lzma.open)):
        if re.match(mark, data):
            yield from _unpack(name, _read(opener(io.BytesIO(data)), name), layers - 1)  # type: ignore[operator]
            return
    if not data.startswith(b"PK\x03\x04"):
        yield name, data
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), name)
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a workbook
            yield name, data
            return
        for member in archive.infolist():
            base = os.path.basename(member.filename)
            if base and not base.startswith("."):
                yield from _unpack(base, _read(archive.open(member), name), layers - 1)


def as_utf8(data: bytes, name: str, encoding: str | None, notes: Notes) -> bytes:
    """Text in any encoding as UTF-8, with plain line feeds and no byte-order mark."""
    encoding = marked_encoding(data) or encoding
    if encoding is None and not data.isascii():
        data = _mend_utf8(data, name, notes)
    encoding = encoding or _detect(data, name, notes)
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise LogError(f"Cannot read {name} as {encoding}: {error}. Check {option('encoding')}.") from None
    if codecs.BOM_UTF8[:1] in data:
        data = data.replace(codecs.BOM_UTF8, b"")  # Joined files have a mark in the middle too.
    data = data.rstrip(b"\0\x1a")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise LogError(
            f"{name}, line {line}: a zero byte. The file is damaged, is in a format other than CSV, JSON, xlsx "
            f"and Parquet, or needs {option('encoding')}."
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _mend_utf8(data: bytes, name: str, notes: Notes) -> bytes:
    """UTF-8 into which a few characters of a legacy code page were pasted is still UTF-8."""
    text = data.decode(errors="surrogateescape")
    stray = len(_STRAY.findall(text))
    if not stray or stray > len(text) - stray - len(text.encode("ascii", errors="ignore")):
        return data
    notes.tally("stray_bytes", stray, "Bytes of {source} that are not UTF-8, read as cp1252", source=name)
    return _STRAY.sub(lambda found: bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace"), text).encode()


def _detect(data: bytes, name: str, notes: Notes) -> str | None:
    """The encoding of text with no byte-order mark, or None if it is UTF-8 already."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        if not data.isascii():
            data.decode()
        return None
    except UnicodeDecodeError as error:
        sample = data[data.rfind(b"\n", 0, error.start) + 1 :][:100_000]
    # Detectors are unreliable on a few accented letters; runs of such bytes mean another script.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{4}", sample):
        import charset_normalizer

        lines = b"\n".join(line for line in sample.splitlines()[:-1] or [sample] if not line.isascii())
        best = charset_normalizer.from_bytes(lines, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    if encoding == "cp1252" and re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
        encoding = "latin-1"
    notes.add(
        "encoding_guessed",
        "{source} is not UTF-8, and was read as {encoding}. If names look wrong, give {--encoding}.",
        warns=encoding != "cp1252",
        source=name,
        encoding=encoding,
    )
    return encoding
