"""Files as instruments and catalogues write them: names in comments, settings, counters and missing codes."""

import pytest

from mewls import InputError
from mewls._cli.choosing import Choice, choose

N_ROWS = 30
TEMPERATURE = [12 + (i * 7 % 11) / 4 for i in range(N_ROWS)]
SALINITY = [31 + (i * 5 % 13) / 8 for i in range(N_ROWS)]
STAMPS = [f"2021-03-14 09:{i:02}:00" for i in range(N_ROWS)]
SECONDS = [i / 4 for i in range(N_ROWS)]
COUNTS = range(1, N_ROWS + 1)


def rows(separator, *columns):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def three_columns(preamble, separator):
    """`preamble`, with | for the separator, above seconds, temperature and salinity."""
    return preamble.replace("|", separator) + "\n" + rows(separator, SECONDS, TEMPERATURE, SALINITY)


def chosen(table, t=(), y=()):
    choice = choose(table, Choice(list(t), list(y), None, []))
    return choice.t, choice.y


SETTINGS = [
    "##|Series|0|Temp|red\n##|Series|1|Salinity|blue",
    "# sensor|Temp|C\n# sensor|Salinity|psu",
    "# Sensor:|Salinity|psu",
    "# Sensor: A|Salinity|psu",
    "# mode=fast|Salinity|on",
    "# gain|Salinity|5",
    "# Salinity|=|on",
    "# Cast\n# Salinity|30|35",
    "# calibrated|Salinity|2021-03-01",
    "# Logged at the pier|Salinity|checked in May|by hand",
]


@pytest.mark.parametrize("separator", ["\t", ",", " "])
@pytest.mark.parametrize("settings", SETTINGS)
def test_a_comment_of_settings_is_not_the_header(read, settings, separator):
    table = read(three_columns(settings, separator), ["Salinity"])
    assert table.numbers("3").to_list() == SALINITY
    with pytest.raises(InputError, match=r"no column 'Salinity'.*from 1 to 3.*--header-line"):
        table.find("Salinity")


def test_numbered_settings_are_not_the_header_even_without_a_mark(read):
    table = read(three_columns("Axis|0|Salinity\nAxis|1|Temp", ","), ["Temp"])
    assert table.columns == ["column_1", "column_2", "column_3"]


NAMES = [
    "# time|Temp|Salinity",
    "#time|Temp|Salinity\n# written by the logger, version 2",
    "# Columns: time|Temp|Salinity",
    "# gain|Salinity|5\n# time|Temp|Salinity",
    "# Column 1: time\n# Column 2: Temp\n# Column 3: Salinity",
    "# Harbour|cast|three\n# col 0 = time (s)\n# col 1 = Temp [ITS-90, deg C]\n# col 2 = Salinity - PSS",
    "Column 1: time\nColumn 2: Temp\nColumn 3: Salinity",
    "# 1: time, in seconds\n# 2: Temp\n# 3: Salinity",
    "#   1 TIME      Since the start    [s]\n#   2 TEMP      Of the water\n#   3 SALINITY Practical scale",
    "# Column 1: elapsed\n# Column 2: first\n# Column 3: second\ntime|Temp|Salinity",
]


@pytest.mark.parametrize("wanted", [[], ["Salinity"]])
@pytest.mark.parametrize("separator", ["\t", ",", " "])
@pytest.mark.parametrize("names", NAMES)
def test_names_in_comments_are_found(read, names, separator, wanted):
    table = read(three_columns(names, separator), wanted)
    assert len(table.columns) == 3
    assert table.times("time").to_list() == SECONDS
    assert table.numbers("Temp").to_list() == TEMPERATURE
    assert table.numbers("Salinity").to_list() == table.numbers("column_3").to_list() == SALINITY


