"""The blocks of which every printed result, notebook cell and report is made.

A block holds plain text, and knows how it looks in a terminal (`text`) and on a page (`html`). Nothing else in the
package wraps lines or writes HTML, so a user's text is escaped here, once.
"""

from __future__ import annotations

import base64
import html
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, Protocol

from smchain.present.names import capitalised

_LINE_WIDTH = 100


class Block(Protocol):
    """An empty block, such as a table without rows, gives the empty string."""

    def text(self) -> str: ...

    def html(self) -> str: ...


def as_text(blocks: Iterable[Block]) -> str:
    """The blocks for a terminal."""
    return _stacked((block.text() for block in blocks), "\n\n")


def as_html(blocks: Iterable[Block]) -> str:
    """The blocks as part of a page."""
    return _stacked(block.html() for block in blocks)


def as_notebook_html(blocks: Iterable[Block]) -> str:
    """HTML in which a notebook will not take `$a_b$` for mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{as_html(blocks)}</div>'


def printable(text: object) -> str:
    """A user's text on one line, with the characters that would steer a terminal written out."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: repr(match[0])[1:-1], str(text))


def escaped(text: str) -> str:
    """A user's text for a page."""
    return html.escape(printable(text))


def _prose(text: str) -> str:
    """A sentence for a page, which will not break a line within a flag or before a % sign."""
    return re.sub(r"(?<![\w-])--[a-z-]+|[\d.]+ %", r'<span style="white-space:nowrap">\g<0></span>', escaped(text))


def _stacked(parts: Iterable[str], gap: str = "\n") -> str:
    return gap.join(part for part in parts if part)


def _filled(text: str, bullet: str = "") -> str:
    """Wrapped lines, in which a number keeps its % sign."""
    indents = bullet, " " * len(bullet)
    wrapper = textwrap.TextWrapper(_LINE_WIDTH, *indents, break_on_hyphens=False, break_long_words=False)
    return wrapper.fill(printable(text).replace(" %", "\0%")).replace("\0", " ")


def _tag(name: str, content: str, style: str = "") -> str:
    """An element around HTML, or nothing if there is none."""
    if not content:
        return ""
    return f'<{name} class="{style}">{content}</{name}>' if style else f"<{name}>{content}</{name}>"


@dataclass(frozen=True)
class Heading:
    title: str
    level: int = 2

    def text(self) -> str:
        return printable(self.title)

    def html(self) -> str:
        return _tag(f"h{self.level}", escaped(self.title))


class Paragraph:
    """Sentences, each of which begins a line."""

    def __init__(self, *lines: str, style: Literal["plain", "strong", "small", "lead"] = "plain") -> None:
        self.lines, self.style = [line for line in lines if line], style

    def text(self) -> str:
        return _stacked(map(_filled, self.lines))

    def html(self) -> str:
        content = "<br>".join(map(_prose, self.lines))
        if self.style == "lead":
            return _tag("p", content, "lead")
        return _tag("p", content if self.style == "plain" else _tag(self.style, content))


@dataclass(frozen=True)
class Pasteable:
    """An item of a list that ends in something to be copied, and so is never wrapped."""

    label: str
    code: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str | Pasteable]
    title: str = ""
    warns: bool = False

    def text(self) -> str:
        lines = [
            _filled(item, "- ") if isinstance(item, str) else printable(f"- {item.label}{item.code}")
            for item in self.items
        ]
        return _stacked([printable(self.title), *lines]) if lines else ""

    def html(self) -> str:
        if not self.items:
            return ""
        lines = (
            _prose(item) if isinstance(item, str) else escaped(item.label) + _tag("code", escaped(item.code))
            for item in self.items
        )
        content = _tag("strong", escaped(self.title)) + _tag("ul", _stacked(_tag("li", line) for line in lines))
        return _tag("aside", content, "warnings") if self.warns else content


