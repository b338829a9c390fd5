"""Knots that follow the data, in a ladder of resolutions that each double the last."""

from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from mewls._core.arrays import Floats, Ints
from mewls._core.basis import Basis
from mewls._core.penalty import Penalty

Steps = tuple[float, ...]  # the places where the curve may jump

MOST_SPANS = 250_000
GROWTH = 0.5  # by which a span may exceed its neighbour
GAP = 3.0  # a stretch without data is a gap if it is this many knot spans long
CHASM = 3.0  # ... and the curve is cut there if it is this many times longer than all the rest


class Frame:
    """A basis with its roughness penalty. `layout` is its breaks before steps and gaps were allowed for."""

    def __init__(self, basis: Basis, order: int, layout: Floats, steps: Steps = ()) -> None:
        self.basis, self.order, self.layout, self.steps = basis, order, layout, steps
        self.width = max(basis.degree, order, 2) + 1

    @cached_property
    def penalty(self) -> Penalty:
        return Penalty(self.basis, self.order)

    @cached_property
    def row_sizes(self) -> Floats:
        """The squared length of each row of the penalty."""
        return np.einsum("ik,ik->i", self.penalty.stencil, self.penalty.stencil)

    def rows_at(self, x: Floats) -> Ints:
        """The row of the penalty that acts nearest to each of `x`."""
        return np.searchsorted((self.penalty.sites[1:] + self.penalty.sites[:-1]) / 2, x)

    @cached_property
    def damping(self) -> Floats:
        """For the normal equations' diagonal, where a cut may leave the first part too few rows to fix it."""
        return np.where(np.arange(self.basis.size) < self.order * self.penalty.free.any(), 1e-4, 0.0)

    @cached_property
    def shapes(self) -> list[Floats]:
        """Penalties to try first: even along t and, for very uneven sampling, even along the rows."""
        sizes = self.row_sizes
        usual = float(np.median(sizes[~self.penalty.free])) if not self.penalty.free.all() else 1.0
        blocks = np.array_split(np.where(self.penalty.free, usual, sizes), min(max(len(sizes) // 8, 1), 12))
        local = np.concatenate([np.full(len(block), np.sort(block)[len(block) // 2]) for block in blocks])
        return [np.full(len(sizes), 1 / usual), *([1 / local] if local.max() > 1e5 * local.min() else [])]


class Ladder:
    """Frames whose knots are quantiles of the distinct values in `x`, a sorted sample."""

    def __init__(self, x: Floats, domain: tuple[float, float], degree: int, periodic: bool) -> None:
        self.domain, self.degree, self.periodic = domain, degree, periodic
        quartiles = np.quantile(x, [0.25, 0.75])
        apart = 1e-4 * (quartiles[1] - quartiles[0]) / len(x)
        sites = np.concatenate([[domain[0]], x, [domain[1]]])
        self.sites = sites[np.append(True, np.diff(sites) > apart)]
        self.sites[-1] = domain[1]
        # Through a handful of points, a line is a safer default than a parabola.
        self.order = min(degree + 1, 3 if len(self.sites) >= 7 else 2)
        self._cells = int(np.clip(len(x) // 8, 1, 64))
        self._frames: dict[tuple[int, Steps], Frame] = {}

        lengths = np.diff(self.sites)
        longest = np.argsort(lengths)[::-1][: min(4, (len(lengths) - 1) // 4)]
        rest = domain[1] - domain[0] - np.cumsum(lengths[longest])
        self.chasms = longest[: np.flatnonzero(lengths[longest] > CHASM * rest).max(initial=-1) + 1]

        finest, coarsest = min(len(self.sites) // 2, MOST_SPANS), degree + 1 if periodic else 2
        rungs = {round(finest / 2**k) for k in range(20)}
        self.rungs = sorted(rung for rung in rungs if rung >= coarsest) or [coarsest if periodic else 1]

    def rung(self, spans: int, steps: Steps = ()) -> Frame:
        """About `spans` knot spans of equal count, with the curve free to jump at `steps`."""
        if (spans, steps) not in self._frames:
            layout = self._place(np.linspace(0, len(self.sites) - 1, spans + 1))
            self._frames[spans, steps] = self.frame(layout, steps)
        return self._frames[spans, steps]

    def frame(self, layout: Floats, steps: Steps) -> Frame:
        """A frame on `layout`, with knots added for steps and gaps."""
        return Frame(self._basis(self._breaks(layout, np.array(steps))), self.order, layout, steps)

    def exactly(self, breaks: Floats) -> Frame:
        """A frame on the very `breaks`."""
        return Frame(self._basis(breaks), self.order, np.unique(breaks))

    def density(self, layout: Floats) -> Floats:
        """The knots of `layout` per site, between each site and the next."""
        marks = self._index(layout)
        return np.diff(np.interp(np.arange(len(self.sites)), marks, np.arange(len(marks))))

    def layout(self, density: Floats) -> Floats:
        """Breaks at about `density`, with no span under two sites and none much longer than its neighbour."""
        index = np.arange(len(density))
        length = np.maximum(
            1 / np.maximum(density, self.rungs[0] / len(density)), len(density) / self.rungs[-1]
        )
        length = np.minimum.accumulate(length - GROWTH * index) + GROWTH * index
        length = np.minimum.accumulate((length + GROWTH * index)[::-1])[::-1] - GROWTH * index
        so_far = np.append(0, np.cumsum(1 / length))
        marks = np.linspace(0, so_far[-1], max(round(so_far[-1]), self.rungs[0]) + 1)
        return self._place(np.interp(marks, so_far, np.arange(len(so_far))))

    def refitted(self, frame: Frame, used: Floats) -> Frame | None:
        """Knots that follow `used`, the degrees of freedom at each row of the penalty; None if these do.

        Where knots are so few that they smooth the curve more than the penalty does, they are doubled.
        Where they far outnumber the degrees of freedom, they cost time and digits.
        """
        reach = min(5, used.shape[1])
        local = uniform_filter1d(used, reach, mode="nearest").max(axis=0)
        sites, density = frame.penalty.sites, self.density(frame.layout)
        middles = (self.sites[1:] + self.sites[:-1]) / 2
        has_room = density < 0.7 * self.rungs[-1] / len(density)
        is_coarse = np.any((np.interp(middles, sites, local) > 0.55) & has_room)
        if not is_coarse and len(frame.layout) < 12 * local.sum() + 100:
            return None
        factor = np.clip(maximum_filter1d(local, 7) / 0.28, 1 / 8, 2)
        layout = self.layout(density * np.interp(middles, sites, factor))
        return self.frame(layout, frame.steps)

    def pieces(self, steps: Steps) -> Floats:
        """The places between which the curve's parts are independent."""
        return np.sort(np.concatenate([steps, (self.sites[self.chasms] + self.sites[self.chasms + 1]) / 2]))

    def _index(self, x: Floats) -> Floats:
        return np.interp(x, self.sites, np.arange(len(self.sites)))

    def _place(self, index: Floats) -> Floats:
        return np.interp(index, np.arange(len(self.sites)), self.sites)

    def _basis(self, breaks: Floats) -> Basis:
        """With cells fine enough to follow the noise."""
        parts = np.maximum(
            np.ceil(np.diff(self._index(breaks)) / len(self.sites) * self._cells - 0.2), 1
        ).astype(int)
        span = np.repeat(np.arange(len(parts)), parts)
        share = (np.arange(len(span)) - (np.cumsum(parts) - parts)[span]) / parts[span]
        return Basis(breaks, self.degree, self.periodic, breaks[span] + np.diff(breaks)[span] * share)

    def _breaks(self, layout: Floats, steps: Floats) -> Floats:
        sites, count, knots, spans = self.sites, len(self.sites), layout, len(layout) - 1
        if len(steps):  # a knot just beside a step would leave a span with no rows
            right = np.clip(np.searchsorted(knots, steps), 1, spans)
            nearest = right - (steps - knots[right - 1] < knots[right] - steps)
            knots = np.delete(knots, nearest[(nearest > 0) & (nearest < spans)])
        added = [np.repeat(steps, self.degree + 1)]

        stride, index = 1 / np.maximum(self.density(layout), 1 / count), np.arange(count - 1)
        reach = np.maximum(stride, 6).astype(np.int64)
        back, ahead = np.maximum(index - reach, 0), np.minimum(index + 1 + reach, count - 1)
        before = (sites[:-1] - sites[back]) * stride / np.maximum(index - back, 1)  # the spans on either side
        after = (sites[ahead] - sites[1:]) * stride / np.maximum(ahead - index - 1, 1)
        is_gap = np.diff(sites) > np.maximum(before, after) * np.maximum(GAP, 20 / stride)
        is_gap[self.chasms] = True
        gaps = np.flatnonzero(is_gap) if count > 2 else index[:0]
        for gap in gaps:
            low, high = sites[gap], sites[gap + 1]
            if gap in self.chasms:
                added.append(np.repeat([low, high], self.degree))
            else:
                added += [low + _graded(before[gap], high - low), high - _graded(after[gap], high - low)]
        if len(gaps):
            nearest = gaps[np.maximum(np.searchsorted(sites[gaps], knots, side="right") - 1, 0)]
            knots = knots[(knots < sites[nearest]) | (knots > sites[nearest + 1])]
        interior = np.sort(np.concatenate([knots, *added]))
        interior = interior[(interior > sites[0]) & (interior < sites[-1])]
        return np.concatenate([sites[:1], interior, sites[-1:]])


def _graded(span: float, gap: float) -> Floats:
    """Distances of knots from the edge of a gap: close ones first, so that the data's B-splines end soon."""
    distances = span * np.concatenate([[0, 0.5, 1], 1.5 * 2.0 ** np.arange(20)])
    return distances[distances < 0.4 * gap] if span > 0 else distances[:0]
