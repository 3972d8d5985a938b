"""One log saved in the ways that people and programs save it. Each must read as the clean file does."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import zipfile

import openpyxl
import pandas as pd
import pytest

import smchain as smc
from tests.reading.helpers import history, read, said, warned

FRAME = pd.DataFrame(
    {
        "server": ["007", "Köln", "007", "NA"],
        "failed": pd.to_datetime(["2024-01-03 08:15", "2024-01-17 22:40", "2024-03-05 13:00", "2024-03-31 00:20"]),
        "repaired": pd.to_datetime(["2024-01-03 09:45", "2024-01-18 02:00", "2024-03-06 14:15", "2024-03-31 04:05"]),
    }
)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
OPTIONS = {"window": ("2024-01-01", "2024-04-01"), "step": "5min"}
MINUTES = ((FRAME["repaired"] - FRAME["failed"]).dt.total_seconds() // 60).astype(int)
TEXT = FRAME.astype(str)


def times_as(convert):
    columns = {name: FRAME[name].map(convert) for name in ("failed", "repaired")}
    return FRAME.assign(**columns).to_csv(index=False)


def dated(pattern):
    return times_as(lambda time: time.strftime(pattern))


def lasting(name, convert):
    return FRAME.drop(columns="repaired").assign(**{name: MINUTES.map(convert)}).to_csv(index=False)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(buffer)
    return buffer.getvalue()


CELLS = [FRAME.columns, *FRAME.itertuples(index=False)]
SPLIT = [
    ["Server", "Start date", "Start time", "End date", "End time"],
    *([unit, start.date(), start.time(), end.date(), end.time()] for unit, start, end in CELLS[1:]),
]
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "stray byte": b"# caf\xe9\n" + CLEAN.encode(),
    "decomposed accent": CLEAN.replace("ö", "o\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "quotes": FRAME.to_csv(index=False, quoting=1),
    "row numbers": FRAME.to_csv(),
    "titles": "Failure report, all servers\nExported:,2024-04-02,\n\n" + CLEAN,
    "comments": "# start, end and server\n" + HEADER + ROWS[0] + "# checked, twice, by, us\n" + "".join(ROWS[1:]),
    "header in a comment": "# " + CLEAN,
    "empty rows": HEADER + ",,\n" + "\n".join(ROWS) + "  \n",
    "totals": CLEAN + "Total,4,\n",
    "case and spaces": " SERVER , Failed,Repaired \n" + "".join(ROWS).replace(",", " , "),
    "unsorted and duplicated": HEADER + "".join(ROWS[::-1] + ROWS[:2]),
    "joined files": HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "iso": dated("%Y-%m-%dT%H:%M:%S.000"),
    "us": dated("%m/%d/%Y %I:%M %p"),
    "european": dated("%d.%m.%Y %H:%M"),
    "short year": dated("%d/%m/%y %H:%M"),
    "spelled out": dated("%A, %B %d, %Y at %I:%M:%S %p"),
    "abbreviated": dated("%d-%b-%y %H:%M").upper().replace("KÖLN", "Köln"),
    "ctime": dated("%a %b %d %H:%M:%S %Y"),
    "french": dated("%d %B %Y %Hh%M").replace("January", "janv.").replace("March", "mars"),
    "sas": dated("%d%b%Y:%H:%M:%S"),
    "japanese": dated("%Y年%m月%d日 %H:%M"),
    "compact": dated("%Y%m%d%H%M%S"),
    "two columns": pd.DataFrame(SPLIT).to_csv(index=False, header=False),
    "excel numbers": times_as(lambda time: (time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)),
    "unix": times_as(lambda time: int(time.timestamp())),
    "unix milliseconds": times_as(lambda time: int(time.timestamp() * 1000)),
    "utc": dated("%Y-%m-%dT%H:%M:%SZ"),
    "clock durations": lasting("duration", lambda minutes: f"{minutes // 60}:{minutes % 60:02}:00"),
    "durations with units": lasting("downtime", lambda minutes: f"{minutes} min"),
    "mixed units": lasting("duration", lambda minutes: f"{minutes // 60}h {minutes % 60}m"),
    "iso durations": lasting("duration", lambda minutes: f"PT{minutes}M"),
    "unit in the header": lasting("Downtime (min)", int),
    "decimal commas": lasting("duration_h", lambda minutes: minutes / 60).replace(",", ";").replace(".", ","),
    "json": TEXT.to_json(orient="records"),
    "json columns": TEXT.to_json(),
    "json split": TEXT.to_json(orient="split"),
    "json wrapped": json.dumps({"count": 4, "items": TEXT.to_dict("records")}),
    "json lines": TEXT.to_json(orient="records", lines=True),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip of two": zipped(a=HEADER + ROWS[0], b=HEADER.upper() + "".join(ROWS[1:])),
    "xlsx": workbook(About=[["Made for the audit"]], Log=[["Outages"], [], *CELLS]),
    "xlsx in two columns": workbook(Log=SPLIT),
    "xlsx durations": workbook(
        Log=[["server", "failed", "duration"], *([unit, start, end - start] for unit, start, end in CELLS[1:])]
    ),
}


def test_the_clean_file():
    log = read(CLEAN, **OPTIONS)
    assert log.units == ("007", "Köln", "NA")
    assert [each[1] for each in history(log, "007")] == [675, 18, 17895, 303, 7317]
    assert history(smc.read_log(FRAME, **OPTIONS)) == history(log)


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_like_the_clean_file(form):
    log, clean = read(FORMS[form], **OPTIONS), read(CLEAN, **OPTIONS)
    assert (log.units, history(log)) == (clean.units, history(clean))


def test_paths_standard_input_and_several_files(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text(HEADER + ROWS[0], encoding="utf-8")
    (tmp_path / "b.xlsx").write_bytes(workbook(Log=[CELLS[0], *CELLS[2:4]]))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO((HEADER + ROWS[3]).encode())))
    log = smc.read_log([tmp_path / "a.csv", str(tmp_path / "b.xlsx"), "-"], **OPTIONS)
    assert history(log) == history(read(CLEAN, **OPTIONS))
    (tmp_path / "c.csv").write_text("server,failed\nx,2024-02-01")
    with pytest.raises(smc.LogError, match=r"c\.csv has no column 'repaired'"):
        smc.read_log([tmp_path / "a.csv", tmp_path / "c.csv"], start="failed", end="repaired")


def test_one_file_a_unit(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path in paths:
        path.write_text("state\nup\ndown")
    with pytest.raises(smc.LogError, match="--unit file"):
        smc.read_log(paths)
    assert smc.read_log(paths, unit="file").units == ("a.csv", "b.csv")


def outage(start, end, **options):
    """The hours of one outage."""
    log = read(f"start;end\n{start};{end}", step="30min", **options)
    return history(log)[1][1] / 2


def test_offsets_and_daylight_saving():
    assert outage("2024-03-31T01:00+01:00", "2024-03-31T04:00+02:00") == 2
    assert outage("2024-10-27 02:30 CEST", "2024-10-27 02:00 CET") == 0.5
    assert outage("2024-03-31 01:00", "2024-03-31 04:00") == 3
    assert outage("2024-03-31 01:00", "2024-03-31 04:00", timezone="Europe/Paris") == 2
    assert outage("2024-03-31 01:00", "2024-03-31 04:00Z", timezone="Europe/Paris") == 4
    with pytest.raises(smc.LogError, match="clocks skipped"):
        outage("2024-03-31 02:30", "2024-03-31 04:00", timezone="Europe/Paris")
    assert "clocks repeat" in warned(read("start,end\n2024-10-27 02:30,2024-10-27 05:00", timezone="Europe/Paris"))


def test_a_window_is_in_the_logs_own_time():
    text = "start,end\n2024-01-01T02:00-05:00,2024-01-01T03:00-05:00"
    aware = pd.read_csv(io.StringIO(text), parse_dates=["start", "end"])
    for log in (read(text, window=("2024-01-01", None)), smc.read_log(aware, window=("2024-01-01", None))):
        assert log.sojourns["duration"][0] == pd.Timedelta(hours=2)


def test_day_or_month_first_is_decided_once():
    assert outage("01/02/2024", "13/02/2024") == 12 * 24
    assert outage("01/02/2024", "01/13/2024") == 11 * 24
    assert outage("01/02/2024", "02/02/2024", date_format="day-first") == 24
    assert outage("01/02/2024", "02/02/2024", date_format="month-first") == 31 * 24
    assert outage("2024|032", "2024|033", date_format="%Y|%j") == 24


def test_an_end_that_is_not_yet_known():
    for end in ("", "NULL", "ongoing", "9999-12-31"):
        assert outage("2024-01-01", end, window=(None, "2024-01-02")) == 24


def test_one_date_for_both_times_of_day():
    log = read("date,start,end\n2024-01-01,22:00,01:00\n2024-01-03,9:00,", window=(None, "2024-01-04"), step="1h")
    assert history(log)[1:] == [("down", 3, "up"), ("up", 32, "down"), ("down", 15, None)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end\n01/02/2024,03/02/2024", r"line 2 .*--date-format day-first"),
        ("start,end\n24-01-15,24-01-16", "--date-format year-first"),
        ("start,end\n13/02/2024,02/14/2024", "no one order"),
        ("start,end\n2024-01-05,2024-02-05\n2024-03-06,25/06/2024", "swapped their day and month"),
        ("start,end\n2024-01-01 10:00Z,2024-01-01 12:00", "--timezone"),
        ("start,end\n10:00,11:30", "needs its date"),
        ("start,duration\n2024-01-01,90", "--duration-unit"),
        ("start,duration\n2024-01-01,1:30", "hours and minutes, or minutes and seconds"),
        ("start,duration\n5,90 min", "--time-unit"),
        ('start,end\n"1,200","1,350"', "--decimal"),
        ("start;end\n1.200;1.350", "--decimal"),
        ('unit,start,end\n"a,1,2\nb,3,4', "quote is never closed"),
        ("a,2024-01-01,2024-01-02\nb,2024-01-03,2024-01-04", "add a header row"),
        ("start,end,end\n1,2,3", "Which column is the end"),
        ('{"start": 1, "end": 2}\n{"start": 3,', "line 2: this is not valid JSON"),
        ("", "empty"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "as a workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "zero byte"),
        (workbook(A=CELLS, B=CELLS), "Which sheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_told_is_asked(text, message):
    with pytest.raises(smc.LogError, match=message):
        read(text)


def test_numbers_with_separators():
    for text in ('"1,200.5","1,350"', "1.200,5;1.350", "1 200,5;1 350", "1200.5,1.35e3"):
        header = "start;end" if ";" in text else "start,end"
        assert read(f"{header}\n{text}").sojourns["duration"][1] == 149.5
    assert read("start;end\n1.200;1.350", decimal=",").sojourns["duration"][1] == 150
    assert read("start,duration\n2024-01-01,1:30", duration_unit="h").sojourns["duration"][1].seconds == 5400
    workbook_time = workbook(Log=[["start", "duration"], [datetime.date(2024, 1, 1), datetime.time(1, 30)]])
    assert read(workbook_time).sojourns["duration"][1].seconds == 5400


def test_states_keep_their_names_and_lose_their_stray_spellings():
    assert read("Pump report\nstate\nup\ndown").states == ("down", "up")
    assert read("state\nNA\nNone\n007").states == ("007", "NA", "None")
    assert read("state\n1\n1.0\n2", down="2").states == (1, 2)
    log = read("state\nup\n UP \nup\nDown", down="down")
    assert (history(log), log.down) == ([("up", 3, "Down"), ("Down", 0, None)], ("Down",))
    assert "'up', 'UP' were taken as one state" in said(log)
    assert "kept as different units" in warned(read("unit,start,end\n007,1,2\n7,1,2"))
    assert read("unit,start,end\n#1,1,2\n#2,1,2").units == ("#1", "#2")


def test_lines_are_counted_through_titles_and_quoted_breaks():
    with pytest.raises(smc.LogError, match="line 8 "):
        read('Report\n\nstart,end,note\n1,2,"two\n# lines"\n\n# comment\n4,3,x')


def test_a_large_file_keeps_what_its_first_rows_do_not_show():
    rows = [f"{unit},{time},{time + 1},x" for unit in range(30) for time in range(0, 1000, 2)]
    text = "\n".join(["unit,start,end,note", *rows])
    log = read(text + "\n007,1,ongoing,x")
    assert (len(log.units), history(log, "007")[-1]) == (31, ("down", 998, None))
    with pytest.raises(smc.LogError, match=r"line 15002 .*more cells"):
        read(text + "\n7,1,2,x,,,y")


def test_options_saved_in_the_log():
    saved = '"{""version"": 1, ""step"": 2, ""down"": [""3""], ""states"": [""3"", ""1"", ""2""]}"'
    text = f"unit,state,start,end,smchain_options\n0,1,0,8,{saved}\n0,3,8,8,"
    log = read(text)
    assert (log.states, log.down, history(log)) == (("3", "1", "2"), ("3",), [("1", 4, "3"), ("3", 0, None)])
    assert read(text, step=1, down=2).down == ("2",)
    with pytest.raises(smc.LogError, match="version 3"):
        read(text.replace(": 1,", ": 3,"))


def test_options_saved_in_a_log_of_visits():
    saved = '"{""version"": 2, ""step"": 1, ""down"": [""b""], ""states"": [""b"", ""a""], ""exact"": [""b""]}"'
    log = read(f"unit,time,state,smchain_options\n0,0,a,{saved}\n0,5,a,\n0,7,b,")
    assert (log.states, log.down, log.exact, log.visits["time"].tolist()) == (("b", "a"), ("b",), ("b",), [0, 5, 7])
