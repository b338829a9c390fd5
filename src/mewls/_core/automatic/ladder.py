"""Knots that follow the data, in a ladder of resolutions that each double the last."""

from functools import cached_property

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.basis import Basis
from mewls._core.penalty import Penalty

MOST_SPANS = 250_000
GAP = 3.0  # a stretch without data is a gap if it is this many knot spans long
CHASM = 3.0  # ... and the curve is cut there if it is this many times longer than all the rest


class Frame:
    """A basis with its roughness penalty. `spans` and `steps` say where it stands on a ladder."""

    def __init__(self, basis: Basis, order: int, spans: int, steps: tuple[float, ...] = ()):
        self.basis, self.order, self.spans, self.steps = basis, order, spans, steps
        self.width = max(basis.degree, order, 2) + 1

    @cached_property
    def penalty(self) -> Penalty:
        return Penalty(self.basis, self.order)

    @cached_property
    def row_sizes(self) -> Floats:
        """The squared length of each row of the penalty."""
        return np.einsum("ik,ik->i", self.penalty.stencil, self.penalty.stencil)

    @cached_property
    def shapes(self) -> list[Floats]:
        """Penalties to try first: even along t, and where the sampling is far from even, even along the rows."""
        sizes = self.row_sizes
        usual = float(np.median(sizes[~self.penalty.free])) if not self.penalty.free.all() else 1.0
        blocks = np.array_split(np.where(self.penalty.free, usual, sizes), min(max(len(sizes) // 8, 1), 12))
        local = np.concatenate([np.full(len(block), np.sort(block)[len(block) // 2]) for block in blocks])
        return [np.full(len(sizes), 1 / usual), *([1 / local] if local.max() > 1e5 * local.min() else [])]


class Ladder:
    """Frames whose knots are quantiles of the distinct values in `x`, a sorted sample."""

    def __init__(self, x: Floats, domain: tuple[float, float], degree: int, periodic: bool):
        self.domain, self.degree, self.periodic = domain, degree, periodic
        quartiles = np.quantile(x, [0.25, 0.75])
        apart = 1e-4 * (quartiles[1] - quartiles[0]) / len(x)
        sites = np.concatenate([[domain[0]], x, [domain[1]]])
        self.sites = sites[np.append(True, np.diff(sites) > apart)]
        self.sites[-1] = domain[1]
        # Through a handful of points, a line is a safer default than a parabola.
        self.order = min(degree + 1, 3 if len(self.sites) >= 8 else 2)
        self._cells = int(np.clip(len(x) // 8, 1, 64))
        self._frames: dict[tuple[int, tuple[float, ...]], Frame] = {}

        lengths = np.diff(self.sites)
        longest = np.argsort(lengths)[::-1][: min(4, (len(lengths) - 1) // 4)]
        rest = domain[1] - domain[0] - np.cumsum(lengths[longest])
        self.chasms = longest[: np.flatnonzero(lengths[longest] > CHASM * rest).max(initial=-1) + 1]

        finest, coarsest = min(len(self.sites) // 2, MOST_SPANS), degree + 1 if periodic else 2
        rungs = {round(finest / 2**k) for k in range(20)}
        self.rungs = sorted(rung for rung in rungs if rung >= coarsest) or [coarsest if periodic else 1]

    def frame(self, spans: int, steps: tuple[float, ...] = ()) -> Frame:
        """About `spans` knot spans, with the curve free to jump at `steps`."""
        if (spans, steps) not in self._frames:
            self._frames[spans, steps] = self.framed(self._breaks(spans, np.array(steps)), spans, steps)
        return self._frames[spans, steps]

    def framed(self, breaks: Floats, spans: int = 0, steps: tuple[float, ...] = ()) -> Frame:
        """A frame on any breaks, with cells fine enough to follow the noise."""
        parts = -(-self._cells // (len(breaks) - 1))
        cuts = breaks[:-1, None] + np.diff(breaks)[:, None] * np.arange(1, parts) / parts
        return Frame(Basis(breaks, self.degree, self.periodic, cuts.ravel()), self.order, spans, steps)

    def finer(self, frame: Frame) -> Frame | None:
        """The next rung up, if there is one."""
        rungs = [rung for rung in self.rungs if rung > 1.4 * frame.spans]
        return self.frame(rungs[0], frame.steps) if rungs else None

    def pieces(self, steps: tuple[float, ...]) -> Floats:
        """The places between which the curve's parts are independent."""
        return np.sort(np.concatenate([steps, (self.sites[self.chasms] + self.sites[self.chasms + 1]) / 2]))

    def _breaks(self, spans: int, steps: Floats) -> Floats:
        sites, count = self.sites, len(self.sites)
        knots = np.interp(np.linspace(0, count - 1, spans + 1), np.arange(count), sites)
        if len(steps):  # a knot just beside a step would leave a span with no rows
            right = np.clip(np.searchsorted(knots, steps), 1, spans)
            nearest = right - (steps - knots[right - 1] < knots[right] - steps)
            knots = np.delete(knots, nearest[(nearest > 0) & (nearest < spans)])
        added = [np.repeat(steps, self.degree + 1)]

        stride = (count - 1) / spans
        reach, index = int(max(stride, 6)), np.arange(count - 1)
        back, ahead = np.maximum(index - reach, 0), np.minimum(index + 1 + reach, count - 1)
        before = (sites[:-1] - sites[back]) * stride / np.maximum(index - back, 1)  # the spans on either side
        after = (sites[ahead] - sites[1:]) * stride / np.maximum(ahead - index - 1, 1)
        is_gap = np.diff(sites) > np.maximum(before, after) * max(GAP, 4 * reach / stride if stride < 6 else 0)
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
