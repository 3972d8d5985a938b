"""The short names of time zones, such as CET, which several countries may share."""

from __future__ import annotations

import collections
import datetime
import math
from collections.abc import Collection

from smchain.base.labels import listing
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.notes import Notes

_HOURS = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"mez": 1, "mesz": 2, "sast": 2, "msk": 3, "hkt": 8, "sgt": 8, "awst": 8, "jst": 9, "kst": 9},
    **{"acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10, "akst": -9, "akdt": -8},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
USUAL_OFFSETS = {name: 60.0 * hours for name, hours in _HOURS.items()}  # minutes east of UTC
# Most others end in T, as do a few words of a date.
ZONE_NAME = rf"(?:{'|'.join(_HOURS)}|wib|wita|(?!(?:oct|okt|sept|sat|aout)\b)[a-z]{{2,4}}t)"
_SHARED = {"cst": "cdt", "bst": "gmt", "pst": "pdt"}  # and the name beside which each is beyond doubt


def offsets_in(zone: datetime.tzinfo | None) -> dict[str, float]:
    """The offset of each name, with the zone's own names first. NaN leaves it to the zone's calendar."""
    return USUAL_OFFSETS | _own_names(zone)


def _own_names(zone: datetime.tzinfo | None) -> dict[str, float]:
    seen = collections.defaultdict(set)
    for year in range(1990, 2038) if zone else ():
        for moment in (datetime.datetime(year, month, 15, tzinfo=zone) for month in (1, 7)):
            seen[str(moment.tzname()).lower()].add((moment.utcoffset() or datetime.timedelta()).total_seconds() / 60)
    return {name: offsets.pop() if len(offsets) == 1 else math.nan for name, offsets in seen.items()}


def question_names(names: Collection[str], zone: datetime.tzinfo | None, notes: Notes) -> None:
    """Say how the `names` in a log were read, where the `zone` that was given does not settle it."""
    others = sorted(set(names) - _own_names(zone).keys()) if names else []
    unknown = [name.upper() for name in others if name not in USUAL_OFFSETS]
    if unknown and len(names) > 1 and (zone is None or len(unknown) > 1):
        raise LogError(
            f"The times name several zones, and {listing(unknown)} can mean more than one. Say where they were "
            f"taken with {option('timezone')}, or write UTC offsets."
        )
    if unknown:
        notes.add(
            "zone_not_known",
            "Times in {name} were taken {how}.",
            name=unknown[0],
            how="at face value" if zone is None else f"to be in {zone}",
        )
    for name in others:
        if name in _SHARED and _SHARED[name] not in names and (zone is not None or len(names) > 1):
            notes.warn(
                "zone_shared",
                "{name} was read as UTC{hours}, but names other zones too. Giving its {--timezone} settles it.",
                name=name.upper(),
                hours=f"{_HOURS[name]:+g}",
            )