@dataclass(frozen=True)
class TextTable:
    """Cells that are already text. `align` has an "l" or an "r" for each column, and `header` may be empty."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    _: KW_ONLY
    title: str = ""
    footnotes: Sequence[str] = ()
    ends_in_prose: bool = False  # The last column holds sentences, which a terminal wraps under their rows.

    @classmethod
    def of_columns(
        cls, columns: Mapping[str, Sequence[str]], align: str = "", left_out: int = 0, others: str = "more"
    ) -> TextTable:
        """By default, names and then numbers. A last row counts the rows that were left out."""
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        if left_out:
            rows.append([f"and {left_out:,} {others}", *[""] * (len(columns) - 1)])
        return cls(list(columns), rows, align or "l".ljust(len(columns), "r"))

    def text(self) -> str:
        if not self.rows:
            return ""
        return _stacked([printable(self.title), *self._lines(), *map(_filled, self.footnotes)])

    def _lines(self) -> Iterator[str]:
        align = self.align[:-1] if self.ends_in_prose else self.align
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(_width(printable(cell)) for cell in column) for column in zip(*rows, strict=True)]
        for row in rows:
            yield "  ".join(map(_padded, map(printable, row), widths, align)).rstrip()
            if self.ends_in_prose and row is not self.header:
                yield _filled(row[-1], "    ")

    def html(self) -> str:
        if not self.rows:
            return ""
        names = (
            f'<th scope="col" {self._side(place)}>{escaped(capitalised(name))}</th>'
            for place, name in enumerate(self.header)
        )
        head = _tag("thead", _tag("tr", "".join(names)))
        body = _tag("tbody", _stacked(_tag("tr", "".join(self._cells(row))) for row in self.rows))
        table = _tag("table", head + body, "prose" if self.ends_in_prose else "")
        title, footnotes = Paragraph(self.title, style="strong"), Paragraph(*self.footnotes, style="small")
        return _stacked([title.html(), table, footnotes.html()])

    def _side(self, place: int) -> str:
        # A notebook has no style sheet of ours.
        return f'style="text-align:{"left" if self.align[place] == "l" else "right"}"'

    def _cells(self, row: Sequence[str]) -> Iterator[str]:
        yield f'<th scope="row" {self._side(0)}>{escaped(row[0])}</th>'
        for place, cell in enumerate(row[1:], 1):
            value, _, interval = cell.partition(" (")
            content = escaped(cell)
            if " to " in interval and not self.ends_in_prose:
                content = f"{escaped(value)} {_tag('span', escaped('(' + interval), 'interval')}"
            # A phone shows the column's name beside each value.
            name = escaped(capitalised(self.header[place])) if self.header else ""
            yield f'<td {self._side(place)} data-name="{name}">{_tag("span", content)}</td>'


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _padded(cell: str, width: int, side: str) -> str:
    space = " " * (width - _width(cell))
    return cell + space if side == "l" else space + cell


@dataclass(frozen=True)
class Picture:
    """A PNG image, which is also written as the file `name`.png. A terminal leaves it out."""

    name: str
    title: str
    caption: str
    png: bytes
    inches: tuple[float, float]

    def text(self) -> str:
        return ""

    def html(self) -> str:
        title, caption, (width, height) = escaped(self.title), escaped(self.caption), self.inches
        image = (
            f'<img alt="{title}. {caption}" width="{96 * width:.0f}" height="{96 * height:.0f}" '
            f'style="min-width: {42 * width:.0f}px" src="data:image/png;base64,{base64.b64encode(self.png).decode()}">'
        )
        return _tag(
            "figure",
            _tag("figcaption", f"<strong>{title}.</strong> {_prose(self.caption)}") + _tag("div", image, "frame"),
        )


@dataclass(frozen=True)
class Card:
    """One figure, which a page sets large."""

    name: str
    meaning: str
    value: str
    unit: str = ""
    interval: str = ""
    remark: str = ""

    def text(self) -> str:
        figure = _stacked([f"{self.name}:", self.value, self.unit], " ")
        return _filled(_stacked([figure, self.interval, self.remark], "; "))

    def html(self) -> str:
        parts = [
            _tag("dt", f"{escaped(self.name)} {_tag('small', escaped(self.meaning))}"),
            _tag("dd", f"{escaped(self.value)} {_tag('span', escaped(self.unit))}", "value"),
            _tag("dd", escaped(self.interval)),
            _tag("dd", _tag("small", escaped(self.remark))),
        ]
        return _tag("dl", "".join(parts))


@dataclass(frozen=True)
class Grid:
    """Blocks that a page sets side by side, as far as its width allows."""

    blocks: Sequence[Block]
    columns: Literal[2, 4] = 2

    def text(self) -> str:
        return as_text(self.blocks)

    def html(self) -> str:
        cells = (_tag("div", block.html()) for block in self.blocks)
        return _tag("div", _stacked(cells), "cards" if self.columns == 4 else "plots")


@dataclass(frozen=True)
class Fold:
    """Blocks that a page can fold away under a title."""

    title: str
    remark: str
    blocks: Sequence[Block]
    is_open: bool

    def text(self) -> str:
        return as_text([Paragraph(self.title, self.remark), *self.blocks])

    def html(self) -> str:
        title = _tag("summary", f"{escaped(self.title)} {_tag('small', escaped(self.remark))}")
        return f"<details{' open' if self.is_open else ''}>{title}\n{as_html(self.blocks)}</details>"


def pictures_in(blocks: Iterable[Block]) -> Iterator[Picture]:
    for block in blocks:
        if isinstance(block, Picture):
            yield block
        elif isinstance(block, Grid | Fold):
            yield from pictures_in(block.blocks)
