"""JSON documents and JSON Lines as tables."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.labels import listing
from smchain.errors import LogError
from smchain.reading.files.delimited import trim
from smchain.reading.files.headers import column_names
from smchain.reading.files.sources import check_rows
from smchain.reading.notes import Notes
from smchain.reading.table import LogTable, cell_text, header_key


def read_json(data: bytes, name: str, notes: Notes) -> LogTable:
    """Records, columns or JSON Lines as text cells. Nested fields become columns such as `fault.kind`."""
    text = data.decode()
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None, strict=False)
    lines = None
    try:
        try:
            records = _records(decoder.decode(text), name, notes)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            records, lines = _json_lines(text, decoder)
    except json.JSONDecodeError as error:
        raise LogError(f"{name}, line {error.lineno}: this is not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise LogError(f"{name} is nested too deeply to be a log.") from None
    check_rows(len(records), name)
    if not all(isinstance(record, dict) for record in records):
        raise LogError(f"{name} must hold a list of objects, one for each row of the log.")
    spellings: dict[str, str] = {}
    columns: dict[str, list[str]] = {}
    for position, record in enumerate(records):
        for key, value in _flatten(record):
            if key not in spellings:
                twins = (known for known in columns if header_key(known) == header_key(key) and known not in record)
                spellings[key] = next(twins, key)
                columns.setdefault(spellings[key], [""] * len(records))
            columns[spellings[key]][position] = cell_text(value)
    frame = pd.DataFrame(dict(enumerate(columns.values())))
    place = f"{name}, {'line' if lines else 'record'}"
    return trim(frame, column_names(list(columns)), np.array(lines or range(1, len(frame) + 1)), place)


def _json_lines(text: str, decoder: json.JSONDecoder) -> tuple[list[Any], list[int]]:
    records, lines = [], []
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() and not line.lstrip().startswith(("#", "//")):
            try:
                records.append(decoder.decode(line))
            except json.JSONDecodeError as error:
                error.lineno = number
                raise
            lines.append(number)
    return records, lines


def _flatten(record: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    cells = []
    for key, value in record.items():
        cells += _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
    return cells


def _records(document: list[Any] | dict[str, Any], name: str, notes: Notes) -> list[Any]:
    """The rows of a document, in any of the arrangements that pandas and web services write."""
    if isinstance(document, list):
        if document and all(isinstance(row, list) and len(row) == len(document[0]) for row in document):
            return [dict(zip(map(cell_text, document[0]), row, strict=True)) for row in document[1:]]
        return _samples(document)
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _records([document["columns"], *document["data"]], name, notes)
    tables = [key for key, rows in document.items() if _is_table(rows)]
    if len(tables) > 1:
        raise LogError(f"{name} holds several tables ({listing(tables)}). Save the log alone.")
    if tables:
        notes.add(
            "json_field", "The rows of {source} were taken from its field {field!r}.", source=name, field=tables[0]
        )
        return _samples(document[tables[0]])
    if len(wrappers := [inner for inner in values if isinstance(inner, dict) and _holds_a_table(inner)]) == 1:
        return _records(wrappers[0], name, notes)
    if values and all(isinstance(column, list) and len(column) == len(values[0]) for column in values):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if values and all(isinstance(column, dict) for column in values):
        if all(key.isdigit() for key in document):
            return values
        if all(key.isdigit() for key in values[0]):
            return [{key: column.get(row) for key, column in document.items()} for row in values[0]]
        if len(values) == 1:
            return _records(values[0], name, notes)
    if any(isinstance(value, list) and len(value) > 1 for _, value in _flatten(document)):
        raise LogError(f"{name} holds lists, but no table. Save the log as a list of objects, one for each row.")
    return [document]


def _is_table(rows: object) -> bool:
    return isinstance(rows, list) and bool(rows) and isinstance(rows[0], dict)


def _holds_a_table(document: dict[str, Any]) -> bool:
    return any(_is_table(value) for _, value in _flatten(document))


def _samples(records: list[Any]) -> list[Any]:
    """The series of Prometheus or Graphite as a row for each sample. Other records stay as they are."""
    rows = []
    for series in records:
        if not isinstance(series, dict):
            return records
        if isinstance(series.get("metric"), dict) and isinstance(series.get("values"), list):
            labels, samples = dict(series["metric"]), series["values"]
        elif "target" in series and isinstance(series.get("datapoints"), list):
            labels, samples = {"unit": series["target"]}, [point[::-1] for point in series["datapoints"]]
        else:
            return records
        metric = labels.pop("__name__", "state")
        rows += [{**labels, **dict(zip(("time", metric), sample, strict=False))} for sample in samples]
    return rows
