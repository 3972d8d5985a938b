"""Files as other programs and countries save them, and tables of other libraries. Rows are invented."""

import datetime
import gzip
import io
import json
import re
import tarfile
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel
from openpyxl.worksheet.formula import ArrayFormula

import smchain as smc
from tests.reading.advice import failures
from tests.reading.helpers import SAMPLES, history, read, said, warned
from tests.reading.test_saved_forms import CELLS, CLEAN, FRAME, OPTIONS, workbook, zipped

EXPECTED = history(read(CLEAN, **OPTIONS))
HOUR = datetime.timedelta(hours=1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("two_row_header.csv", {}),
        ("two_row_header.xlsx", {}),
        ("blank_last_header.csv", {}),
        ("aligned.txt", {}),
        ("log.ods", {}),
        ("zone_jst.csv", {}),
        ("zone_jst.csv", {"timezone": "Asia/Tokyo"}),
    ],
)
def test_the_same_outages(name, options):
    log = smc.read_log(SAMPLES / name, **options)
    assert failures(log) == 18
    assert history(log) == history(smc.read_log(SAMPLES / "outages.csv"))


@pytest.mark.parametrize("options", [{}, {"start": "start", "duration": "duration"}])
def test_a_row_of_units(options):
    log = smc.read_log(SAMPLES / "units_row.csv", unit="site", step="1min", **options)
    assert [steps for state, steps, *_ in history(log) if state == "down"] == [90, 30, 45, 120]


def test_a_second_header_row_that_outscores_the_first():
    log = read("Asset,Began,,Until,\nName,Date,Time,Date,Time\na,2024-01-01,08:00,2024-01-01,10:00", step="1h")
    assert history(log)[1] == ("down", 2, "up")


def test_serial_days_beside_written_times():
    text = "start date,start time,end date,end time\n45300,01:45,45301,01:45\n45310,08:00,45310,10:00"
    log = read(text, step="1h")
    assert (log.clock.origin, history(log)[1]) == (pd.Timestamp("2024-01-09 01:45"), ("down", 24, "up"))


def test_text_pasted_from_a_page():
    assert history(read(f"```csv\n{CLEAN}```\n", **OPTIONS)) == EXPECTED
    assert failures(read((SAMPLES / "aligned.txt").read_text().replace(" ", "\xa0", 30))) == 18
    assert "different units" in warned(read("unit,start,end\nnorth,1,2\nｎｏｒｔｈ.,3,4"))


def test_a_row_of_dashes_and_full_width_digits():
    assert history(read("start,end\n-,-\n１０,１３", window=(0, 20)))[1] == ("down", 3, "up")


def test_a_first_row_of_words_is_not_a_header():
    with pytest.raises(smc.LogError, match="line 2"):
        read("unit,start,end\na,unknown,unknown\nb,1,2\nb,4,6")


def test_aligned_text_with_empty_and_right_aligned_cells():
    text = """\
        Stops, by line

        Unit        Start time            Minutes  Remark
        ----------  ----------------  -----------  ----------
        pump one    2024-01-09 01:45            5
        pump two    2024-01-15 10:30          120  seal, leak
        """
    log = read(text, duration="Minutes", window=("2024-01-01", "2024-02-01"), step="1min")
    assert [history(log, unit)[1][1] for unit in ("pump one", "pump two")] == [5, 120]


def test_the_names_of_zones():
    january = {"window": ("2024-01-01", "2024-02-01")}
    assert failures(smc.read_log(SAMPLES / "cst_china.csv", timezone="Asia/Shanghai", **january)) == 2
    assert "UTC-6" in warned(smc.read_log(SAMPLES / "cst_china.csv", timezone="Europe/Paris", **january))
    text = "start,end\n2024-01-10 08:00 IST,2024-01-10 04:30 UTC"
    assert history(read(text, timezone="Asia/Kolkata", step="1h"))[1] == ("down", 2, "up")
    with pytest.raises(smc.LogError, match=r"'IST'.*--timezone"):
        read(text)
    assert history(read("start,end\n08:00 10 Oct 2024,10:00 10 Oct 2024", step="1h"))[1] == ("down", 2, "up")


