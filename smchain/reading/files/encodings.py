"""Text in any encoding as UTF-8."""

from __future__ import annotations

import codecs
import re

from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.notes import Notes

_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = re.compile("[\0-\x7fÀ-ÏÑ-Üß-ïñ-üœŒ€°§µ²·«»¿¡ºª©®™±…‘’“”„–—\xa0]*")
# Browsers give these names to the larger code pages of Windows.
_CODECS = {"shift_jis": "cp932", "euc-kr": "cp949", "gbk": "gb18030", "big5": "cp950", "windows-874": "cp874"}
# UTF-32 comes first, because its mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark of UTF-16 or UTF-32 declares, if there is one."""
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def as_utf8(data: bytes, name: str, encoding: str | None, notes: Notes) -> bytes:
    """Text in any encoding as UTF-8, with plain line feeds and no byte-order mark."""
    encoding = marked_encoding(data) or (None if data.startswith(codecs.BOM_UTF8) else encoding)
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
            f"{name}, line {line}: a zero byte. The file is damaged, is in a format other than CSV, JSON, Parquet "
            f"and workbooks, or needs {option('encoding')}."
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
    encoding = _code_page(sample[: sample.rfind(b"\n") + 1] or sample)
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


def _code_page(sample: bytes) -> str:
    """The likeliest legacy encoding. A few Western accents are too little for any detector, and need none."""
    if not re.search(rb"[\x80-\xff]{3}", sample) and _WESTERN.fullmatch(sample.decode("cp1252", "replace")):
        return "cp1252"
    import chardetng_py

    found = chardetng_py.detect(sample).lower()
    if found == "ibm866":  # Katakana look like this code page of DOS, which is far rarer.
        found = chardetng_py.detect(sample, tld=b"jp").lower()
    return _CODECS.get(found) or codecs.lookup(found).name
