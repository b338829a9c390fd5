"""What a report knows beyond its fits: the command that made them, and the decisions taken so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mewls._results.fit import Fit
from mewls._support.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Sensor:
    """One fit of a report. All the sensors of a report have the same rows."""

    fit: Fit
    prior_weights: Floats | None = None
    is_set_by_flag: Mask | None = None  # named by --keep or --reject, which overrule a decisions file


@dataclass(frozen=True)
class DecisionLine:
    """A line of a decisions file, spelt as the page is to write it back."""

    column: str  # empty for all
    first: str
    last: str  # empty for one reading
    decision: str
    reason: str
    group: Mapping[str, str]
    range: tuple[float, float]  # in x


@dataclass(frozen=True)
class Command:
    """Each text is quoted for the shell."""

    without_review: str  # less --decisions and --outlier-tol, which the page writes anew
    decisions_flag: str  # for the file that the page downloads
    decisions_file: str  # that file's name, not quoted
    tolerance_prefixes: Mapping[str, str]  # NAME= for each sensor, where --outlier-tol takes one


@dataclass(frozen=True, eq=False)
class Context:
    """Without a `command` there is nothing to run again, so the page takes no decisions."""

    typed_command: str = ""
    command: Command | None = None
    warnings: Sequence[str] = ()
    remarks: Sequence[str] = ()  # what was chosen or assumed
    record_id: str = ""  # under which the browser stores decisions
    decisions: Sequence[DecisionLine] = ()
    column_spellings: Mapping[str, str] = field(default_factory=dict)  # for the decisions file
    group: Mapping[str, str] = field(default_factory=dict)
    row_numbers: Ints | None = None  # in the table, from 0, if the fits hold only some of its rows
    track_ids: Ints | None = None  # for each row, if the file has separate tracks
