"""Small logs written inline, and sojourns in a form that is easy to compare."""

import io
import textwrap
from pathlib import Path

import smchain as smc

SAMPLES = Path(__file__).parent / "samples"


def read(text, **options):
    stream = io.BytesIO(text if isinstance(text, bytes) else textwrap.dedent(text).lstrip("\n").encode())
    stream.name = "log.csv"
    return smc.read_log(stream, **options)


def history(log, unit=None):
    """(state, steps, next state) for each sojourn, with the age after it unless that is 0; "?" if unknown."""
    arrays, labels = log.arrays, [*log.states, None]
    return [
        (labels[state], duration, labels[following], *([] if age == 0 else ["?" if age < 0 else age]))
        for code, state, duration, following, age in zip(
            *(getattr(arrays, name).tolist() for name in ("unit", "state", "duration", "next_state", "entry_age")),
            strict=True,
        )
        if unit is None or log.units[code] == unit
    ]


def said(log):
    return "\n".join(log.notes)


def warned(log):
    assert set(log.warnings) <= set(log.notes)
    return "\n".join(log.warnings)
