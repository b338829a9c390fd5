"""The verdict on each point: grow a trusted set from a safe half, keep what has flanks, drop islands."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mewls._support.arrays import Floats, Mask
from mewls._surfaces.verdict.evidence import Evidence, Knowledge
from mewls._surfaces.verdict.flanks import unexplained_share
from mewls._surfaces.verdict.islands import find_islands
from mewls._surfaces.verdict.kriging import Points
from mewls._surfaces.verdict.neighbours import neighbour_median
from mewls._surfaces.verdict.tracks import bad_tracks

FEWEST_POINTS = 10  # for any to be flagged
FEWEST_TRUSTED = 4
FIRST_NEIGHBOURS = 12  # whose median height is the first prediction
WILD = 10.0  # typical standard deviations; a point so far off has no part in the start, however bad its neighbours
FIRST_PASSES = 3  # before the variogram is estimated again
MOST_PASSES = 60
MOST_REJECTIONS = 3  # a point that is let in again after so many stays in, as a suspect
# Flagged relief that leaves less than the first share unexplained is real; below the second it is tried again.
FEATURE_SHARE, RETRIAL_SHARE = 0.3, 0.42
SUSPECT_SCORE = 4.0
SUSPECT_LOG_ODDS = -1.0


class Verdict(NamedTuple):
    """For each point."""

    is_flagged: Mask
    is_suspect: Mask
    log_odds: Floats  # that it is a blunder, taken on its own
    residual: Floats  # its height, less its trusted neighbours' prediction
    score: Floats  # that distance in standard deviations
    roughness: Floats  # the scatter around it
    converged: bool


def judge(points: Points, knowledge: Knowledge, report: Callable[[float], None]) -> Verdict:
    """Find the blunders among `points`. `report` is told the fraction done."""
    evidence = Evidence(points, knowledge)
    report(0.3)
    if len(points.heights) < FEWEST_POINTS:
        evidence.trust(np.ones(len(points.heights), bool), recalibrate=True)
        return _verdict(evidence, np.zeros(len(points.heights), bool), converged=True)

    _start(evidence)
    report(0.45)
    is_banned = np.zeros(len(points.heights), bool)
    for _ in range(FIRST_PASSES):
        _settle(evidence, is_banned, passes=1)
        evidence.measure_scatter()
    evidence.trust(evidence.is_trusted, recalibrate=True)
    _settle(evidence, is_banned)
    report(0.7)

    unexplained = unexplained_share(evidence)
    evidence.is_feature = unexplained < FEATURE_SHARE
    evidence.trust(evidence.is_trusted | (unexplained < RETRIAL_SHARE))
    _settle(evidence, is_banned)

    islands = find_islands(evidence)
    report(0.9)
    is_banned = islands.size > 0
    evidence.trust(evidence.is_trusted & ~is_banned)
    is_banned |= bad_tracks(evidence)
    converged = _settle(evidence, is_banned)
    return _verdict(evidence, islands.is_doubtful, converged)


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


def _settle(evidence: Evidence, is_banned: Mask, passes: int = MOST_PASSES) -> bool:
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


def _verdict(evidence: Evidence, is_in_doubtful_island: Mask, converged: bool) -> Verdict:
    log_odds, prediction = evidence.log_odds(), evidence.prediction
    deviation = evidence.deviation(prediction)
    score = np.abs(prediction.residual) / deviation
    is_doubtful = (log_odds > SUSPECT_LOG_ODDS) | (score > SUSPECT_SCORE) | is_in_doubtful_island
    is_suspect = (
        evidence.is_trusted & is_doubtful & evidence.knowledge.allows(prediction.residual, slice(None))
    )
    roughness = np.maximum(evidence.local_scatter(prediction), 1e-3 * evidence.knowledge.least_deviation)
    return Verdict(
        ~evidence.is_trusted, is_suspect, log_odds, prediction.residual, score, roughness, converged
    )
