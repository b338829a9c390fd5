"""A summit has flanks, and a spike has none."""

import numpy as np

from mewls._support.arrays import Floats, Mask
from mewls._surfaces.verdict.evidence import Evidence
from mewls._surfaces.verdict.kriging import SMOOTH, predict
from mewls._surfaces.verdict.neighbours import NEIGHBOURS, count_marked

FEWEST_COMPANIONS = 2  # flagged points among a point's neighbours, for them to form a feature
LONE_SPIKE = 0.75  # a flagged point that keeps this share of its residual beside them has no part in it


def _with_company(evidence: Evidence) -> Mask:
    """Flagged points that the flagged points around them help to predict."""
    is_flagged, candidates = ~evidence.is_trusted, evidence.search.candidates
    rows = np.flatnonzero(
        is_flagged & (count_marked(is_flagged, candidates, NEIGHBOURS) >= FEWEST_COMPANIONS)
    )
    beside_flagged = predict(evidence.points, rows, candidates[rows, :NEIGHBOURS], SMOOTH).residual
    has_company = np.zeros(len(is_flagged), bool)
    has_company[rows] = np.abs(beside_flagged) < LONE_SPIKE * np.abs(evidence.prediction.residual[rows])
    return has_company


def unexplained_share(evidence: Evidence) -> Floats:
    """For each flagged point, the share of the relief around it that remains as residuals if it is trusted.

    The flagged points around it are trusted with it. A hill or a hollow then leaves small residuals, both on
    it and beside it, and blunders do not. The share is infinite for a lone spike, and for a trusted point.
    """
    on_trial = _with_company(evidence)
    rows, is_trusted = np.flatnonzero(on_trial), evidence.is_trusted | on_trial
    around = np.column_stack([rows, evidence.search.among(is_trusted, rows)])
    affected = np.unique(around[around >= 0])
    neighbours = evidence.search.among(is_trusted, affected)
    remaining = np.zeros(len(on_trial) + 1)  # the last entry serves short lists of neighbours
    remaining[affected] = predict(evidence.points, affected, neighbours, SMOOTH).residual
    relief = np.append(np.where(on_trial, evidence.prediction.residual, 0.0), 0.0)[around]

    unexplained = (remaining[around] ** 2).sum(axis=1) - NEIGHBOURS * evidence.typical_deviation**2
    share = np.sqrt(np.maximum(unexplained, 0) / (relief**2).sum(axis=1))
    found = np.full(len(on_trial), np.inf)
    found[rows] = np.where(np.count_nonzero(relief, axis=1) > FEWEST_COMPANIONS, share, np.inf)
    return found
