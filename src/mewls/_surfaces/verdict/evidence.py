"""The trusted points, what they predict at every point, and the odds that each is a blunder."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, poch

from mewls._support.arrays import Floats, Ints, Mask
from mewls._surfaces.verdict.kriging import Points, Prediction, Variogram, estimate_variogram, predict
from mewls._surfaces.verdict.neighbours import (
    CANDIDATES,
    NEIGHBOURS,
    NONE,
    Neighbourhoods,
    count_marked,
)

# A good point's residual, over its standard deviation, follows Student's t.
FREEDOM = 5.0
POOLING = 0.4  # the share of a local variance that is taken from the survey as a whole
LEAST_SHARE_OF_MEAN = (
    0.3  # of the mean scatter; the typical one is no less, even if most of the ground is flat
)
FEW_POINTS = 16  # so few trusted points, chosen for agreeing, show only half of the true scatter

# A blunder's residual is uniform, up to twice the median blunder's.
REACH_LIMITS = 30.0, 150.0  # of that range, in typical standard deviations
LEAST_LOCAL_REACH = 6.0  # ... and in local ones
LEAST_SCORE = 2.0  # a point nearer than this to its prediction is never a blunder

# Blunders come in clusters, so the share of them among the nearest points raises a point's prior odds.
ADJACENT = 8
SURVEY_WEIGHT = 8.0  # of the whole survey's share, in points
MOST_LIKELY = 0.5

# At the edge of a cliff, a point is level with several neighbours, to within a small share of its residual.
CLIFF_COMPANIONS = 4
CLIFF_MISFIT = 0.05, 0.1
CLIFF_SIGMAS = 4.0  # between those two shares, the limit is so many typical standard deviations
CLIFF_SCATTER = 3.0  # a cliff among the neighbours makes them scatter at least so many times more than usual


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What is known apart from the heights, in their units."""

    is_kept: Mask  # real, by the user's decision
    least_deviation: float  # no prediction is better than rounding, or the stated noise, allows
    tolerance: float = 0.0
    side: int = 0  # on which blunders lie: 1 above, -1 below, 0 both
    log_bias: float = 0.0  # added to the log odds of every blunder

    def allows(self, residual: Floats, rows: Ints | slice) -> Mask:
        """Whether these rows may be flagged, given their residuals."""
        distance = self.side * residual if self.side else np.abs(residual)
        return (distance > self.tolerance) & ~self.is_kept[rows]


