"""The flags that several commands share, and how the library's options are spelled as flags."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

# Options whose names are also plain words, and so become flags only where they are written as options.
_WORDS = (
    "smoothing|reduction|mse|noise|knots|degree|shape|bounds|through|side|wrap"
    "|valid|tolerance|stuck|keep|reject"
)


def option(panel: str, text: str, metavar: str | None = None, *names: str, **more: Any) -> Any:
    """A flag, listed under the heading `panel` in the help."""
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more)


def with_flags(message: str) -> str:
    """A message from the library, with its options spelled as flags."""
    message = re.sub(r"wrap=\[(.*?)\]", lambda match: f"wrap={match[1].lower()}", message)
    message = re.sub(rf"\b({_WORDS}|weights|periodic|season)(=)", _as_flag, message)
    message = re.sub(rf"^({_WORDS})(?= must| may)", r"--\1", message)
    if message.startswith("season needs"):
        message = re.sub(r"\b(season|knots|smoothing|periodic)\b", r"--\1", message)
    message = re.sub(r"\b(n_coef|n_outliers|outlier_tol|per_component|max_gap)\b(=?)", _as_flag, message)
    return (
        message.replace(" True", "")
        .replace("--season None", "--season none")
        .replace("--wrap False", "--wrap none")
    )


def _as_flag(match: re.Match[str]) -> str:
    has_value = match[2] and re.match(r"""[-\w"'(\[]|\.\d""", match.string[match.end() :])
    return "--" + match[1].replace("_", "-") + (" " if has_value else "")


COLUMNS, OUTPUT, FITTING, READING = "Columns", "Output", "The fit", "Reading the file (seldom needed)"
READINGS = "The readings"
STUCK_HELP = "A run of one value that lasts this long is a fault, such as 6h."

Time = Annotated[
    list[str] | None,
    option(COLUMNS, "The time or position. Repeat it to join a date and a time.", "COLUMN", "--t"),
]
Weights = Annotated[str | None, option(COLUMNS, "Prior weights, proportional to 1/variance.", "COLUMN")]
Groups = Annotated[list[str] | None, option(COLUMNS, "Fit each group on its own. Repeatable.", "COLUMN")]

Decisions = Annotated[
    Path | None, option(READINGS, "A table of column,from,to,decision,reason: keep or reject.", "FILE")
]
Keep = Annotated[
    list[str] | None, option(READINGS, "These readings are real: one t, or a stretch. Repeatable.", "FROM,TO")
]
Reject = Annotated[list[str] | None, option(READINGS, "These readings are wrong; as --keep.", "FROM,TO")]
Valid = Annotated[
    list[str] | None,
    option(READINGS, "Readings outside it are invalid. For one column: ph=0,14.", "LOW,HIGH"),
]
Tolerance = Annotated[
    list[str] | None, option(READINGS, "A reading this near the curve is never an outlier.", "X")
]
Qartod = Annotated[bool, option(OUTPUT, "Write statuses as QARTOD's numbers.", None, "--qartod")]

Output = Annotated[
    Path | None,
    option(
        OUTPUT,
        "Write the table as .csv, .tsv, .parquet or .xlsx; - is standard output.",
        "FILE",
        "--output",
        "-o",
    ),
]
Plot = Annotated[Path | None, option(OUTPUT, "Draw a picture: .png, .svg or .pdf.", "FILE", "--plot")]
Report = Annotated[Path | None, option(OUTPUT, "Write an interactive .html report.", "FILE", "--report")]
Save = Annotated[Path | None, option(OUTPUT, "Save the fit as .json, for mewls eval.", "FILE", "--save")]

Sheet = Annotated[str | None, option(READING, "A workbook's sheet, by name or number.", "NAME")]
Encoding = Annotated[str | None, option(READING, "The text's encoding, such as cp1250.", "NAME")]
Separator = Annotated[str | None, option(READING, "One character, tab or space.", "CHAR")]
HeaderLine = Annotated[int | None, option(READING, "The line with the column names; 0 for none.", "N", min=0)]
Decimal = Annotated[str | None, option(READING, "The decimal mark: . or ,", "MARK")]
DateFormat = Annotated[
    str | None, option(READING, "dmy, mdy, ymd, excel, unix, number, or a pattern such as %Y%j.", "FORMAT")
]
Timezone = Annotated[str | None, option(READING, "The zone of local times, such as Europe/Rome.", "ZONE")]
Missing = Annotated[
    list[str] | None, option(READING, "A cell that means missing, such as -9999. Repeatable.", "TEXT")
]
