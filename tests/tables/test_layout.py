"""One table, saved in many ways, reads the same."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import re
import tracemalloc
import zipfile

import pytest

from mewls import InputError
from mewls._tables import source
from mewls._tables.reading import read_table

TIMES = [dt.datetime(2002, 12, 13, hour) for hour in range(12)]
LEVELS = [1.5 * i - 4.25 for i in range(12)]
HEADER = "date,site,level\n"
BODY = "".join(f"{t},007,{level}\n" for t, level in zip(TIMES, LEVELS, strict=True))
CLEAN = HEADER + BODY


def zipped(*texts):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for i, text in enumerate(texts):
            archive.writestr(f"{i}.csv", text)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "".join("{:>22}{:>8}{:>9}\n".format(*line.split(",")) for line in CLEAN.splitlines()),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", "  ").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "space before quotes": re.sub(r"[^,\n]+", r' "\g<0>"', CLEAN),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator on data only": HEADER + BODY.replace("\n", ",\n"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "title": "Water levels, December 2002\n\n" + CLEAN,
    "title with an open quote": '"Levels at the 5th lock\n' + CLEAN,
    "bracketed title": '[Header]\nmodel = "X1"\n[Data]\n' + CLEAN,
    "details": "Exported,2024-01-05,\nLatitude,,45.5\nLongitude,,12.25\n,,\n" + CLEAN,
    "a small table above": "lat,lon,height,offset\n52.5,13.4,38.0,0\n\n" + CLEAN,
    "long preamble": "".join(f"setting {i}: on\n" for i in range(300)) + CLEAN,
    "comments": "# from logger 7; v1.5, raw\n" * 80
    + CLEAN.replace("\n2002-12-13 05", "\n# reset, again\n2002-12-13 05"),
    "commented header": "# Levels\n# " + CLEAN,
    "commented header and spaces": "# Levels at the lock\n# " + CLEAN.replace(",", " "),
    "commented header and units": "#" + HEADER + "#UTC,-,m\n" + BODY,
    "units": HEADER + "UTC,,m\n" + BODY,
    "units in brackets": HEADER + "[yyyy-mm-dd],[-],[m]\n" + BODY,
    "group names": "When,Gauge,\n" + CLEAN,
    "logger": '"TOA5","lock","CR1000","123","Std.32"\n' + HEADER + '"TS","","m"\n"","Smp","Avg"\n' + BODY,
    "rule": (HEADER + "----,----,-----\n" + BODY).replace(",", "  "),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n") + ",,\n  \n",
    "code fence": "```csv\n" + CLEAN + "```\n",
    "markdown": re.sub(r"(?m)^.+$", r"|\g<0>|", (HEADER + "---,:-:,--:\n" + BODY).replace(",", "|")),
    "names in capitals, with spaces": " DATE , Site,Level \n" + BODY,
    "names with units": "date,site,level (m)\n" + BODY,
    "spaced names with units": "date site level (m)\n" + BODY.replace(",", " "),
    "name over two lines": 'date,site,"level\n(m)"\n' + BODY,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(read, form, caplog):
    table = read(FORMS[form])
    assert table.times("date").to_list() == TIMES
    assert table.numbers("level").to_list() == LEVELS
    assert table.frame[table.find("site")].to_list() == ["007"] * 12
    assert len(table.columns) == 3
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("text", [BODY, "Levels\n" + BODY, BODY.replace(",", " "), "# a, note\n" + BODY])
def test_without_a_header_columns_go_by_number(read, text):
    table = read(text)
    assert table.columns == ["column_1", "column_2", "column_3"]
    assert table.times("1").to_list() == TIMES
    assert table.numbers("3").to_list() == LEVELS


def test_header_line_overrules_the_search(read):
    assert read("1,2\n3,4\n5,6\n", header_line=1).frame.to_dict(as_series=False) == {
        "1": ["3", "5"],
        "2": ["4", "6"],
    }
    assert read("a,b\n3,4\n", header_line=0).frame.height == 2


@pytest.mark.parametrize("header", ["time,400,410", ",0,1"])
def test_names_may_be_numbers(read, header):
    table = read(header + "\n0,1.5,2.5\n1,1.6,2.6\n2,1.7,2.7\n")
    assert table.columns[1:] == header.split(",")[1:]
    assert table.frame.height == 3


@pytest.mark.parametrize(
    "first", ["0,NA", "0,ERR", "0,", "NA,NA", "0,#DIV/0!", "0,1.5\nERR,ERR", "0,1.5\n1,2.5\nt,y"]
)
def test_odd_first_rows_stay_data(read, first):
    table = read(f"t,y\n{first}\n" + "".join(f"{i},{i}.5\n" for i in range(2, 30)))
    assert table.columns == ["t", "y"]
    assert table.frame.height == 29 + first.count("\n")


def test_a_long_run_of_missing_values_at_the_start_stays_data(read):
    table = read("t,a,b,c\n" + "".join(f"{i},,,\n" if i < 40 else f"{i},1,2,3\n" for i in range(100)))
    assert table.times("t").to_list() == list(range(100))


def test_a_date_and_a_time_are_two_words_if_the_header_names_both(read):
    table = read("day clock site level\n" + BODY.replace(",", " "))
    assert table.times("day", "clock").to_list() == TIMES


def test_years_may_name_columns(read):
    assert read("country,1990,1991,1992\nItaly,5,6,8\nPeru,2,4,3\n").numbers("1991").to_list() == [6, 4]


def test_names_that_cannot_be_matched_to_words_are_skipped(read, caplog):
    assert read("Air temp Wind speed Day\n1.5 2 3\n2.5 3 4\n").columns == ["column_1", "column_2", "column_3"]
    assert "Air temp" in caplog.text


@pytest.mark.parametrize("separator", " ,\t")
def test_row_labels_from_r_get_a_column(read, separator):
    table = read('"t" "y"\n"1" 0.5 7\n"2" 0.6 8\n"3" 0.7 9\n'.replace(" ", separator))
    assert table.numbers("y").to_list() == [7, 8, 9]


def test_one_column_keeps_its_gaps(read):
    assert read("y\n1.5\n\n2.5\n\n").numbers("y").to_list() == [1.5, None, 2.5]


def test_one_column_with_commas_needs_a_flag(read):
    with pytest.raises(InputError, match="--decimal , or --separator ,"):
        read("y\n1,5\n2,5\n")
    assert read("y\n1,5\n2,5\n", decimal=",").numbers("y").to_list() == [1.5, 2.5]


def test_quotes_in_text_swallow_no_rows(read):
    table = read('t,y,note\n1,5,"two\nlines"\n2,6,3" pipe\n3,7,"open\n4,8,"a, b"\n5,9,\n')
    assert table.frame["note"].to_list() == ["two\nlines", '3" pipe', '"open', "a, b", None]
    assert table.lines.to_list() == [2, 4, 5, 6, 7]


def test_a_row_with_too_many_cells_is_kept_but_not_used(read, caplog):
    table = read(CLEAN + "2002-12-14 00:00:00,007,1,234.5\n")
    assert table.numbers("level").to_list() == [*LEVELS, None]
    assert table.frame.row(-1)[2:] == ("1", "234.5")
    assert "wrong number of cells: line 14" in caplog.text


def test_unquoted_decimal_commas_are_refused(read):
    with pytest.raises(InputError, match="wrong number of cells: line 2"):
        read(CLEAN.replace(".", ","))


def test_a_short_row_of_words_is_not_shifted(read, caplog):
    table = read("t a b\n1 5 6\n2   7\n3 5 8\n4 5 9\n5 5 9\n")
    assert table.numbers("a").to_list() == [5, None, 5, 5, 5]
    assert "line 3" in caplog.text


def test_a_totals_row_is_kept_but_not_used(read, caplog):
    table = read("label,t,y\na,1,5\nb,2,6\nc,3,7\nTotal,6,18\n")
    assert table.numbers("y").to_list() == [5, 6, 7, None]
    assert table.frame.height == 4
    assert "line 5" in caplog.text


def test_a_label_may_start_with_a_hash(read):
    assert read("id,t,y\n#1,1,5\n#2,2,6\n#3,3,7\n").numbers("y").to_list() == [5, 6, 7]


def test_repeated_names_are_told_apart(read, caplog):
    assert read("t,y,y,y_2\n1,2,3,4\n2,3,4,5\n").columns == ["t", "y", "y_3", "y_2"]
    assert "'y_3'" in caplog.text


def test_an_unknown_column_lists_the_others(read):
    with pytest.raises(InputError, match=r"did you mean 'level'.*'date', 'site', 'level'"):
        read(CLEAN).numbers("levl")
    with pytest.raises(InputError, match="may mean any of"):
        read("t,v (m),v (ft)\n1,2,3\n").find("v")


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1252", "Température °C"), ("cp1251", "Температура воздуха"), ("cp932", "気温の観測データ")],
)
def test_code_pages_are_detected_and_reported(read, caplog, page, name):
    assert read(f"t,{name}\n1,2\n2,3\n".encode(page)).columns == ["t", name]
    assert page in caplog.text and "--encoding" in caplog.text


def test_a_flag_or_a_wanted_name_settles_the_code_page(read):
    data = "t,Výška řeky\n1,2\n2,3\n".encode("cp1250")
    assert read(data, encoding="cp1250").columns[1] == read(data, ["výška řeky"]).columns[1] == "Výška řeky"


def test_a_stray_byte_spoils_nothing_else(read):
    assert read("t,é,".encode() + b"\xb0C\n1,2,3\n").columns == ["t", "é", "°C"]


@pytest.mark.parametrize(
    ("content", "reading", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of data"),
        (bytes(range(256)) * 8, {}, "not a table"),
        ('[{"t": 1, "y": 2}]', {}, "JSON"),
        ("<!DOCTYPE html><html>", {}, "HTML"),
        (gzip.compress(CLEAN.encode())[:-20], {}, "cut short"),
        (zipped(CLEAN, CLEAN), {}, "archive of 2 files"),
        (b"PAR1 and no more", {}, "not a readable Parquet"),
        (CLEAN, {"encoding": "klingon"}, "--encoding"),
        (CLEAN, {"separator": "::"}, "--separator"),
        (CLEAN, {"header_line": 99}, "only 13 lines"),
        (CLEAN, {"sheet": "1"}, "--sheet"),
        (CLEAN, {"timezone": "Mars/Tharsis"}, "--timezone"),
        (CLEAN, {"date_format": "dd/mm"}, "--date-format"),
        ("1," * 20_000 + "1\n", {}, "limit is 16,384"),
    ],
    ids=range(15),
)
def test_what_cannot_be_read_names_the_cause(read, content, reading, message):
    with pytest.raises(InputError, match=message):
        read(content, **reading)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_before_and_after_unpacking(read, monkeypatch, pack):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read(pack((CLEAN + BODY * 9).encode()))


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("note", ["pump off\nsee log 4", "1 2 3\n\n4 5 6", 'a ""b""\r\nc, d; e'])
@pytest.mark.parametrize("rows", [3, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_a_quoted_line_break_in_the_first_row(read, separator, note, rows, order):
    lines = [
        ["t", "y", "note"],
        ["0", "0.5", f'"{note}"'],
        *([f"{i}", f"{i}.5", "all is well"] for i in range(1, rows)),
    ]
    table = read("".join(separator.join(line[::order]) + "\n" for line in lines))
    assert table.numbers("y").to_list() == [i + 0.5 for i in range(rows)]
    assert table.frame["note"][0] == note.replace('""', '"')


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize(
    ("limit", "end", "message"),
    [
        ("MAX_ROWS", b"\n", "more lines than"),
        ("MAX_ROWS", b"\r", "more lines than"),
        ("MAX_BYTES", b"\n", "bytes"),
    ],
)
def test_too_much_is_refused_without_holding_it(tmp_path, monkeypatch, pack, is_piped, limit, end, message):
    size, path = 4_000_000, tmp_path / "table"
    path.write_bytes(pack((b"1,2" + end) * (size // 4)))
    monkeypatch.setattr(source, limit, size - 1 if limit == "MAX_BYTES" else size // 5)
    for name in "_BLOCK", "_PIPED_IN_MEMORY":
        monkeypatch.setattr(source, name, 50_000)
    with path.open() as file:
        monkeypatch.setattr("sys.stdin", file)
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match=message):
                read_table("-" if is_piped else path)
            assert tracemalloc.get_traced_memory()[1] < size / 4
        finally:
            tracemalloc.stop()
