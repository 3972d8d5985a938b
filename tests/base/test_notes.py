"""Notes as records."""

import pytest

from smchain.base.notes import Note, from_sentences, merged, sentences, warning_sentences


def skipped(rows, column="end", first="row 1"):
    template = "Skipped {rows:row} in {column!r}, from {first}. See {--on-error skip}."
    return Note("skipped", template, True, {"rows": rows}, {"column": column}, {"first": first})


def test_like_notes_add_up_and_others_stay_apart():
    assert sentences(merged([skipped(1), skipped(1, "{start}"), skipped(1200, first="row 9")], "file")) == (
        "Skipped 1,201 rows in 'end', from row 1. See --on-error skip (on_error='skip').",
        "Skipped 1 row in '{start}', from row 1. See --on-error skip (on_error='skip').",
    )
    with pytest.raises(ValueError, match="like notes"):
        skipped(1) + skipped(1, "start")


def test_a_figure_of_one_part_is_not_given_for_the_whole():
    notes = [Note("shift", "Moved by {share:.0%}.", details={"share": share}) for share in (0.1, 0.3)]
    assert sentences(merged(notes, "file")) == ("In one file, of 2 with such a note: Moved by 10%.",)


def test_sentences_of_a_saved_file_come_back_as_they_were():
    notes = from_sentences(["Kept {0}.", "Odd: 3."], ["Odd: 3."])
    assert (sentences(notes), warning_sentences(notes)) == (("Kept {0}.", "Odd: 3."), ("Odd: 3.",))