class Evidence:
    """Every point's prediction from its nearest trusted neighbours, kept up to date by `trust`."""

    def __init__(self, points: Points, knowledge: Knowledge) -> None:
        count = len(points.heights)
        self.points, self.knowledge = points, knowledge
        self.search = Neighbourhoods(points.positions)
        self.is_trusted = np.zeros(count, bool)
        self.neighbours = np.full((count, NEIGHBOURS), NONE, np.int32)
        self.prediction = Prediction(*np.zeros((4, count)))
        self._looks_further = np.ones(count, bool)  # than its candidates
        self.is_cliff_edge = np.zeros(count, bool)
        self.is_feature = np.zeros(count, bool)  # part of a smooth hill or hollow
        self.variogram = Variogram()
        self.typical_scatter = self.typical_deviation = 0.0

    def trust(self, is_trusted: Mask, *, recalibrate: bool = False) -> None:
        """Change the trusted set. With `recalibrate`, learn the variogram and the usual scatter from it."""
        is_near_change = count_marked(is_trusted != self.is_trusted, self.search.candidates, CANDIDATES) > 0
        rows = np.flatnonzero(is_near_change | self._looks_further | recalibrate)
        neighbours, self._looks_further[rows] = self.search.with_reach(is_trusted, rows)
        if not recalibrate:
            has_changed = (neighbours != self.neighbours[rows]).any(axis=1)
            rows, neighbours = rows[has_changed], neighbours[has_changed]
        self.is_trusted, self.neighbours[rows] = is_trusted, neighbours
        if recalibrate:
            trusted, floor = np.flatnonzero(is_trusted), self.knowledge.least_deviation
            self.variogram = estimate_variogram(self.points, trusted, self.neighbours, floor)
        for whole, part in zip(
            self.prediction, predict(self.points, rows, neighbours, self.variogram), strict=True
        ):
            whole[rows] = part
        if recalibrate or not self.typical_deviation:
            self.measure_scatter()
        self._find_cliff_edges(rows)

    def at_cliff_edge(self, heights: Floats, of_neighbours: Floats, prediction: Prediction) -> Mask:
        """Whether each point is off only because some of its neighbours lie across a cliff."""
        distance = np.abs(prediction.residual)
        allowed = np.clip(CLIFF_SIGMAS * self.typical_deviation, *np.multiply.outer(CLIFF_MISFIT, distance))
        companions = np.count_nonzero(np.abs(of_neighbours - heights[:, None]) < allowed[:, None], axis=1)
        return (companions >= CLIFF_COMPANIONS) & (prediction.scatter > CLIFF_SCATTER * self.typical_scatter)

    def _find_cliff_edges(self, rows: Ints) -> None:
        self.is_cliff_edge[rows] = False
        rows = rows[self.prediction.scatter[rows] > CLIFF_SCATTER * self.typical_scatter]
        heights, neighbours = self.points.heights, self.neighbours[rows]
        of_neighbours = np.where(neighbours == NONE, np.nan, heights[neighbours])
        prediction = Prediction(*(column[rows] for column in self.prediction))
        self.is_cliff_edge[rows] = self.at_cliff_edge(heights[rows], of_neighbours, prediction)

    def measure_scatter(self) -> None:
        """Renew the typical scatter and standard deviation."""
        scatter = self.prediction.scatter[self.is_trusted]
        uneven = scatter[
            scatter > self.knowledge.least_deviation / 10
        ]  # a level sea says nothing of the land
        median = np.median(uneven) * np.sqrt(len(uneven) / len(scatter)) if len(uneven) else 0.0
        allowance = 1 + (FEW_POINTS / len(scatter)) ** 2
        self.typical_scatter = allowance * float(max(median, LEAST_SHARE_OF_MEAN * scatter.mean()))
        typical = self.typical_scatter * float(np.median(self.prediction.spread))
        self.typical_deviation = max(typical, self.knowledge.least_deviation)

    def local_scatter(self, prediction: Prediction) -> Floats:
        """The scatter of each neighbourhood, pooled with the typical one."""
        return np.sqrt((1 - POOLING) * prediction.scatter**2 + POOLING * self.typical_scatter**2)

    def deviation(self, prediction: Prediction) -> Floats:
        """The standard deviation of a good point's residual."""
        return np.maximum(self.local_scatter(prediction) * prediction.spread, self.knowledge.least_deviation)

    def log_odds(self) -> Floats:
        """For each point, the log of the odds that it is a blunder, by Bayes' rule."""
        residual, deviation = self.prediction.residual, self.deviation(self.prediction)
        score, is_flagged = np.abs(residual) / deviation, ~self.is_trusted

        usual_size = np.median(np.abs(residual[is_flagged])) if is_flagged.any() else 0.0
        reach = np.clip(2 * usual_size, *np.multiply(REACH_LIMITS, self.typical_deviation))
        log_blunder = -np.log(2 * np.maximum(reach / deviation, LEAST_LOCAL_REACH))
        log_good = _log_student(score)

        is_plain = is_flagged & (score > LEAST_SCORE)
        share = (np.count_nonzero(is_plain) + 1) / len(score)
        nearby = count_marked(is_plain, self.search.candidates, ADJACENT)
        local_share = (np.arange(ADJACENT + 1) + SURVEY_WEIGHT * share) / (ADJACENT + SURVEY_WEIGHT)
        log_prior = logit(np.minimum(np.maximum(local_share, share), MOST_LIKELY))[nearby]

        log_odds = np.minimum(
            log_prior + log_blunder - log_good + self.knowledge.log_bias, FREEDOM * (score - LEAST_SCORE)
        )
        is_explained = self.is_cliff_edge | self.is_feature
        return np.where(self.knowledge.allows(residual, slice(None)) & ~is_explained, log_odds, -np.inf)


def _log_student(score: Floats) -> Floats:
    at_zero = poch(FREEDOM / 2, 0.5) / np.sqrt(FREEDOM * np.pi)
    return np.log(at_zero) - (FREEDOM + 1) / 2 * np.log1p(score**2 / FREEDOM)
