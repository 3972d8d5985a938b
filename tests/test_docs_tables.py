"""Each table in "Which table do I have?" is read as the layout that the page names."""

import io
import re

import pytest

import smchain as smc
from tests.test_docs import ROOT

PAGE = (ROOT / "docs/guides/tables.md").read_text()
TABLES = re.findall(r'```text\n(.*?)```\n\nThis is `layout="([\w-]+)"`', PAGE, re.DOTALL)
NEEDED = {"events": {"opens": "failure", "closes": "repair"}}


def test_no_table_escapes():
    assert len(TABLES) == PAGE.count("```text") > 0


@pytest.mark.parametrize(("rows", "layout"), TABLES, ids=[layout for _, layout in TABLES])
def test_table_is_read_as_the_page_says(rows, layout):
    named = smc.read_log(io.StringIO(rows), layout=layout, **NEEDED.get(layout, {}))
    guessed = smc.read_log(io.StringIO(rows))
    assert (guessed.understood == named.understood) == (layout != "inspections")  # That one is never guessed.


@pytest.mark.parametrize(
    "rows", ["A,up,down,up\nB,up,up,up", "A,up,up,up\nB,up,down,up", "A,up,down,repair\nB,repair,up,down"]
)
def test_a_row_of_states_is_not_taken_for_the_header(rows):
    log = smc.read_log(io.StringIO(f"pump,Jan,Feb,Mar\n{rows}\n"), layout="wide", down="down")
    assert log.units == ("A", "B")