@pytest.mark.parametrize(
    ("header", "separator", "names"),
    [
        ("#|time|Temp|Salinity", "\t", ["time", "Temp", "Salinity"]),
        ("#|time|Temp|Salinity", ",", ["time", "Temp", "Salinity"]),
        ("# time|400|410", ",", ["time", "400", "410"]),
        ("# time  Sensor 1  Sensor 2", " ", ["time", "Sensor 1", "Sensor 2"]),
        ("#time|Temp|Salinity|note", ",", ["time", "Temp", "Salinity", "note"]),
    ],
)
def test_odd_commented_headers_keep_their_columns(read, header, separator, names):
    table = read(three_columns(header, separator), ["time"])
    assert table.columns == names
    assert table.numbers(names[2]).to_list() == SALINITY


@pytest.mark.parametrize(
    "preamble",
    [
        "# 1 TEMP\n# 2 SALINITY",
        "# Column 1: Temp\n# Column 2: Salinity",
        "# Channel 1: Temp\n# Channel 2: Salinity",
        "# 1. These data are provisional\n# 2. Do not cite them\n# 3. Ask us for more",
    ],
)
def test_a_list_that_does_not_match_the_columns_names_none(read, preamble):
    assert read(three_columns(preamble, ","), ["Salinity"]).columns == ["column_1", "column_2", "column_3"]


def test_a_faulty_first_row_below_a_list_stays_data(read):
    table = read("# Column 1: t\n# Column 2: Temp\n" + rows(",", SECONDS, ["ERR", *TEMPERATURE[1:]]))
    assert table.numbers("Temp").to_list() == [None, *TEMPERATURE[1:]]


def test_a_catalogue_lists_only_the_first_column_of_a_vector(read):
    table = read("# 1 NUMBER\n# 2 FLUX_APER\n# 4 MAG\n" + rows(" ", COUNTS, SECONDS, TEMPERATURE, SALINITY))
    assert table.columns == ["NUMBER", "FLUX_APER", "FLUX_APER_1", "MAG"]


def test_a_list_may_name_the_date_and_the_time_apart(read):
    table = read("# Column 1: day\n# Column 2: clock\n# Column 3: Temp\n" + rows(" ", STAMPS, TEMPERATURE))
    assert [str(time) for time in table.times("day", "clock")] == STAMPS


@pytest.mark.parametrize(
    "preamble",
    [
        "##\tAxis\t0\tSalinity(psu)\tclRed\n##\tAxis\t1\tTemp(°C)\tclBlue\n"
        "##\tSeries\t0\tTemp(°C)\tclBlue\t1\n##\tSeries\t1\tSalinity(psu)\tclRed\t0\n#D\tData:\t30\n",
        "#0\tDate-time:\t2021-03-15\n#1\tRecorder:\tA1\n#2\tColumns:\t4\n#3\tChannels:\t2\n"
        "#9\tChannel 1:\tTemperature(°C)\tTemp(°C)\t2\n#10\tChannel 2:\tSalinity(psu)\tSal(psu)\t2\n",
    ],
)
def test_a_logger_names_the_channels_after_the_time(read, preamble):
    text = preamble + rows("\t", COUNTS, STAMPS, ["____", *TEMPERATURE[1:]], SALINITY)
    table = read(text, ["Salinity"])
    assert chosen(table, y=["Salinity"]) == (["column_2"], ["Salinity(psu)"])
    assert table.numbers("Salinity").to_list() == SALINITY
    assert table.numbers("Temp").to_list() == [None, *TEMPERATURE[1:]]


def sea_bird(temperatures, file_type="ascii"):
    header = [
        "* Sea-Bird SBE 9 Data File:",
        *(f"* <Coefficient id='{i}'>1.5, 2.5, 3.5</Coefficient>" for i in range(40)),
        "** Column 1: a remark of the operator",
        "# nquan = 3",
        "# name 0 = timeS: Time, Elapsed [seconds]",
        "# name 1 = t090C: Temperature [ITS-90, deg C]",
        "# name 2 = c0S/m: Conductivity [S/m]",
        "# span 0 = 0.000, 7.250",
        "# bad_flag = -9.990e-29",
        f"# file_type = {file_type}",
        "*END*",
    ]
    scans = zip(SECONDS, temperatures, SALINITY, strict=True)
    return "\r\n".join([*header, *("{:11.3f}{:>11}{:11.4f}".format(*scan) for scan in scans)]) + "\r\n"


