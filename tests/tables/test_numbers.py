import pytest

from mewls import InputError


def column(cells, separator="\t"):
    return f"t{separator}y\n" + "".join(f"{i}{separator}{cell}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    "cells",
    [
        ["1234.5", "-0.25", "1000000"],
        ["1,234.5", "-0.25", "1,000,000"],
        ["1.234,5", "-0,25", "1.000.000"],
        ["1 234,5", "-0,25", "1\u00a0000\u202f000"],
        ["1'234.5", "-.25", "1'000'000"],
        ["1,234.5", "-0.25", "10,00,000"],
        ["1.2345E+03", "-2.5e-1", "1.0D+06"],
        [" +1234.5 ", "\u22120.25", "\uff11000000"],
        ["1234.5", "(0.25)", "1000000"],
        ["1234,5", "0,25-", "1000000"],
        ["1234.5 kg", "-0.25 kg", "1000000kg"],
        ["$1,234.50", "-$0.25", "$1,000,000"],
        ["1234,5 %", "-0,25 %", "1000000 %"],
    ],
    ids="|".join,
)
def test_spellings(read, caplog, cells):
    assert read(column(cells)).numbers("y").to_list() == [1234.5, -0.25, 1e6]
    assert "WARNING" not in caplog.text


def test_tiny_and_long_numbers_are_exact(read):
    cells = ["1.2345678901234567e-300", "0.30000000000000004"]
    assert read(column(cells)).numbers("y").to_list() == list(map(float, cells))


def test_nanosecond_stamps_stay_distinct(read):
    stamps = [1_700_000_000_000_000_001, 1_700_000_000_000_000_002]
    assert read(column(stamps)).times("y").to_list() == stamps


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["1,234", "2,500"], "\t"),
        (["1.234", "2.500"], ";"),
        (["1.234", "2.500", "987", *["1.001"] * 3], "\t"),
    ],
)
def test_an_ambiguous_mark_asks_for_the_flag(read, cells, separator):
    with pytest.raises(InputError, match=r"'1[.,]234'.*--decimal"):
        read(column(cells, separator)).numbers("y")
    assert {read(column(cells, separator), decimal=mark).numbers("y")[0] for mark in ".,"} == {1.234, 1234}


def test_another_column_settles_the_mark(read):
    assert read("t;y\n0,5;1.234\n1,5;2.500\n").numbers("y").to_list() == [1234, 2500]
    assert read('t,y\n0.5,"1,234"\n1.5,"2,500"\n').numbers("y").to_list() == [1234, 2500]


def test_three_decimals_in_a_plain_file_are_decimals(read):
    assert read(column(["1.234", "2.500"], ",")).numbers("y").to_list() == [1.234, 2.5]


def test_missing_spellings_pass_without_a_warning(read, caplog):
    cells = ["1", "", "NA", "n/a", "NaN", "null", "None", "-", "#N/A", " ? ", "2"]
    assert read(column(cells)).numbers("y").to_list() == [1, *[None] * 9, 2]
    assert "WARNING" not in caplog.text


def test_the_users_own_missing_values(read):
    table = read(column(["1", "-9999", "-9999.00", "Off", "2"]), na=["-9999", "off"])
    assert table.numbers("y").to_list() == [1, None, None, None, 2]
    assert table.frame["y"][1] == "-9999"


@pytest.mark.parametrize("cell", ["about 5", "<0.5", "inf", "#DIV/0!", "1,5", "5 kg", "1.2.3", "1e999"])
def test_an_unreadable_cell_is_reported_with_its_line(read, caplog, cell):
    assert read(column(["1.5", "2.5", cell, "3.5"])).numbers("y").to_list() == [1.5, 2.5, None, 3.5]
    assert f"line 4 ({cell!r})" in caplog.text


def test_a_second_unit_is_not_taken_for_the_first(read, caplog):
    assert read(column(["1 kg", "2 kg", "300 g", "4 kg"])).numbers("y").to_list() == [1, 2, None, 4]
    assert "'300 g'" in caplog.text


def test_a_column_of_text_is_refused(read):
    with pytest.raises(InputError, match=r"3 cells of 4 .* line 2 \('low'\).*--na"):
        read(column(["low", "high", "low", "4"])).numbers("y")
