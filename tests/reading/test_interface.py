"""The reader's keywords, its notes as records, and what a new layout takes."""

import inspect

import pandas as pd
import pytest

import smchain as smc
from smchain.reading.layouts.intervals import IntervalLayout
from smchain.reading.layouts.registry import LAYOUTS
from smchain.reading.options import GroupKeywords, LogKeywords


def test_the_typed_keywords_are_those_of_read_log_and_each_is_described():
    keywords = list(inspect.signature(smc.read_log).parameters)[1:]
    assert set(keywords) == set(LogKeywords.__annotations__) == set(GroupKeywords.__annotations__)
    described = {name for line in smc.read_log.__doc__.splitlines() for name in line.strip().split(":")[0].split(", ")}
    assert set(keywords) <= described


def test_notes_have_kinds_and_counts_and_keep_braces_as_text():
    frame = pd.DataFrame({"unit": "A", "{0} start": [1, 1, 9], "end": [2, 2, 5]})
    log = smc.read_log(frame, start="{0} start", end="end", window=(0, 10), on_error="skip")
    notes = {note.kind: note for note in log.note_records}
    assert notes["duplicate_rows"].counts == notes["rows_skipped"].counts == {"count": 1}
    assert "{0} start = '9'" in log.warnings[0]


def test_a_new_layout_is_one_class(monkeypatch):
    class Inclusive(IntervalLayout):
        name = "inclusive"

        def read_times(self, table, unit, reader):
            start, end = super().read_times(table, unit, reader)
            return start, end + 1

    frame = pd.DataFrame({"state": ["up", "down"], "start": [0, 5], "end": [4, 6]})
    with pytest.raises(smc.LogError, match="must be one of"):
        smc.read_log(frame, layout="inclusive")
    monkeypatch.setitem(LAYOUTS, "inclusive", Inclusive())
    assert smc.read_log(frame, layout="inclusive").sojourns["duration"].tolist() == [5, 2]
