"""From the caller's rows to a solver's points: which are usable, in what order, and on what scales."""

from typing import NamedTuple

import numpy as np

from mewls._inputs.status import Status
from mewls._support.arrays import Floats, Ints
from mewls._support.errors import InputError
from mewls._surfaces import layout
from mewls._surfaces.solution import Task
from mewls._surfaces.survey import Survey

STRIP = 16.0  # spacings. Points are ordered strip by strip, so that neighbours are near in memory too
FARTHEST = 1e30  # spreads from the median; a height beyond is brought in, so that its square cannot overflow


class Prepared(NamedTuple):
    task: Task
    rows: Ints  # the caller's usable rows
    points: Ints  # the point of the task that each of them became
    strays: Ints  # rows left out for their position
    centre: float  # the height that became 0


def prepare(survey: Survey, aspect: float | None) -> Prepared:
    """`aspect` is how many units of y are as long as one of x, if that is known."""
    settings, z = survey.settings, survey.z.ravel()
    rows = np.flatnonzero(np.isin(survey.codes, (Status.GOOD, Status.KEPT)) & (survey.prior > 0))
    may_be_grid = survey.z.ndim == 2 and survey.x.ndim == survey.y.ndim == 1
    is_stray = (
        layout.is_stray(_columns(survey.positions, rows))
        & (survey.codes[rows] != Status.KEPT)
        & (not settings.has_stop)
    )
    rows, strays = rows[~is_stray], rows[is_stray]
    layout.check_spread(_columns(survey.positions, rows), may_be_grid)
    if settings.n_outliers and settings.n_outliers > len(rows) - 3:
        raise InputError(
            f"n_outliers={settings.n_outliers} cannot be reached: only {len(rows):,} points are usable"
        )

    rows = _in_order(survey, rows)
    positions = _columns(survey.positions, rows)
    is_new_place = np.append(True, (positions[1:] != positions[:-1]).any(axis=1))
    # A row that is given twice must not vouch for itself. The published method counts every row.
    is_new = is_new_place | np.append(True, z[rows[1:]] != z[rows[:-1]]) | settings.is_published
    points = np.cumsum(is_new) - 1

    centre, unit = _centre_and_spread(z[rows])
    with np.errstate(over="ignore"):
        heights = np.clip((z[rows] - centre) / unit, -FARTHEST, FARTHEST)
    offsets = positions - positions.min(axis=0)
    aspect = aspect or layout.choose_aspect(offsets[is_new_place], heights[is_new_place])
    metric = layout.spacing(offsets[is_new_place] / [1, aspect]) * np.array([1, aspect])

    strip, height_in_strip = np.floor(offsets[is_new] / metric / [STRIP, 1] + 1e-6).T
    order = np.argsort(strip * (height_in_strip.max() + 1) + height_in_strip, kind="stable")
    prior = np.bincount(points, survey.prior[rows] / survey.prior[rows].max())[order]
    low, high = _rectangle(positions, positions if settings.is_published else survey.positions)
    task = Task(
        positions=np.ascontiguousarray(positions[np.flatnonzero(is_new)[order]]),
        heights=heights[is_new][order],
        prior=np.maximum(prior / prior.mean(), 1e-100),
        copies=np.bincount(points)[order],
        is_kept=np.bincount(points, survey.codes[rows] == Status.KEPT)[order] > 0,
        low=low,
        high=high,
        metric=metric,
        unit=unit,
        rounding=1e-11 + 4 * float(np.finfo(float).eps) * abs(centre) / unit,
        n_coef=survey.n_coef,
    )
    return Prepared(task, rows, np.argsort(order)[points], strays, centre)


def _columns(positions: Floats, rows: Ints) -> Floats:
    """`positions[rows]`, stored column by column, which makes reductions over them many times quicker."""
    return np.array([axis[rows] for axis in positions.T]).T


def _in_order(survey: Survey, rows: Ints) -> Ints:
    """By x, then y, z and the prior weight."""
    rows = rows[np.argsort(survey.positions[rows, 0])]
    is_tie = np.diff(survey.positions[rows, 0]) == 0
    tied = np.flatnonzero(np.append(is_tie, False) | np.append(False, is_tie))
    among = rows[tied]
    rows[tied] = among[
        np.lexsort([survey.prior[among], survey.z.ravel()[among], *survey.positions[among].T[::-1]])
    ]
    return rows


def _centre_and_spread(z: Floats) -> tuple[float, float]:
    centre = float(np.quantile(z, 0.5, method="lower"))
    distances = np.abs(z / 2 - centre / 2)
    distances = distances[distances > 0]
    return centre, 2 * float(np.median(distances)) if len(distances) else abs(centre) or 1.0


def _rectangle(usable: Floats, everywhere: Floats) -> tuple[Floats, Floats]:
    """Around the usable points, and also around those rows without a value that lie near them."""
    low, high = usable.min(axis=0), usable.max(axis=0)
    margin = (high - low) / 2
    is_near = (everywhere >= low - margin) & (everywhere <= high + margin)
    near = _columns(everywhere, np.flatnonzero(is_near[:, 0] & is_near[:, 1]))
    return near.min(axis=0), near.max(axis=0)