def test_prometheus_series():
    document = json.loads((SAMPLES / "prometheus.json").read_text())
    series = document["data"]["result"]
    series[0]["values"][3][1] = series[0]["values"][4][1] = "0"
    log = read(json.dumps(document), down=0)
    assert set(log.units) == {each["metric"]["instance"] for each in series}
    assert (log.clock.step, history(log)[:2]) == (pd.Timedelta("15min"), [(1, 3, 0), (0, 2, 1)])
    with pytest.raises(smc.LogError, match="no table"):
        read('{"status": "success", "data": {"points": [[1, 2], [3, 4]], "n": 2}}')


@pytest.mark.parametrize("options", [{}, {"date_format": "excel"}])
def test_a_roster_of_serial_dates_beside_written_ones(options):
    log = smc.read_log(SAMPLES / "outages.csv", roster=SAMPLES / "roster_serial.csv", **options)
    assert (len(log.units), log.clock.origin) == (5, pd.Timestamp("2024-01-01"))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp932", "ギア ノア"),
        ("cp932", "モータ1 モータ2"),
        ("euc_jp", "ポンプ1 ポンプ2"),
        ("gbk", "水泵1 水泵2"),
        ("big5", "馬達1 馬達2"),
        ("cp949", "펌프1 펌프2"),
        ("cp1251", "Насос1 Насос2"),
        ("cp1250", "Łódź Poznań"),
        ("cp1252", "Málaga Logroño"),
    ],
)
def test_legacy_encodings(encoding, names):
    rows = "".join(f"{name},{10 * at},{10 * at + 3}\n" for at, name in enumerate(names.split() * 20))
    assert set(read(f"unit,start,end\n{rows}".encode(encoding)).units) == set(names.split())


def test_streams():
    assert "Köln" in smc.read_log(io.StringIO(CLEAN), encoding="cp1252").units
    with pytest.raises(smc.LogError, match="as it was opened"):
        smc.read_log(io.TextIOWrapper(io.BytesIO(CLEAN.encode("cp1252")), encoding="utf-8"))
    with (
        pytest.raises(smc.LogError, match="the stream; is it cut short"),
        gzip.open(io.BytesIO(gzip.compress(CLEAN.encode())[:-20])) as stream,
    ):
        smc.read_log(stream)


def test_text_that_looks_like_another_format():
    assert read("unit,start,end\n".ljust(255) + "\nmustard,1,2").units == ("mustard",)
    assert read("PAR1,unit,start,end\nx,a,1,2").units == ("a",)


def test_archives():
    log = read(zipped(**{"log.csv": CLEAN, "README.txt": "Exported.\nAsk us."}), **OPTIONS)
    assert history(log) == EXPECTED and "README.txt" in said(log)
    buffer, member = io.BytesIO(), tarfile.TarInfo("logs/log.csv")
    member.size = len(CLEAN.encode())
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(CLEAN.encode()))
    assert history(read(buffer.getvalue(), **OPTIONS)) == EXPECTED
    with pytest.raises(smc.LogError, match="holds none"):
        read(zipped())


def test_every_sheet():
    data = workbook(About=[["Made for the audit"]], January=CELLS[:3], March=[CELLS[0], *CELLS[3:]])
    with pytest.raises(smc.LogError, match="--sheet all"):
        read(data)
    assert history(read(data, sheet="all", **OPTIONS)) == EXPECTED
    assert read(data, sheet="all", unit="sheet").units == ("January", "March")


def edited(change=lambda book: None, patch=lambda xml: xml, rows=CELLS):
    book, saved, patched = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(list(row))
    change(book)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(patched, "w") as target:
        for name in source.namelist():
            target.writestr(name, patch(source.read(name)) if "worksheets/sheet" in name else source.read(name))
    return patched.getvalue()


