"""The verdict on one channel's rows: each one's distance from what the others predict, and its weight."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mewls._automatic.model.terms import Component, Terms
from mewls._automatic.verdict import clutter, echoes, weights
from mewls._automatic.verdict.alternation import interpret
from mewls._automatic.verdict.channel import Channel
from mewls._automatic.verdict.oversampling import widened_spikes
from mewls._automatic.verdict.packing import packed
from mewls._automatic.verdict.scores import scores as scores_of
from mewls._splines.lookup import first_twins
from mewls._splines.sweep import Rule
from mewls._support import threads
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import cached, median, quantile

STRETCH = (
    1 << 17
)  # rows judged together; a longer series is cut up, which bounds memory and lets threads work
OVERLAP = 1 << 10  # rows that a stretch takes from each neighbour, over which their curves are blended
GROSS = 6.0  # deviations; farther rows have no say in the band
MOST_EXCESS, MOST_PARAMETERS = 2.0, 12  # by which its variance may grow; and strengths whose error widens it


class Model(NamedTuple):
    """What was found of one component in one stretch."""

    terms: Terms
    is_by_rows: bool
    is_transformed: bool
    length: float  # in the clock's steps
    span: float  # in x


class Stretch(NamedTuple):
    """What was found of some neighbouring rows."""

    rows: slice
    components: Callable[[], list[Component]]
    models: list[Model]
    steps: Floats
    excess: float  # of the 95th percentile of the squared deletion residuals, over a Gaussian's
    is_suspect: bool  # of hiding a thinner curve
    has_codes: bool
    is_settled: bool


@dataclass(frozen=True, eq=False)
class Analysis:
    channel: Channel
    stretches: list[Stretch]
    squares: Floats  # the verdict, as squared distances under `rule`
    scores: Floats  # in the deviations that are usual in the row's part of the series
    leverage: Floats
    curve: Floats  # (s, m)
    counts: Mask  # all rows but those that are clipped or stuck
    rule: Rule

    @cached
    def lowest(self) -> Floats:
        """For each component, the scaled value of 0 if no inlier is negative; else minus infinity."""
        zero = self.channel.scale.zero
        return np.where(
            ((self.channel.rows.y < zero[:, None]) & (self.weights > 0.5)).any(axis=1), -np.inf, zero
        )

    @cached
    def weights(self) -> Floats:
        return self.rule.weights(self.squares)

    @cached
    def inflation(self) -> float:
        """Of the model's deviations, for a 95% band to hold as many of the rows that it has not seen."""
        terms, excess = self.models[0].terms, median(np.array([own.excess for own in self.stretches]))
        if not (terms.wanders or terms.seasons.periods):
            return 1.0
        unsure = min(len(terms.variances), MOST_PARAMETERS) / max(int(np.count_nonzero(self.counts)), 1)
        return (min(max(excess, 1), MOST_EXCESS) * (1 + unsure)) ** 0.5

    @property
    def models(self) -> list[Model]:
        return [model for own in self.stretches for model in own.models]

    @property
    def steps(self) -> Floats:
        """The x of each row that the curve jumps to."""
        return np.concatenate([own.steps for own in self.stretches])


def analyse(channel: Channel, report: Callable[[float], None]) -> Analysis:
    (s, m), stretches = channel.rows.y.shape, {}
    count, counts = -(-m // STRETCH), np.empty(m, bool)
    squares, scores, leverage, curve = np.empty(m), np.empty(m), np.empty(m), np.empty((s, m))

    def judge_stretch(k: int) -> None:
        alone = slice(k * m // count, (k + 1) * m // count)  # the rows that this stretch answers for
        rows = slice(max(alone.start - OVERLAP, 0), min(alone.stop + OVERLAP, m))
        core = slice(alone.start - rows.start, alone.stop - rows.start)
        part = channel if count == 1 else replace(channel, rows=channel.rows[rows])

        found = echoes.without_echo(part, interpret(part))
        is_suspect = clutter.is_suspect(part, found)
        found, widened = clutter.thinnest(part, found, is_suspect), widened_spikes(part)
        squares[alone] = weights.squared_distances(found, part, widened > 0)[core]
        scores[alone] = np.maximum(scores_of(found.fits), widened)[core]

        fits, components = found.fits, [fit.component for fit in found.fits]
        counts[alone] = fits[0].series.counts[core]
        leverage[alone] = np.maximum.reduce([fit.leverage[core] for fit in fits])
        curve[:, alone] = [fit.component.restored(fit.curve)[core] for fit in fits]
        near = found.squares[(found.squares < GROSS**2) & (fits[0].series.counts > 0)]
        stretches[k] = Stretch(
            rows,
            components=components.copy if count == 1 else packed(components, part.y),
            models=list(map(_model, components)),
            steps=channel.rows.x[alone][found.jumps[core]],
            excess=quantile(near, 0.95) / chdtri(s, 0.05) if len(near) else 1.0,
            is_suspect=is_suspect,
            has_codes=bool(part.codes.any()),
            is_settled=found.is_settled,
        )

    threads.for_each(judge_stretch, range(count), lambda: report(len(stretches) / count))
    squares, in_order = squares[first_twins(channel.rows)], [stretches[k] for k in range(count)]
    return Analysis(channel, in_order, squares, scores, leverage, curve, counts, weights.RULE)


def _model(component: Component) -> Model:
    series, x = component.series, component.series.clock.x
    is_transformed = series.transform.pole is not None
    return Model(component.terms, series.clock.is_by_rows, is_transformed, series.length, x[-1] - x[0])
