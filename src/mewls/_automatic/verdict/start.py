"""The first guess at the good rows, which needs no model, and the first model fitted to them."""

from itertools import pairwise

import numpy as np

from mewls._automatic.model import reml
from mewls._automatic.model.series import Clock
from mewls._automatic.model.terms import Component, Events, Smoothed
from mewls._automatic.model.transform import Transform, choose_transform
from mewls._automatic.model.volatility import local_scale
from mewls._automatic.verdict.channel import FEWEST_INLIERS, Channel
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import changes, median, quantile, running_median

MEDIAN_ROWS, SCALE_ROWS = 7, 41  # windows of the Hampel filter
HAMPEL_CUT = 3.99  # in median changes between rows; not a whole number, which rounded values would tie with
MOVING = 0.2  # if more than this share of the changes are not zero, those alone give the scale
JUMP_CUT, MOST_JUMPS = (
    8.0,
    0.02,
)  # in median changes; and the share of the rows, above which they are a season's
SPIKE_CUT = 3.0 / 0.6745  # three deviations, in median sizes


def first_fits(channel: Channel, guess: Mask | None) -> list[Smoothed]:
    """For each component, the model without seasons or events, fitted to a `guess` at the good rows."""
    even, columns = Clock.even(channel.rows.x), list(zip(channel.y, channel.floors, strict=True))
    if guess is None:
        guess = np.logical_and.reduce([hampel(even, y, floor, channel.side) for y, floor in columns])
    inliers = guess & ~channel.codes
    inliers = inliers if np.count_nonzero(inliers) >= FEWEST_INLIERS else ~channel.codes
    inliers[inliers] = np.logical_and.reduce(
        [unspiked(even.time[inliers], y[inliers], floor, channel.side) for y, floor in columns]
    )
    inliers |= channel.kept
    transforms = [
        choose_transform(even.time[inliers], y[inliers], floor) if channel.noise is None else Transform()
        for y, floor in columns
    ]
    for y, transform in zip(channel.y, transforms, strict=True):
        inliers[inliers] = _unhooked(even.time[inliers], transform(y[inliers])) | channel.kept[inliers]
    choices = [
        [
            _first_fit(channel.component(j, clock, transform, inliers), inliers)
            for j, transform in enumerate(transforms)
        ]
        for clock in (even, even.by_rows())
        if clock is not None
    ]
    return max(choices, key=lambda fits: sum(map(reml.evidence, fits)))


def _first_fit(component: Component, inliers: Mask) -> Smoothed:
    """At the local scale that the rows' distances from their neighbours show."""
    series, squares = component.series, np.zeros(len(inliers))
    squares[inliers] = chord_residuals(series.clock.time[inliers], series.values[inliers]) ** 2
    scale = local_scale(
        (squares + series.floor) / series.variance, inliers * series.counts, may_be_brief=False
    )
    component = component._replace(scale=scale / median(scale))

    # A few plain jumps would pass for wandering, under which the bursts between them could not be told.
    rows, moves = inliers.nonzero()[0][1:], changes(series.values[inliers])
    usual = np.maximum(running_median(abs(moves), SCALE_ROWS), np.sqrt(series.floor[rows]))
    is_jump = (abs(moves) > JUMP_CUT * usual) & (series.counts[rows] > 0) & (series.clock.step[rows] >= 0)
    if not 0 < np.count_nonzero(is_jump) < MOST_JUMPS * len(rows):
        return reml.estimate(component, inliers)
    jump = np.zeros(len(inliers))
    jump[rows] = moves * is_jump
    found = reml.estimate(component._replace(events=Events(np.zeros(len(jump)), jump, jump**2)), inliers)
    return component.with_terms(found.terms).smooth(inliers)


def _unhooked(time: Floats, values: Floats) -> Mask:
    """All rows but an end that is far off the line of the next two, where a running median cannot see it."""
    is_kept, sizes = np.ones(len(values), bool), abs(chord_residuals(time, values))
    if len(values) > MEDIAN_ROWS:
        is_kept[[0, -1]] = sizes[[0, -1]] <= SPIKE_CUT * np.maximum(median(sizes), sizes[[2, -3]] / 2)
    return is_kept


def hampel(clock: Clock, y: Floats, floor: float, side: int) -> Mask:
    """Rows that are not much farther from a running median than neighbours are from one another."""
    kept, half = np.ones(len(y), bool), MEDIAN_ROWS // 2
    for start, stop in pairwise([*(clock.step < 0).nonzero()[0].tolist(), len(y)]):
        if len(piece := y[start:stop]) <= half:
            continue
        if is_tiny := len(piece) < MEDIAN_ROWS:  # the median of so few lags behind any slope
            piece = piece - median(changes(piece)) * np.arange(len(piece), dtype=float)
        sizes: Floats = abs(changes(piece))
        rows = np.arange(len(piece))
        moving = sizes.nonzero()[0] if np.count_nonzero(sizes) > MOVING * len(sizes) else rows[:-1]
        scale = np.interp(rows, moving + 0.5, running_median(sizes[moving], SCALE_ROWS))
        if is_tiny:  # one spike makes half of the changes
            scale[:] = quantile(sizes, 0.25)
        scale[:half] *= 2  # a mirrored median lags behind a trend at the ends
        scale[-half:] *= 2
        residuals = piece - running_median(piece, MEDIAN_ROWS)
        is_far = (side * residuals if side else abs(residuals)) > HAMPEL_CUT * np.maximum(scale, floor)
        kept[start:stop] = ~is_far | (is_tiny and np.count_nonzero(is_far) > 1)
    return kept


def chord_residuals(time: Floats, z: Floats) -> Floats:
    """How far each row is from the line between its neighbours, scaled to the noise's deviation."""
    if len(time) < 3:
        return np.zeros(z.shape)
    share = (time[1:-1] - time[:-2] + 1e-300) / (time[2:] - time[:-2] + 2e-300)
    misses = z[..., 1:-1] - z[..., :-2] - share * (z[..., 2:] - z[..., :-2])
    misses /= np.sqrt(2 - 2 * share * (1 - share))
    return np.concatenate((misses[..., :1], misses, misses[..., -1:]), axis=-1)


def unspiked(time: Floats, y: Floats, floor: float, side: int) -> Mask:
    """All rows but those far off their neighbours' chord, which a median misses on a slope."""
    if len(y) < 2 * MEDIAN_ROWS:
        return np.ones(len(y), bool)
    residuals = chord_residuals(time, y)
    sizes, beside = abs(residuals), np.concatenate(([0.0], residuals, [0.0]))
    tie = 1e-3 * floor  # rounded values give exact ties, which their last digits must not break
    is_spike = np.maximum(np.sign(residuals) * beside[2:], np.sign(residuals) * beside[:-2]) < -tie
    is_spike &= (sizes + tie >= np.maximum(abs(beside[2:]), abs(beside[:-2]))) & (side * residuals >= 0)
    return ~is_spike | (sizes <= SPIKE_CUT * np.maximum(running_median(sizes, SCALE_ROWS), floor))