@pytest.mark.parametrize(
    ("cell", "patch"),
    [
        ("#N/A", None),
        ("#REF!", None),
        (ArrayFormula("C3", "=B3+1"), None),
        ("=B3+1", lambda xml: xml.replace(b"<f>B3+1</f>", b'<f t="shared" si="0"/>')),
        ("=B3+1", lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", xml)),
        ("=B3+1", lambda xml: re.sub(rb"<(/?)(?![?/])", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")),
    ],
)
def test_an_end_with_no_value_is_unknown(cell, patch):
    log = read(edited(lambda book: book.active.__setitem__("C3", cell), patch or bytes), **OPTIONS)
    assert history(log, "Köln")[1] == ("down", 0, None)
    assert "row 3" in warned(log)
    assert ("never worked out, as in C3" in warned(log)) == (cell not in ("#N/A", "#REF!"))


def test_serial_dates_from_1904():
    rows = [CELLS[0], *([unit, *(to_excel(time, CALENDAR_MAC_1904) for time in times)] for unit, *times in CELLS[1:])]
    data = edited(lambda book: setattr(book, "epoch", CALENDAR_MAC_1904), rows=rows)
    assert history(read(data, **OPTIONS)) == EXPECTED


@pytest.mark.parametrize("from_1904", [False, True])
def test_xls(from_1904):
    xlwt = pytest.importorskip("xlwt")
    book, buffer = xlwt.Workbook(), io.BytesIO()
    book.dates_1904, sheet = from_1904, book.add_sheet("Log")
    for column, name in enumerate(CELLS[0]):
        sheet.write(0, column, name)
    for row, (unit, start, end) in enumerate(CELLS[1:], start=1):
        sheet.write(row, 0, unit)
        sheet.write(row, 1, start.to_pydatetime(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"))
        sheet.write(row, 2, end.to_pydatetime(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"))
    book.save(buffer)
    assert history(read(buffer.getvalue(), **OPTIONS)) == EXPECTED
    serials = book.add_sheet("Serials")
    for row, cells in enumerate(CELLS):
        for column, cell in enumerate(cells):
            serials.write(row, column, cell if isinstance(cell, str) else to_excel(cell) - 1462 * from_1904)
    book.save(buffer := io.BytesIO())
    assert history(read(buffer.getvalue(), sheet="Serials", **OPTIONS)) == EXPECTED


def test_arrow_types():
    pyarrow = pytest.importorskip("pyarrow")
    assert history(smc.read_log(pyarrow.table(FRAME), **OPTIONS)) == EXPECTED
    assert history(smc.read_log(FRAME.convert_dtypes(dtype_backend="pyarrow"), **OPTIONS)) == EXPECTED
    days = FRAME.assign(failed=FRAME.failed.dt.normalize(), repaired=FRAME.repaired.dt.normalize())
    dates = days.astype({"failed": "date32[pyarrow]", "repaired": "date64[pyarrow]"})
    assert history(smc.read_log(dates, **OPTIONS)) == history(smc.read_log(days, **OPTIONS))


@pytest.mark.parametrize("has_arrow", [True, False])
def test_polars(has_arrow, monkeypatch):
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(FRAME.to_dict("list"))
    if not has_arrow:
        monkeypatch.setattr("smchain.reading.files.frames.find_spec", lambda name: None)
    assert history(smc.read_log(frame, **OPTIONS)) == history(smc.read_log(frame.lazy(), **OPTIONS)) == EXPECTED
    assert len(smc.read_log(frame, roster=polars.DataFrame({"server": ["007", "Köln", "NA", "x"]})).units) == 4
    assert history(smc.read_log(polars.Series(["up", "up", "down"]))) == [("up", 2, "down"), ("down", 0, None)]


def test_parquet_keeps_large_ids_and_far_dates():
    parquet = pytest.importorskip("pyarrow.parquet")
    start, buffer = datetime.datetime(2024, 1, 10), io.BytesIO()
    columns = {
        "unit": [2**53, 2**53 + 1, None],
        "start": [start] * 3,
        "end": [start + HOUR, start.replace(9999), start],
    }
    table = pytest.importorskip("pyarrow").table(columns)
    parquet.write_table(table, buffer, use_deprecated_int96_timestamps=True, store_schema=False)
    log = read(buffer.getvalue(), on_error="skip", window=("2024-01-09", "2024-01-11"), step="1h")
    assert history(log, str(2**53))[1] == ("down", 1, "up")
    assert history(log, str(2**53 + 1))[1] == ("down", 24, None)
