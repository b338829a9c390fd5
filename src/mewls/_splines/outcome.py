"""A solution in the caller's units, and its verdict on any rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import log
from typing import NamedTuple

import numpy as np

from mewls._inputs.rows import Rows
from mewls._inputs.scale import Scale
from mewls._inputs.status import Codes, Status, plain_status
from mewls._splines.lookup import Lookup
from mewls._splines.model import Model, Parts
from mewls._splines.solution import Solution
from mewls._splines.sweep import Weighting
from mewls._support.arrays import Floats, Mask


class Verdict(NamedTuple):
    """Per-row results; all but the first have a column for each channel."""

    fitted: Floats
    weights: Floats
    outliers: Mask
    score: Floats
    status: Codes

    @classmethod
    def empty(cls, rows: int, components: int, channels: int) -> "Verdict":
        shape = rows, channels
        per_channel = np.empty(shape), np.empty(shape, bool), np.empty(shape), np.empty(shape, np.uint8)
        return cls(np.empty((rows, components)), *per_channel)


@dataclass(frozen=True, eq=False)
class Outcome:
    """All of a fit but its rows. It is small, so it can be sent to wherever the rows are."""

    solution: Solution
    scales: list[Scale]  # one for each channel
    outlier_tol: float
    tolerance: Floats | None = None  # (s,), in the units of y

    @property
    def spread(self) -> Floats:
        return np.concatenate([scale.spread for scale in self.scales])

    @property
    def unit(self) -> float:
        return error_unit(self.solution.units * self.spread)

    @cached_property
    def model(self) -> Model:
        solution, basis = self.solution, self.solution.weightings[0].basis
        changes = np.flatnonzero(np.any(np.diff(solution.noise) != 0, axis=0)) + 1
        return Model(
            knots=basis.knots,
            degree=basis.degree,
            coef=self.restore(solution.path[-1].coef),
            periodic=basis.periodic,
            spread=self.spread,
            covariance=basis.unrolled(solution.covariance),
            noise_edges=basis.edges[changes],
            noise_levels=solution.noise[:, np.append(0, changes)].T * self.spread,
            freedom=float(solution.freedom),
            parts=None if solution.parts is None else self._restore_parts(solution.parts),
            non_negative=() if solution.lowest is None else tuple(np.isfinite(solution.lowest).tolist()),
        )

    def restore(self, coef: Floats) -> Floats:
        """Scaled coefficients (s, size) as those of a SciPy spline, (n, s)."""
        coef = self.solution.weightings[0].basis.unrolled(coef)
        return np.concatenate([scale.restore(coef[part]) for part, scale, _ in self._channels()]).T.copy()

    def _restore_parts(self, parts: Parts) -> Parts:
        centre = np.concatenate([scale.centre for scale in self.scales])
        seasonal = None if parts.seasonal is None else parts.seasonal * self.spread
        return replace(
            parts,
            seasonal=seasonal,
            trend=None if parts.trend is None else parts.trend * self.spread + centre,
        )

    def judge(self, x: Floats, y: Floats, prior: Floats | None, kept: Mask | None = None) -> Verdict:
        """Fit, weight and flag rows in any order; `y` is (m, s) with NaN where it is missing.

        `kept` has a column for each channel.
        """
        verdict = Verdict.empty(len(x), y.shape[1], len(self.scales))
        is_doubtful = np.empty(verdict.outliers.shape, bool)
        inside = self.model.inside(x)
        for channel, (part, scale, weighting) in enumerate(self._channels()):
            rows = scale(Rows(inside, y[:, part].T, prior))
            fitted, q = weighting.compare(rows)
            if not np.array_equal(coef := self.solution.path[-1].coef[part], weighting.coef):
                fitted = replace(weighting, coef=coef).compare(rows)[0]  # a stop has moved the curve
            verdict.fitted[:, part] = scale.restore(fitted).T
            is_left_out = np.isnan(q) if prior is None else np.isnan(q) | (prior == 0)
            q[is_left_out] = weighting.offset / (
                weighting.multiplier or 1.0
            )  # any value that cannot overflow
            is_doubtful[:, channel] = weighting.doubtful(q) & ~is_left_out
            deciding = q
            if kept is not None or self.tolerance is not None:
                is_excused = self._is_tolerated(y[:, part] - verdict.fitted[:, part], part)
                is_excused |= False if kept is None else kept[:, channel]
                deciding = np.where(is_excused, np.minimum(q, self.solution.path[-1].least), q)
                is_doubtful[:, channel] &= ~is_excused
            held = np.where(is_left_out, 0.0, weighting.weights(deciding))
            weights = held / self.solution.total_weight
            verdict.weights[:, channel] = np.where(
                is_left_out, 0.0, weights if rows.prior is None else weights * rows.prior
            )
            verdict.outliers[:, channel] = (deciding > self.solution.cuts[channel]) & ~is_left_out
            if isinstance(weighting, Lookup):
                score = weighting.scores(rows, q)
            else:
                residuals = np.zeros(y.shape)
                residuals[:, part] = (rows.y - fitted).T * scale.spread
                prior_weights = 1.0 if rows.prior is None else rows.prior[:, None]
                squares = self.model.score(inside, residuals, np.minimum(held, 1.0)[:, None], prior_weights)
                score = np.sqrt(squares[:, part].sum(axis=1))
            verdict.score[:, channel] = np.where(is_left_out, np.nan, score)
        if self.model.non_negative:  # rounding may leave a curve that touches 0 just below it
            np.maximum(verdict.fitted, self.model.lowest, out=verdict.fitted)
        if len(beyond := np.flatnonzero(inside != x)):
            verdict.fitted[beyond] = self.model.evaluate(x[beyond])
        verdict.status[:] = plain_status(y, verdict.outliers, verdict.score)
        verdict.status[is_doubtful & ~verdict.outliers] = Status.SUSPECT
        return verdict

    def _is_tolerated(self, residuals: Floats, part: slice) -> Mask:
        if self.tolerance is None:
            return np.zeros(len(residuals), bool)
        return np.asarray(np.all(abs(residuals) <= self.tolerance[part], axis=1))

    def entry(self, channel: int, x: Floats, y: Floats, prior: Floats | None) -> Floats:
        """For outliers of one channel, a number that grows with how late on the path they became so."""
        part, scale, final = list(self._channels())[channel]
        if final.capped:  # in the automatic mode, the highest score goes first
            return 1 / (1 + self.judge(x, y, prior).score[:, channel])
        order = np.argsort(x)  # sorted rows find their cells faster
        rows = scale(Rows(self.model.inside(x), y[:, part].T, prior)[order])
        entry = np.empty(len(x))
        before = np.zeros(len(x))
        for number, stage in enumerate(self.solution.path[1:]):
            q = replace(final, coef=stage.coef[part]).distances(rows)
            depth = stage.multiplier * (q - stage.least) / -log(self.outlier_tol)  # 1 at the threshold
            entered = depth > 1 if stage is not self.solution.path[-1] else np.ones(len(q), bool)
            if entered.any():
                entry[order[entered]] = number + (1 - before[entered]) / (depth - before)[entered]
                left = np.flatnonzero(~entered)
                order, rows, depth = order[left], rows[left], depth[left]
            before = depth
        return entry

    def screened_entry(self, scores: Floats) -> Floats:
        """`entry` for rows that were flagged before the fit. On the published path they come first."""
        by_score = 1 / (1 + np.nan_to_num(scores))
        return by_score if self.solution.weightings[0].capped else by_score - 2

    def _channels(self) -> Iterator[tuple[slice, Scale, Weighting]]:
        for channel, (scale, weighting) in enumerate(zip(self.scales, self.solution.weightings, strict=True)):
            size = len(scale.spread)
            yield slice(channel * size, (channel + 1) * size), scale, weighting


def error_unit(units: Floats) -> float:
    """The caller's unit of error for components scaled by `units`: their root mean square."""
    return float(units.max() * np.sqrt(np.mean((units / units.max()) ** 2)))
