"""Options that need all the rows together: a series of bounded length is fetched and fitted in memory."""

from functools import partial
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from mewls._dask.graphs import Parts
from mewls._dask.groups import match, row_marks, rows_of
from mewls._dask.result import DaskFit, summary_fields
from mewls._dask.survey import Survey
from mewls._dask.table import Roles, Table
from mewls._dask.verdicts import no_results
from mewls._fitting.single import fit
from mewls._inputs.angles import FULL_TURN
from mewls._inputs.rows import Source
from mewls._inputs.settings import Settings
from mewls._screening.screen import screen
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

NEED_STRETCHES = "keep=", "stuck=", "max_gap="  # which sums over partitions cannot serve
NEAR_END = 0.1  # of a turn; longitudes so near to both ends of their range may cross from one to the other


def fit_fetched(table: Table, survey: Survey, options: dict[str, Any]) -> DaskFit:
    roles, columns = table.roles, table.roles.results(options["per_component"])
    frames = table.narrow.map("fetch", partial(_narrowed, roles)).compute()
    t, y, weights = roles.named_series(pd.concat([own for own in frames if len(own)], ignore_index=True))
    found = fit(t, y, **options | {"weights": weights})
    results, ends = rows_of(found, columns), np.cumsum([0, *map(len, frames)])
    shares = [
        results[ends[k] : ends[k + 1]].assign(mark=row_marks(roles, own)) for k, own in enumerate(frames)
    ]
    frame = table.extended(partial(match, roles, set()), Parts.listing(shares), no_results(columns))
    return DaskFit(
        **summary_fields(found),
        n_rows=len(results),
        n_outliers=int(np.count_nonzero(found.outliers)),
        _ends=survey.ends,
        _labels=roles.labels,
        _frame=frame.copy,
    )


def is_screened(source: Source, settings: Settings) -> bool:
    """Whether a channel holds fill codes or stuck runs, which only a fit in memory takes out."""
    if not len(source):
        return False
    rows = source.sample(len(source))
    return screen(rows.x, rows.y.T, rows.prior, settings, channels=1) is not None


def check_long(table: Table, settings: Settings, longitudes: list[int], most: int) -> None:
    """Refuse what cannot be done for a series of over `most` rows. Stretches serve bounds and runs."""
    remedy = "Fit parts of it as groups with mewls.dask.fit_many, or all of it in memory with mewls.fit"
    refused = [name for name in settings.needs_all_rows if name != "bounds="]
    if settings.fixes_spline and settings.needs_all_rows and not refused:
        refused = ["bounds= together with n_coef, knots, smoothing or periodic"]
    in_order = [name for name in settings.rules.options if name in NEED_STRETCHES]
    if settings.fixes_spline and in_order and not refused:
        refused = [f"{' and '.join(in_order)} together with n_coef, knots, smoothing or periodic"]
    if settings.has_stop and settings.rules.stuck is not None and not refused:
        refused = ["stuck= together with reduction, mse or n_outliers"]
    if refused:
        raise InputError(
            f"{' and '.join(refused)} cannot be used on Dask for one series of over {most:,} rows, "
            f"since its rows are needed together. {remedy}"
        )
    for j in longitudes:
        ends = table.narrow.map("ends", partial(_range_of_degrees, table.roles, j)).reduce(add)
        if ends and np.ptp(ends) > (1 - NEAR_END) * FULL_TURN:
            raise InputError(
                f"column {table.roles.y[j]!r} looks like a longitude that goes right round, and on Dask "
                f"a series of over {most:,} rows cannot wrap. {remedy}; "
                "or give wrap=False to fit the plain numbers"
            )


def _narrowed(roles: Roles, frame: Any) -> Any:
    return frame[roles.names]


def _range_of_degrees(roles: Roles, component: int, frame: Any) -> list[Floats]:
    """Without the codes that lie beyond any longitude."""
    values = roles.read(frame).columns[:, component] if len(frame) else np.empty(0)
    values = values[(values >= -FULL_TURN / 2) & (values <= FULL_TURN)]
    return [values.min(), values.max()] if len(values) else []
