"""`mewls clean`, from the file to a fit of each sensor."""

import datetime as dt
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mewls._cli import clean_results, values
from mewls._cli.choosing import Choice
from mewls._cli.clean_results import Cleaned
from mewls._cli.columns import group_keys, group_members, read_t, read_weights
from mewls._cli.console import progress, warn, warn_of_fit
from mewls._cli.deciding import decide
from mewls._cli.flags import with_flags
from mewls._cli.paths import check_outputs
from mewls._cli.per_column import sensor_options
from mewls._cli.provenance import provenance, with_provenance
from mewls._cli.results import Destinations
from mewls._cli.reviewing import Review
from mewls._cli.sensors import choose_sensors, evident_options
from mewls._fitting.many import Series, fit_each, with_defaults
from mewls._inputs.axis import Axis
from mewls._inputs.options import settings_from
from mewls._inputs.times import read_times
from mewls._screening.frozen import frozen_together
from mewls._support.errors import InputError
from mewls._tables.reading import Reading, Table, read_table
from mewls._tables.writing import check_output

USUAL_STEPS = 6  # in the longest gap that is filled, unless the user says otherwise
COST_PER_ROW = 20  # of a real sensor's fit, against that of a smooth curve


def run(file: Path, reading: Reading, asked: Choice, flags: dict[str, Any], to: Destinations) -> None:
    """`flags` are all those of the command, by name."""
    to.check(file)
    with progress("Reading"):
        table = read_table(file, reading, asked.names)
        check_output(to.output, table.frame.height + len(table.units_rows))
        sensors = choose_sensors(table, asked)
        choice, keys = sensors.choice, group_keys(table, sensors.choice.by)
        t = read_t(table, choice, keys)
        y, unreadable = _read_sensors(table, choice.y)
    weights, members = read_weights(table, choice, y), group_members(t, keys)
    options = _options(flags, table, t, y)
    decided = decide(flags["decisions"], table, choice, t, y, list(options.values()))
    labels = [clean_results.label(name, key, choice) for key in members for name in choice.y]
    per_sensor, per_group = replace(to, report=None), Destinations(report=to.report)
    outputs = [*per_sensor.files(labels), *per_group.files(list(members))]
    check_outputs([file, flags["decisions"]], outputs)

    series: dict[tuple[Any, str], Series] = {}
    for key, rows in members.items():
        times, readings = t[rows], y[rows]
        x = _seconds(times)
        frozen = frozen_together(x, [column.to_numpy() for column in readings])
        shared = {
            "max_gap": _usual_max_gap(x, t.dtype),
            "weights": None if weights is None else weights[rows],
        }
        for place, name in enumerate(choice.y):
            if name not in unreadable:
                chosen = shared | options[name] | decided.options(rows, place)
                series[key, name] = Series(times, readings[name], chosen, frozen[place])
    with progress("Cleaning") as advance:
        fits = dict(
            zip(series, fit_each(list(series.values()), flags["threads"], advance, COST_PER_ROW), strict=True)
        )

    record, cleaned = provenance(flags, file, table), []
    for key, rows in members.items():
        for name in choice.y:
            fit = unreadable[name] if name in unreadable else fits[key, name]
            fit = fit if isinstance(fit, Exception) else with_provenance(fit, record)
            cleaned.append(Cleaned(name, key, rows, fit))
    _report_trouble(cleaned)
    review = Review(table, choice, t, weights, decided, flags["decisions"], record)
    clean_results.deliver(table, sensors, t, cleaned, record, to, review)


def _read_sensors(table: Table, names: list[str]) -> tuple[pl.DataFrame, dict[str, Exception]]:
    """The readings, and the reason for each column that has none."""
    columns, unreadable = [], dict[str, Exception]()
    for name in names:
        try:
            columns.append(table.numbers(name))
        except InputError as error:
            columns.append(pl.Series(name, dtype=pl.Float64).extend_constant(None, table.frame.height))
            unreadable[name] = error
    return pl.DataFrame(columns), unreadable


def _options(flags: dict[str, Any], table: Table, t: pl.Series, y: pl.DataFrame) -> dict[str, dict[str, Any]]:
    """Each sensor's options. A mistake in one is the user's to mend, so it stops the command."""
    axis, options = Axis.of(*read_times(t.drop_nulls())), {}
    for name, given in sensor_options(flags, table, y.columns).items():
        options[name] = values.in_units_of(t.dtype, given, table.reading.date_format)
        options[name] |= evident_options(y[name], given)
        try:
            settings_from(with_defaults(options[name]), axis, components=1)
        except InputError as error:
            raise InputError(f"for {name!r}, {with_flags(str(error))}") from None
    return options


def _seconds(times: pl.Series) -> Any:
    """Or whatever the unit of numbers is."""
    values, reference = read_times(times)
    return Axis.of(values, reference).to_x(values)


def _usual_max_gap(x: Any, dtype: pl.DataType) -> Any:
    steps = np.diff(np.unique(x))
    if not len(steps):
        return None
    length = USUAL_STEPS * float(np.median(steps))
    if not dtype.is_temporal():
        return length
    return dt.timedelta(seconds=length) if length >= 1 else np.timedelta64(round(length * 1e9), "ns")


def _report_trouble(cleaned: list[Cleaned]) -> None:
    """Warn of each failure and doubt, and stop if nothing was fitted."""
    for sensor in cleaned:
        if isinstance(sensor.fit, Exception):
            warn(f"{sensor.title} was not cleaned: {with_flags(str(sensor.fit) or repr(sensor.fit))}")
        else:
            for note in sensor.notes:
                warn_of_fit(f"{sensor.title}: {note}")
    if all(isinstance(sensor.fit, Exception) for sensor in cleaned):
        raise InputError("no sensor could be cleaned")
