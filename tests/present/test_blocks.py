from html.parser import HTMLParser

import pytest

from smchain.present import blocks

NAME = '<x a="1">&\x1b'
TABLE = blocks.TextTable([NAME, NAME], [[NAME, f"{NAME} ({NAME} to {NAME})"]], "ll", title=NAME, footnotes=[NAME])
EVERY_KIND = [
    TABLE,
    blocks.TextTable([NAME, NAME], [[NAME, NAME]], "ll", ends_in_prose=True),
    blocks.Heading(NAME),
    blocks.Paragraph(NAME, NAME, style="small"),
    blocks.Bullets([NAME, blocks.Pasteable(NAME, NAME)], NAME, warns=True),
    blocks.Picture("name", NAME, NAME, b"", (1, 1)),
    blocks.Card(*[NAME] * 6),
    blocks.Grid([TABLE]),
    blocks.Fold(NAME, NAME, [TABLE], is_open=True),
]


class Markup(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.names, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.names |= {tag, *dict(attributes)}

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("block", EVERY_KIND, ids=lambda block: type(block).__name__)
def test_a_users_text_stays_text(block):
    markup = Markup(block.html())
    assert not markup.names & {"x", "a"} and '<x a="1">&\\x1b' in markup.text
    assert "\x1b" not in block.text() + block.html()


def test_columns_line_up_whatever_the_characters():
    table = blocks.TextTable(["name", "n"], [["<b>\x1b[2J", "1"], ["泵", "22"]], "lr")
    assert table.text().splitlines() == ["name         n", "<b>\\x1b[2J   1", "泵          22"]


def test_empty_blocks_leave_no_gap():
    empty = [
        blocks.TextTable(["a"], [], "l", title="t"),
        blocks.Bullets([], "t"),
        blocks.Paragraph(""),
        blocks.Grid([]),
    ]
    some = [blocks.Paragraph("a"), *empty, blocks.Paragraph("b")]
    assert (blocks.as_text(some), blocks.as_html(some)) == ("a\n\nb", "<p>a</p>\n<p>b</p>")


def test_prose_is_wrapped_and_options_to_paste_are_not():
    long = "--flag value " * 20
    wrapped, pasteable = (blocks.Bullets([item]).text() for item in (long, blocks.Pasteable("Try: ", long)))
    assert max(map(len, wrapped.splitlines())) <= 100 and pasteable == f"- Try: {long}"
