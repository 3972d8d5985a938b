"""The JSON that the commands print and write. It is for other programs, and smchain does not read it back.

Keys may be added within a version.
"""

from __future__ import annotations

from collections.abc import Mapping

import smchain
from smchain.storage.json_values import strict_json

FORMAT, VERSION = "smchain-results", 1
STUDY_VERSION = 1


def fit_results_json(results: Mapping[str, object]) -> str:
    """What `smchain fit` found, under the format's name and version."""
    head = {"format": FORMAT, "version": VERSION, "written_by": f"smchain {smchain.__version__}"}
    return strict_json({**head, **results})


def study_results_json(results: Mapping[str, object]) -> str:
    """What `smchain study` found, under the format's version."""
    return strict_json({"version": STUDY_VERSION, **results})
