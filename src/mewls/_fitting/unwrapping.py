"""Wrapped values as one continuous series, which any solver can fit.

Each value takes the turn that is nearest to a robust local mean direction, so that an outlier cannot
shift the rows after it, as it does under `numpy.unwrap`. Nothing depends on where zero lies.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from mewls._inputs.angles import MOST, Wrap, range_start
from mewls._inputs.constraints import Constraint
from mewls._inputs.data import Data
from mewls._inputs.rows import Rows
from mewls._inputs.settings import Settings
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError

# Angles here are in turns.
WINDOWS = 7, 21, 63, 189  # rows over which a mean direction may be taken
RATE_ROWS = 31  # over which the speed of a steady rotation is taken
SIDE_ROWS = 10  # on each side of a gap, which show the speed of a turn
SPINNING = 0.05  # how much better, as a mean cosine, a rotation must predict the rows
TRUSTED = 1 / 6  # a row this near to the mean direction shows the way
REVERSAL = 0.4  # a longer step could have gone either way round
TIE = 1e-9  # moves exact half turns to one side, whatever rounding has done to them

USUAL_PERIODS = {"360": 360.0, "6.283185": 2 * np.pi, "24": 24.0}
SEAM = 0.1  # of the period: values this near to an end of the range are at the seam
WRAPS = (
    "The values{where} jump between {low:.4g} and {high:.4g}, as angles do. "
    "If they repeat with that period, give wrap={wrap}."
)
WINDING = (
    "periodic= cannot go with values that wrap here: over one period the values go right round the circle, "
    "so the curve cannot join. Leave periodic out, or give wrap=False"
)


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """`data.y` is continuous and centred: adding `centre` gives the caller's values, but for whole turns."""

    data: Data
    settings: Settings
    wrap: Wrap
    centre: Floats  # (s,)
    is_code: Mask  # (m, s): far outside the range, as -999 is

    @classmethod
    def of(cls, data: Data, x: Floats, settings: Settings, signed: list[int]) -> "Unwrapped":
        """`signed` lists the components whose range is about zero unless they show otherwise."""
        assert settings.wrap is not None
        y, periods, constraints = data.columns.copy(), settings.wrap, list(settings.constraints)
        low, centre, is_code = np.full(len(periods), np.nan), np.zeros(len(periods)), np.zeros(y.shape, bool)
        x = x if settings.period is None else x % settings.period
        for j in np.flatnonzero(~np.isnan(periods)):
            values, period, known = y[:, j], periods[j], ~np.isnan(y[:, j])
            low[j] = range_start(values[known], period, j in signed) if known.any() else 0.0
            is_code[:, j] = _codes((values - low[j]) / period)
            usable = np.flatnonzero(known & ~is_code[:, j] & (True if data.prior is None else data.prior > 0))
            if not len(usable):
                continue
            places, path = _path(x[usable], values[usable] / period, settings.periodic)
            nearest = np.interp(x, places, path)
            turns = np.where(
                is_code[:, j], np.floor(nearest - low[j] / period), _whole(nearest - values / period)
            )
            turns -= (shift := np.quantile(turns[usable], 0.5, method="lower"))
            middle = usable[
                np.argpartition((values + turns * period)[usable], len(usable) // 2)[len(usable) // 2]
            ]
            centre[j] = values[middle] + turns[middle] * period
            y[:, j] = (values - values[middle]) + (turns - turns[middle]) * period
            if constraints:
                constraints[j] = _near(constraints[j], places, (path - shift) * period, period).scaled(
                    centre[j]
                )
        settings = replace(settings, wrap=None, constraints=tuple(constraints))
        return cls(replace(data, y=y.reshape(data.y.shape)), settings, Wrap(low, periods), centre, is_code)

    def about(self, curve: Floats) -> tuple["Unwrapped", bool]:
        """With each value at the turn nearest to `curve` (m, s), and whether any has come close to it."""
        y, period = self.data.columns, self.wrap.period
        turns = np.where(self.is_code, 0.0, np.nan_to_num(_whole((curve - y) / period)))
        y = np.where(turns != 0, y + turns * period, y)
        is_close = bool(np.any((turns != 0) & (abs(y - curve) < TRUSTED * period)))
        return replace(self, data=replace(self.data, y=y.reshape(self.data.y.shape))), is_close


def wrap_notes(channels: list[Rows]) -> list[str]:
    """A note if some component plainly wraps."""
    components = [y for rows in channels for y in rows.y]
    for j, y in enumerate(components):
        low, high = float(y.min()), float(y.max())
        for text, period in USUAL_PERIODS.items():
            start = 0.0 if low >= 0 else -period / 2
            is_filled = 0 <= (low - start) / period < SEAM and 0 <= (start + period - high) / period < SEAM
            if is_filled and _crosses(abs(np.diff(y)) / period):
                each = ",".join(text if k == j else "None" for k in range(len(components)))
                where, wrap = (f" of component {j + 1}", f"[{each}]") if len(components) > 1 else ("", text)
                return [WRAPS.format(where=where, low=start, high=start + period, wrap=wrap)]
    return []


def _crosses(steps: Floats) -> bool:
    """Whether the longest `steps` are ordinary ones across the seam, and not spikes or mere scatter."""
    crossings, short = 1 - steps[steps > 1 - 2 * SEAM], np.minimum(steps, 1 - steps)
    if len(crossings) in (0, 2) or len(crossings) <= np.count_nonzero(short > 0.5 - SEAM):
        return bool(len(crossings)) and bool(np.median(crossings) < SEAM**3 and np.median(short) > 0)
    return bool(np.median(short) > 0 and np.median(crossings) <= 3 * np.quantile(short[steps < 0.5], 0.9))


def _whole(turns: Floats) -> Floats:
    return np.floor(turns + (0.5 + TIE))


def _codes(turns: Floats) -> Mask:
    """The few values well outside the range 0 to 1, if none lies just outside it."""
    beyond = abs(turns - 0.5) - 0.5
    is_far = beyond > 0.5
    is_apart = not np.any((beyond > SEAM) & ~is_far) and is_far.sum() < (1 - MOST) * np.sum(~np.isnan(turns))
    return is_far & is_apart


def _path(x: Floats, turns: Floats, is_periodic: bool) -> tuple[Floats, Floats]:
    """Places, and a continuous angle that runs through the typical rows there."""
    places, index = np.unique(x, return_inverse=True)
    angles = 2 * np.pi * turns
    arrows = np.bincount(index, np.cos(angles)) + 1j * np.bincount(index, np.sin(angles))
    still = _direction(arrows)
    carrier = np.zeros(len(places))
    if len(places) > WINDOWS[0]:
        gaps, steps = np.diff(places), np.angle(arrows[1:] * arrows[:-1].conj()) / (2 * np.pi)
        spin = np.append(0.0, np.cumsum(gaps * median_filter(steps / gaps, RATE_ROWS, mode="reflect")))
        spinning = _direction(arrows * np.exp(-2j * np.pi * spin))
        # A steady rotation is also carried across gaps, where the mean direction would take the short way.
        is_carried = spinning[0] > still[0] - SPINNING and _is_steady(steps / gaps, gaps)
        if spinning[0] > still[0] + SPINNING or is_carried:
            still, carrier = spinning, spin
    own = np.angle(arrows) / (2 * np.pi) - carrier
    off = abs((still[1] - own + 0.5) % 1 - 0.5)
    trusted = np.flatnonzero(off <= max(TRUSTED + TIE, off.min()))
    steps = np.diff(own[trusted])
    steps -= _whole(steps)
    # A vane that flips comes back the way it went.
    flips = np.flatnonzero(abs(steps) > REVERSAL)
    out, back = flips[:-1:2], flips[1::2]
    steps[back] -= _whole(steps[out] + steps[back])
    steps += _turns_in_gaps(np.diff(places[trusted]), steps + np.diff(carrier[trusted]))
    path = np.interp(places, places[trusted], own[trusted[0]] + np.append(0.0, np.cumsum(steps))) + carrier
    if is_periodic and abs(path[-1] - path[0]) > 0.5:
        raise InputError(WINDING)
    return places, path


def _turns_in_gaps(gaps: Floats, steps: Floats) -> Floats:
    """The whole turns to add to each step, where one steady rotation leads into a gap and out of it."""
    turns = np.zeros(len(gaps))
    for k in np.flatnonzero(gaps > SIDE_ROWS * np.median(gaps)) if len(gaps) else ():
        if SIDE_ROWS <= k < len(gaps) - SIDE_ROWS:
            sides = slice(k - SIDE_ROWS, k), slice(k + 1, k + 1 + SIDE_ROWS)
            before, after = (gaps[k] * steps[side].sum() / gaps[side].sum() for side in sides)
            scatter = gaps[k] * max(steps[side].std() * SIDE_ROWS**0.5 / gaps[side].sum() for side in sides)
            if max(abs(before - after), scatter) < TRUSTED:
                turns[k] = _whole((before + after) / 2 - steps[k])
    return turns


def _is_steady(rates: Floats, gaps: Floats) -> bool:
    """Whether nearly all steps go one way, and some gap is long enough to hide half a turn."""
    rate = np.median(rates)
    return bool(np.mean(rates * rate > 0) > MOST and abs(rate) * gaps.max() > REVERSAL)


def _direction(arrows: Floats) -> tuple[float, Floats]:
    """How well the neighbours' mean direction predicts a row in the best window, and that direction."""
    found = []
    for window in WINDOWS:
        total = window * uniform_filter1d(arrows, window, mode="constant")
        others = total - arrows
        agreement = (others * arrows.conj()).real / np.maximum(abs(others), TIE)
        found.append((float(agreement.sum() / max(abs(arrows).sum(), TIE)), total))
    score, total = max(found, key=lambda own: round(own[0] / TIE))
    return score, np.angle(total) / (2 * np.pi)


def _near(constraint: Constraint, places: Floats, path: Floats, period: float) -> Constraint:
    """With each fixed point at the turn nearest to the `path`."""
    turns = _whole((np.interp(constraint.x, places, path) - constraint.y) / period)
    return replace(constraint, y=constraint.y + turns * period)
