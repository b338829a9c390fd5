"""The verdict on each point: grow a trusted set from a safe half, keep what has flanks, drop islands."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mewls._support.arrays import Floats, Mask
from mewls._surfaces.verdict.evidence import Evidence, Knowledge
from mewls._surfaces.verdict.flanks import unexplained_share
from mewls._surfaces.verdict.growth import grow, settle
from mewls._surfaces.verdict.islands import Islands, find_islands
from mewls._surfaces.verdict.kriging import Points
from mewls._surfaces.verdict.neighbours import CANDIDATES, NEIGHBOURS, count_marked
from mewls._surfaces.verdict.tracks import bad_tracks

FEWEST_POINTS = 10  # for any to be flagged
# Flagged relief is real if it leaves less than the first share unexplained; under the second, it is retried.
FEATURE_SHARE, RETRIAL_SHARE = 0.3, 0.42
INLAND_RETRIAL_SHARE = 0.55  # where most points are on trial, as in mountains beside a plain
CROWDED = 0.005  # where islands hold this share of the points, some may hide others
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

    grow(evidence)
    report(0.7)

    _restore_features(evidence)
    islands = find_islands(evidence)
    if islands.is_condemned.mean() > CROWDED:
        evidence.trust(evidence.is_trusted & ~islands.is_condemned)
        islands = Islands(*np.logical_or(islands, find_islands(evidence)))
    report(0.9)
    is_banned = bad_tracks(evidence, islands.is_condemned)
    evidence.is_feature &= count_marked(is_banned, evidence.search.candidates, NEIGHBOURS) == 0
    converged = settle(evidence, is_banned)
    return _verdict(evidence, islands.is_doubtful, converged)


def _restore_features(evidence: Evidence) -> None:
    """Trust flagged relief that is smooth, and give what is nearly so a second trial."""
    unexplained, candidates = unexplained_share(evidence), evidence.search.candidates
    is_inland = count_marked(np.isfinite(unexplained), candidates, CANDIDATES) > CANDIDATES / 2
    evidence.is_feature = unexplained < FEATURE_SHARE
    evidence.trust(
        evidence.is_trusted | (unexplained < np.where(is_inland, INLAND_RETRIAL_SHARE, RETRIAL_SHARE))
    )
    settle(evidence, np.zeros(len(unexplained), bool))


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
