"""The model and the explanation of its rows, each found in turn from the other, as in the EM algorithm."""

from dataclasses import dataclass, replace

import numpy as np

from mewls._automatic.model import reml
from mewls._automatic.model.seasons import with_seasons
from mewls._automatic.model.terms import Smoothed
from mewls._automatic.model.volatility import rescaled
from mewls._automatic.verdict import start
from mewls._automatic.verdict.channel import FEWEST_INLIERS, Channel
from mewls._automatic.verdict.explanation import Explanation, explain, explain_in_clutter
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import cached

MOST_ROUNDS, ESTIMATING_ROUNDS = 20, 4  # in all, and of those in which the strengths are estimated again
SETTLED_SHARE = 0.005  # of the rows, whose chance of being a fault may still move by over a half
SETTLED_GAIN = 0.1  # what the log-likelihood may still gain for each row


@dataclass(frozen=True, eq=False)
class Interpretation:
    """For each component, a model fitted to the good rows and the explanation that says which they are."""

    fits: list[Smoothed]
    explanations: list[Explanation]
    is_settled: bool = False

    @cached
    def fault(self) -> Floats:
        """The probability that the row is a fault, in the component where that is likeliest."""
        return np.maximum.reduce([explanation.fault for explanation in self.explanations])

    @cached
    def inliers(self) -> Mask:
        return self.fault < 0.5

    @cached
    def squares(self) -> Floats:
        """Each row's squared distance from what the good rows predict, in standard deviations."""
        return np.add.reduce([fit.squares for fit in self.fits])

    @property
    def jumps(self) -> Mask:
        return np.logical_or.reduce([fit.component.events.jump != 0 for fit in self.fits])

    @property
    def log_likelihood(self) -> float:
        return sum(explanation.log_likelihood for explanation in self.explanations)


def interpret(channel: Channel, guess: Mask | None = None) -> Interpretation:
    """The interpretation that grows from a `guess` at the good rows, or else from a running median."""
    return alternate(channel, start.first_fits(channel, guess), is_trusted=guess is not None)


def alternate(
    channel: Channel, fits: list[Smoothed], is_trusted: bool, clutter: Floats | None = None
) -> Interpretation:
    """Add seasons to the first `fits`, and then explain the rows and fit the model until both settle.

    Unless the first fits' weights are trusted, the rows that they leave out say little of the rate of faults,
    and may be a season's peaks. With `clutter` (s, m), that is the faults' log density at each row; the curve
    is then smooth and its noise even, since anything freer would find a way through the clutter.
    """
    fits = [with_seasons(fit, channel.periods, may_readmit=not is_trusted) for fit in fits]
    inliers = np.logical_or.reduce([fit.weights > 0 for fit in fits]) & ~channel.codes
    last = Interpretation(fits, [Explanation.guess(inliers)] * len(fits))
    for number in range(MOST_ROUNDS):
        explanations = [
            explain(fit, earlier, channel, is_trusted)
            if clutter is None
            else explain_in_clutter(fit, earlier, channel, clutter[j])
            for j, (fit, earlier) in enumerate(zip(fits, last.explanations, strict=True))
        ]
        found = Interpretation(fits, explanations)
        if np.count_nonzero(found.inliers) < FEWEST_INLIERS:
            return replace(last, is_settled=True)  # too few rows to judge one another, so nothing can move
        is_settled = number > 0 and _has_settled(found, last)
        is_moving = number == 0 or clutter is not None or _has_gained(found, last)
        is_estimating = is_moving and number < ESTIMATING_ROUNDS and not is_settled
        fits = [
            _refitted(*pair, found.inliers, is_estimating) for pair in zip(fits, explanations, strict=True)
        ]
        last = Interpretation(fits, explanations, is_settled)
        if is_settled:
            break
        if clutter is None:
            may_be_brief = number > 0 or not _has_edges(last)
            fits = [rescaled(fit, may_be_brief).smooth(fit.weights, fit.sure_seasonal) for fit in fits]
    return last


def _has_settled(found: Interpretation, last: Interpretation) -> bool:
    moved = np.count_nonzero(abs(found.fault - last.fault) > 0.5)
    return bool(moved <= SETTLED_SHARE * len(found.fault)) and not _has_gained(found, last)


def _has_gained(found: Interpretation, last: Interpretation) -> bool:
    return found.log_likelihood - last.log_likelihood > 3 + SETTLED_GAIN * len(found.fault)


def _has_edges(found: Interpretation) -> bool:
    """Whether there are jumps or runs of faults, of which a first round may have missed some."""
    is_out = ~found.inliers
    return bool(found.jumps.any() or np.any(is_out[2:] & is_out[1:-1] & is_out[:-2]))


def _refitted(fit: Smoothed, explanation: Explanation, inliers: Mask, is_estimating: bool) -> Smoothed:
    events = explanation.events
    component = fit.component._replace(events=events)
    is_changed = events.jump.any() or events.bend.any() or np.any(inliers != (fit.weights > 0))
    if is_estimating and is_changed:
        return reml.estimate(component, inliers, fit.sure_seasonal)
    return component.smooth(inliers, fit.sure_seasonal)
