"""Workbooks, Parquet and GPX, in and out."""

import datetime as dt
import gzip
import io
import re
import zipfile
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from mewls import InputError
from mewls._tables import source, writing
from mewls._tables.reading import read_table
from mewls._tables.writing import write_table

ROWS = [[dt.datetime(2002, 1, 1, i), f"{i:03}", float(f"{i + 1}.234567890123e-14")] for i in range(12)]
GPX = """<?xml version="1.0" encoding="ISO-8859-1"?>
<gpx xmlns="http://www.topografix.com/GPX/1/1" xmlns:x="urn:x"><wpt lat="1" lon="1"/>
<trk><name>Côte</name><trkseg>
<trkpt lat="45.5" lon="14.25"><ele>500</ele><time>2010-08-05T14:00:00Z</time>
  <extensions><x:more><x:hr>120</x:hr></x:more></extensions></trkpt>
<trkpt lat="45.6" lon="14.26"><ele>501</ele><time>soon</time></trkpt>
</trkseg></trk>
<trk><trkseg>
<trkpt lat="45.7" lon="14.27"><time>2010-08-05T17:00:00+02:00</time></trkpt></trkseg></trk></gpx>"""


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def parquet(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def sheet_rows(path):
    return list(openpyxl.load_workbook(path).active.iter_rows())


def added(table):
    return pl.DataFrame({"fitted": [0.5] * table.frame.height})


def test_a_workbook_with_notes_a_title_and_units(read, caplog):
    data = [["Levels"], [], *([None, *row] for row in [["when", "id", "y"], ["UTC", None, "m"], *ROWS])]
    table = read(workbook(Notes=[["Read me"], ["Version", 2]], Data=data))
    assert table.columns == ["when", "id", "y"]
    assert table.times("when").to_list() == [row[0] for row in ROWS]
    assert table.numbers("y").to_list() == [row[2] for row in ROWS]
    assert "sheet 'Data'" in caplog.text


def test_sheets_are_chosen_by_name_number_or_wanted_column(read):
    data = workbook(A=[["t", "id", "a"], *ROWS], B=[["t", "id", "b"], *ROWS])
    assert read(data).columns[2] == "a"
    assert {
        read(data, sheet="b").columns[2],
        read(data, sheet="2").columns[2],
        read(data, ["b"]).columns[2],
    } == {"b"}
    with pytest.raises(InputError, match="its sheets are 'A', 'B'"):
        read(data, sheet="C")


def test_errors_and_uncalculated_formulas_are_reported(read, caplog):
    rows = [["t", "y"], *([i, i] for i in range(12)), [12, "#DIV/0!"], [13, "=B2+1"]]
    assert read(workbook(A=rows)).numbers("y").to_list() == [*range(12), None, None]
    assert "row 14 ('#DIV/0!'), row 15 ('=B2+1')" in caplog.text


def test_text_with_decimal_commas_beside_true_numbers(read):
    table = read(workbook(A=[["t", "y"], [1, 1.234], [2, "2,5"], [3, "3,5"]]))
    assert table.numbers("y").to_list() == [1.234, 2.5, 3.5]


def test_damaged_and_oversized_workbooks_are_refused(read):
    with pytest.raises(InputError, match="damaged"):
        read(workbook(A=ROWS)[:-40])
    with pytest.raises(InputError, match="limit"):
        read(workbook(A=[["t"], *[[]] * 7000, {"XFD": 1}]))


def test_parquet_keeps_its_types(read, tmp_path):
    frame = pl.DataFrame(ROWS, ["when", "id", "y"], orient="row").with_columns(
        pl.col("when").dt.replace_time_zone("Asia/Tokyo"), tags=pl.lit([1, 2]), lap=pl.duration(seconds=90)
    )
    table = read(parquet(frame))
    assert table.times("when").equals(frame["when"])
    write_table(tmp_path / "out.parquet", added(table), table)
    assert pl.read_parquet(tmp_path / "out.parquet").drop("fitted").equals(frame)
    write_table(tmp_path / "out.csv", added(table), table)
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == (
        '2002-01-01 00:00:00+09:00,000,1.234567890123e-14,"[1, 2]",PT1M30S,0.5'
    )
    write_table(tmp_path / "out.xlsx", added(table), table)
    assert sheet_rows(tmp_path / "out.xlsx")[1][0].value == "2002-01-01 00:00:00+09:00"


def test_the_row_limit(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="4 rows; the limit is 3"):
        read(parquet(pl.DataFrame({"t": range(4)})))


def test_gpx_gives_a_row_for_each_track_point(read, caplog):
    table = read(GPX.encode("latin-1"))
    assert table.columns == ["track", "segment", "time", "lat", "lon", "ele", "hr"]
    assert table.frame["track"].to_list() == ["Côte", "Côte", "2"]
    assert table.numbers("ele").to_list() == [500, 501, None]
    assert table.times("time").dt.hour().to_list() == [14, None, 15]
    assert "point 2 ('soon')" in caplog.text and "1 waypoint" in caplog.text


def test_gpx_routes_and_faults(read):
    assert read('<gpx><rte><rtept lat="1" lon="2"/></rte></gpx>').numbers("lon").to_list() == [2]
    with pytest.raises(InputError, match="not a readable GPX"):
        read(GPX[:-30])
    with pytest.raises(InputError, match="no track points"):
        read("<gpx></gpx>")


def test_a_real_gpx_file(real_data):
    table = read_table(real_data / "cerknicko-jezero.gpx")
    assert table.times("time").count() == (real_data / "cerknicko-jezero.gpx").read_text().count("<trkpt")


MIXED = """id,when,y,note,code,count
007,2002-01-01 10:00,1.50,=1+1,12345678901234567890,1
008,2002-01-02 11:00,NA,"a, ""b""\",12345678901234567891,2
009,2002-01-03 12:00,2e-3,<r>x</r>,12345678901234567892,few
010,2002-01-04 13:00,4,http://example.org,12345678901234567893,4
"""


@pytest.mark.parametrize(("name", "unpack"), [("out.csv", bytes), ("out.csv.gz", gzip.decompress)])
def test_csv_cells_come_out_as_they_went_in(read, tmp_path, caplog, name, unpack):
    table = read(MIXED)
    write_table(tmp_path / name, added(table), table)
    lines = unpack((tmp_path / name).read_bytes()).decode().splitlines()
    assert [line.rpartition(",")[0] for line in lines] == MIXED.splitlines()
    assert "'=1+1'" in caplog.text and ".xlsx" in caplog.text


def test_csv_keeps_the_inputs_separator_and_decimal_mark(read, tmp_path):
    table = read("t;é\n1;2,5\n".encode("cp1252"))
    write_table(tmp_path / "out.csv", added(table), table)
    assert (tmp_path / "out.csv").read_bytes() == "t;é;fitted\n1;2,5;0,5\n".encode("utf-8-sig")
    write_table(tmp_path / "out.tsv", added(table), table)
    assert (tmp_path / "out.tsv").read_text("utf-8-sig") == "t\té\tfitted\n1\t2,5\t0,5\n"


def test_xlsx_has_numbers_and_dates_but_no_formulas(read, tmp_path):
    table = read(MIXED.replace("note", "=note"))
    write_table(tmp_path / "out.xlsx", added(table), table)
    rows = sheet_rows(tmp_path / "out.xlsx")
    first = ["007", dt.datetime(2002, 1, 1, 10), 1.5, "=1+1", "12345678901234567890", 1, 0.5]
    assert [cell.value for cell in rows[1]] == first
    assert (rows[2][2].value, rows[3][3].value, rows[3][5].value) == ("NA", "<r>x</r>", "few")
    assert not any(cell.data_type == "f" or cell.hyperlink for row in rows for cell in row)


def test_xlsx_to_xlsx_keeps_each_cells_type(read, tmp_path):
    rows = [["when", "id", "y"], *ROWS, [dt.datetime(2002, 1, 2), "12", True]]
    table = read(workbook(A=rows))
    write_table(tmp_path / "out.xlsx", added(table), table)
    assert [[cell.value for cell in row[:3]] for row in sheet_rows(tmp_path / "out.xlsx")] == rows


def test_parquet_types_only_what_loses_nothing(read, tmp_path):
    table = read(MIXED)
    write_table(tmp_path / "out.parquet", added(table), table)
    frame = pl.read_parquet(tmp_path / "out.parquet")
    assert frame.dtypes[:6] == [pl.String, pl.Datetime("us"), pl.Float64, pl.String, pl.String, pl.String]
    assert frame["y"].to_list() == [1.5, None, 0.002, 4]


def test_a_code_for_missing_stays_a_number(read, tmp_path):
    table = read("t,y\n1,2.5\n2,-9999\n", na=["-9999"])
    write_table(tmp_path / "out.parquet", added(table), table)
    assert pl.read_parquet(tmp_path / "out.parquet")["y"].to_list() == [2.5, -9999]


def test_no_input_column_is_overwritten(read, tmp_path):
    table = read("t,Fitted,mewls_fitted\n1,2,3\n")
    write_table(tmp_path / "out.csv", added(table), table)
    assert (tmp_path / "out.csv").read_text() == "t,Fitted,mewls_fitted,mewls_mewls_fitted\n1,2,3,0.5\n"


def test_a_failed_write_leaves_the_old_file(read, tmp_path):
    table = read("t,note\n1," + "x" * 40_000 + "\n")
    (tmp_path / "out.xlsx").write_text("old")
    with pytest.raises(InputError, match="longer than a sheet can hold"):
        write_table(tmp_path / "out.xlsx", added(table), table)
    assert (tmp_path / "out.xlsx").read_text() == "old"
    assert {path.name for path in tmp_path.iterdir()} == {"table", "out.xlsx"}


def test_too_many_rows_for_a_sheet():
    with pytest.raises(InputError, match="write CSV or Parquet"):
        writing.check_output(Path("out.xlsx"), 1_048_576)


@pytest.mark.parametrize("dimension", [b"", b'<dimension ref="A1:B2"/>'])
def test_a_far_cell_is_refused_whatever_the_sheet_declares(read, dimension):
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(A=[["t", "y"], [1, 2]]))) as old,
        zipfile.ZipFile(packed, "w") as new,
    ):
        for member in old.namelist():
            xml = re.sub(rb"<dimension[^>]*>", dimension, old.read(member))
            far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
            new.writestr(member, xml.replace(b"</sheetData>", far))
    with pytest.raises(InputError, match="spans more than the limit"):
        read(packed.getvalue())


@pytest.mark.parametrize(
    ("column", "place"),
    [
        (pl.Series("=1+1", [1, 2]), "the header"),
        (pl.Series("kind", ["a", "=1+1"], pl.Categorical), "column 'kind'"),
        (pl.Series("kind", ["a", "=1+1"], pl.Enum(["a", "=1+1"])), "column 'kind'"),
    ],
)
def test_formulas_are_reported_wherever_they_stand(read, tmp_path, caplog, column, place):
    table = read(parquet(column.to_frame()))
    write_table(tmp_path / "out.csv", added(table), table)
    assert f"would take '=1+1' in {place} for a formula" in caplog.text
