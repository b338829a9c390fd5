"""The trusted set grows from a safe start, until it holds every point that is more likely good than not."""

import numpy as np

from mewls._support.arrays import Floats, Mask
from mewls._surfaces.verdict.evidence import Evidence
from mewls._surfaces.verdict.neighbours import neighbour_median

FIRST_NEIGHBOURS = 12  # whose median height is the first prediction
WILD = 10.0  # in typical standard deviations: too far off for the start, however bad the neighbours are
FEWEST_TRUSTED = 4
FIRST_PASSES = 3  # after each of which the typical scatter is measured again
MOST_PASSES = 60
MOST_REJECTIONS = 3  # a point that is let in again after so many stays in, as a suspect


def grow(evidence: Evidence) -> None:
    """Find the spikes, and the variogram of the rest."""
    _start(evidence)
    nobody = np.zeros(len(evidence.is_trusted), bool)
    is_plausible = evidence.log_odds() <= 0
    if np.count_nonzero(is_plausible) >= FEWEST_TRUSTED:
        evidence.trust(is_plausible, recalibrate=True)
    for _ in range(FIRST_PASSES):
        settle(evidence, nobody, passes=1)
        evidence.measure_scatter()
    settle(evidence, nobody)


def _start(evidence: Evidence) -> None:
    """Trust the better half of every neighbourhood, first by medians and then by kriging."""
    candidates, known, heights = evidence.search.candidates, evidence.knowledge, evidence.points.heights

    def distance_of(residual: Floats) -> Floats:
        distance = np.maximum(known.side * residual, 0) if known.side else np.abs(residual)
        return np.where(known.is_kept, 0.0, distance)

    distance = distance_of(heights - neighbour_median(heights, candidates[:, :FIRST_NEIGHBOURS]))
    evidence.trust(distance <= neighbour_median(distance, candidates), recalibrate=True)
    distance = distance_of(evidence.prediction.residual / evidence.prediction.spread)
    wild = WILD * max(evidence.typical_scatter, known.least_deviation)
    is_safe = distance <= np.minimum(neighbour_median(distance, candidates), wild)
    if np.count_nonzero(is_safe) >= FEWEST_TRUSTED:
        evidence.trust(is_safe)
        evidence.measure_scatter()


def settle(evidence: Evidence, is_banned: Mask, passes: int = MOST_PASSES) -> bool:
    """Trust whatever is more likely good than not, until nothing changes. Returns whether that happened."""
    rejections = np.zeros(len(is_banned), np.int8)
    for _ in range(passes):
        is_undecided = evidence.is_trusted & (rejections >= MOST_REJECTIONS)
        is_trusted = ((evidence.log_odds() <= 0) | is_undecided) & ~is_banned
        if np.array_equal(is_trusted, evidence.is_trusted):
            return True
        if np.count_nonzero(is_trusted) < FEWEST_TRUSTED:
            break
        rejections += evidence.is_trusted & ~is_trusted
        evidence.trust(is_trusted)
    return False