def test_a_sea_bird_cast_has_names_a_bad_flag_and_fields_that_touch(read, caplog):
    table = read(sea_bird(["-9.990e-29", "-218.764914", "1234.567891", *TEMPERATURE[3:]]), na=["12"])
    assert table.columns == ["timeS", "t090C", "c0S/m"]
    assert table.times("timeS").to_list() == SECONDS
    others = [None if value == 12 else value for value in TEMPERATURE[3:]]
    assert table.numbers("t090C").to_list() == [None, -218.764914, 1234.567891, *others]
    assert table.lines[0] == 51
    assert "-9.990e-29 to mean a missing value" in caplog.text
    assert "WARNING" not in caplog.text


def test_a_sea_bird_cast_that_cannot_be_read_says_why(read):
    cast = sea_bird(TEMPERATURE)
    with pytest.raises(InputError, match="binary data; convert it to ASCII"):
        read(sea_bird(TEMPERATURE, "binary").encode() + bytes(range(256)))
    with pytest.raises(InputError, match="names 2 columns, but its rows have 3"):
        read(cast.replace("# name 2", "# gone 2"))
    with pytest.raises(InputError, match="not numbered"):
        read(cast.replace("# name 1", "# gone 1"))
    with pytest.raises(InputError, match="no rows of data"):
        read(cast[: cast.index("*END*") + 5])


@pytest.mark.parametrize(
    ("line", "expected"),
    [("# _FillValue: -999", None), ("missing_value = -999.0", None), ("# Missing values: -999", -999)],
)
def test_a_declared_code_is_missing_but_a_count_of_gaps_is_no_code(read, line, expected):
    assert read(f"{line}\nt,y\n1,5\n2,-999\n3,6\n").numbers("y").to_list() == [5, expected, 6]


@pytest.mark.parametrize("empty_cells", [",,", ""])
def test_a_logger_export_with_a_counter_and_events_needs_no_flags(read, empty_cells):
    names = ["#", "Date Time, GMT+01:00", "Temp, °C (LGR S/N: 7)", "Stopped (LGR S/N: 7)", "End (LGR S/N: 7)"]
    header = '"Plot Title: 7"\n' + ",".join(f'"{name}"' for name in names) + "\n"
    table = read(header + rows(",", COUNTS, STAMPS, TEMPERATURE).replace("\n", empty_cells + "\n"))
    assert chosen(table) == chosen(table, ["date"], ["Temp"]) == ([names[1]], [names[2]])
    assert table.numbers("Temp").to_list() == TEMPERATURE


@pytest.mark.parametrize("counts", [COUNTS, range(500, 530), COUNTS[::-1], [*range(20), *range(10)]])
def test_a_counter_is_never_the_measurement(read, counts):
    assert chosen(read("when,rec,a\n" + rows(",", STAMPS, counts, SALINITY))) == (["when"], ["a"])
    assert chosen(read("a,rec\n" + rows(",", SECONDS, counts))) == (["rec"], ["a"])
    alone = read("when,rec\n" + rows(",", STAMPS, counts))
    with pytest.raises(InputError, match="'rec', which only counts the rows"):
        chosen(alone)
    assert chosen(alone, y=["rec"]) == (["when"], ["rec"])


def test_the_start_of_a_name_is_enough_if_it_is_unique(read, caplog):
    table = read("Salinity,Sample depth,PM10,Temp,Temperature 2,PM2.5\n1,2,3,4,5,6\n")
    assert [table.find(name) for name in ("sal", "Temp", "Tempe")] == ["Salinity", "Temp", "Temperature 2"]
    assert "taking 'sal' to mean the column 'Salinity'" in caplog.text
    with pytest.raises(InputError, match="any of the columns 'Salinity', 'Sample depth'"):
        table.find("Sa")
    for name in ("PM1", "PM2", ""):
        with pytest.raises(InputError, match="has no column"):
            table.find(name)
