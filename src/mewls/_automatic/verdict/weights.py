"""The verdict: each row's maximum-entropy weight, from three measurements of it.

Among all weights v in [0, 1] with given sums of v and of each v q_k, those of greatest entropy are
v = 1 / (1 + exp(sum_k lambda_k q_k - mu)). That exponent is the log odds that the row is wrong.
"""

from math import log

import numpy as np

from mewls._automatic.model.resolution import ROUNDING
from mewls._automatic.verdict.alternation import Interpretation
from mewls._automatic.verdict.channel import Channel
from mewls._splines.lookup import DOUBTFUL
from mewls._splines.sweep import OUTLIER_WEIGHT, Rule
from mewls._support.arrays import Floats, Mask

# The multipliers of the three measurements, and the offset mu.
EVIDENCE, DISTANCE, FLANKS = 0.5, 0.5, -8.0
OFFSET, ONE_SIDED_OFFSET = 1.3, 0.3  # a caller who names the side of the faults says that there are some
CALM_FLANKS, WILD_FLANKS = 0.22, 0.8  # true faults leave flanks up to the first; over the second is no worse
PRIOR_CALM_FAULTS = 5.0  # imagined in every series, so that a few odd flanks prove little
NEAREST = 3.8  # deviations; a nearer row is never wrong, unless on the side that the caller has named
SURE = 1e-4  # the lattice drops explanations that are this unlikely, so it can be no surer of a fault

# The solvers and the stops work with squared distances. The log odds are 0 at CUT, where a weight has
# fallen to the default of `outlier_tol`; a weight is a half at HALF.
HALF, CUT = 21.0, 25.0
RULE = Rule(-log(OUTLIER_WEIGHT) / (CUT - HALF), -log(OUTLIER_WEIGHT) * HALF / (CUT - HALF))


def log_odds(found: Interpretation, side: int) -> Floats:
    """That each row is wrong."""
    fault = found.fault.clip(SURE**2, 1 - SURE)
    odds = EVIDENCE * np.log(fault / (1 - fault)) + DISTANCE * np.log1p(found.squares)
    odds += (
        -ONE_SIDED_OFFSET
        if side
        else FLANKS * (min(max(flanks(found), CALM_FLANKS), WILD_FLANKS) - CALM_FLANKS) - OFFSET
    )
    # Rounding alone can put a row nearly half a step off.
    rounding = sum(
        fit.series.floor / fit.residual_variance for fit in found.fits if not fit.series.is_noise_known
    )
    nearest = NEAREST - abs(side) + np.sqrt(rounding) / ROUNDING * 0.4
    return np.minimum(odds, found.squares - nearest**2)


def flanks(found: Interpretation) -> float:
    """How unsettled the good rows are beside the faults of this series, as a mean log variance ratio.

    Faults come regardless of the curve, so their neighbours are as calm as any rows. If they are not, what
    looks like faults is mostly the sharp end of real events, such as storms in a river's flow.
    """
    good, rows = found.inliers.nonzero()[0], (found.fault > 0.1).nonzero()[0]
    if not len(rows):
        return 0.0
    left, right = good.searchsorted(rows) - 1, good.searchsorted(rows, "right")
    ratios = np.zeros(len(rows))
    for fit in found.fits:  # the errors of predictions that come from the far side of the fault, or cross it
        backward = fit.component.reversed().smooth(fit.weights[::-1].copy(), fit.seasonal[::-1].copy())
        ratios += fit.surprises[good.take([left, right, right + 1, right + 2], mode="clip")].mean(axis=0)
        ratios += backward.surprises[::-1][good.take([right, left, left - 1, left - 2], mode="clip")].mean(
            axis=0
        )
    ratios /= 2 * len(found.fits)
    gaps = good.take(right, mode="clip") - good.take(left, mode="clip")
    shares = found.fault[rows] / np.maximum(gaps - 2, 1)  # a long run counts once
    # The small constant makes the mean 0 for Gaussian neighbours.
    return float(np.log(ratios + 0.3) @ shares / (shares.sum() + PRIOR_CALM_FAULTS))


def squared_distances(found: Interpretation, channel: Channel, is_doubtful: Mask) -> Floats:
    """The verdict on the scale of `RULE`: over CUT is wrong, and from `DOUBTFUL` to there is doubtful.

    Far from those bounds it follows the plain squared distance. `is_doubtful` are more rows to call so.
    """
    odds, squares = log_odds(found, channel.side), found.squares
    odds[channel.codes] = -log(SURE)
    distances = CUT + 2 / EVIDENCE * odds + squares * np.clip(odds / 4, 0, 1)
    distances = np.maximum(distances, squares / (1 + squares / DOUBTFUL))
    distances = np.maximum(distances, (DOUBTFUL + 1) * (is_doubtful | ~found.inliers))
    return np.where(_excused(found, channel), 0.0, distances)


def _excused(found: Interpretation, channel: Channel) -> Mask:
    """The rows that the caller keeps, tolerates, or has on the side where there are no faults."""
    if not channel.side and channel.tolerance is None:
        return channel.kept
    residuals = channel.rows.y - [fit.component.restored(fit.curve) for fit in found.fits]
    is_excused = channel.kept | (channel.side * residuals < 0).all(axis=0)
    if channel.tolerance is not None:
        is_excused |= (abs(residuals) <= channel.tolerance[:, None]).all(axis=0)
    return is_excused
