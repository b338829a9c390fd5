"""The automatic mode: a verdict on every point, and then a spline through those that it trusts."""

from math import log

import numpy as np
from scipy.special import expit

from mewls._inputs.settings import Settings
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError
from mewls._surfaces import stops
from mewls._surfaces.layout import usual_slope
from mewls._surfaces.solution import Judgement, Solution, Task
from mewls._surfaces.spline.lattice import Lattice
from mewls._surfaces.spline.reml import Sample
from mewls._surfaces.spline.smoothing import MOST_COEF, finest_lattice, smooth
from mewls._surfaces.unpenalised import LeastSquares, unpenalised_lattice
from mewls._surfaces.verdict.driver import FEWEST_POINTS, judge
from mewls._surfaces.verdict.evidence import Knowledge
from mewls._surfaces.verdict.kriging import Points

VERDICT_SHARE = 0.55  # of the work, for the progress bar
POSITION_GRAIN = 2.0**-20  # in spacings. Rounding to it keeps a grid's equal distances equal, in any unit
JITTER = 1e-3  # spacings
FEWEST_LEVELS, REPEATS = 5, 3  # rounded heights take so many values, each so many times
COARSE_CELL = 4.0  # spacings; a lattice that is held coarser than this gets a warning
TOO_FEW = f"With fewer than {FEWEST_POINTS} points none can be told from a blunder, so all are trusted."
TOO_COARSE = (
    "The points fill little of their rectangle, so the spline's knots are {ratio:.0f} times as far apart as "
    "they are, and finer relief is lost. Fit each dense part on its own, or raise n_coef=."
)


def solve(task: Task, settings: Settings) -> Solution:
    """Judge the points and fit the trusted ones."""
    lattice = _lattice(task, settings)
    knowledge = _knowledge(task, settings)
    judgement, is_settled = _judge(task, knowledge, settings)
    solution = _fit(task, lattice, judgement, settings)
    while (is_spared := _spared(task, solution, knowledge)).any():
        weights = np.where(is_spared, 1.0, judgement.weights)
        judgement = judgement._replace(weights=weights, is_outlier=judgement.is_outlier & ~is_spared)
        solution = _fit(task, lattice, judgement, settings)

    ratio = float(np.min(lattice.step / task.metric))
    is_held_coarse = task.n_coef is None and settings.smoothing != 0 and solution.lattice is lattice
    return solution._replace(
        converged=solution.converged and is_settled,
        doubts=(TOO_COARSE.format(ratio=ratio),) if is_held_coarse and ratio > COARSE_CELL else (),
        cautions=(TOO_FEW,) if len(task.heights) < FEWEST_POINTS else (),
    )


def _lattice(task: Task, settings: Settings) -> Lattice:
    degree = settings.degree
    if settings.smoothing == 0:
        return unpenalised_lattice(task, degree)
    if task.n_coef is None:
        return finest_lattice(task.low, task.high, task.metric, len(task.heights), degree)
    along_x, along_y = task.n_coef
    if along_x * along_y > MOST_COEF:
        raise InputError(
            f"n_coef may ask for {MOST_COEF:,} coefficients in all; got {along_x:,} by {along_y:,}"
        )
    return Lattice(task.low, task.high, (along_x - degree, along_y - degree), degree)


def _knowledge(task: Task, settings: Settings) -> Knowledge:
    noise = 0.0 if settings.noise is None else float(settings.noise[0]) / task.unit
    return Knowledge(
        is_kept=task.is_kept,
        least_deviation=max(100 * task.rounding, _rounding_step(task.heights) / np.sqrt(12), noise),
        tolerance=0.0 if settings.tolerance is None else float(settings.tolerance[0]) / task.unit,
        side=settings.side,
        log_bias=log(settings.outlier_tol / Settings.outlier_tol) / 2,
    )


def _rounding_step(heights: Floats) -> float:
    """The step between the few values that most heights take, as on contour lines; 0 if there is none."""
    levels, counts = np.unique(heights, return_counts=True)
    is_common = counts >= REPEATS
    others = counts.sum() - counts.max()  # the commonest may be a sea
    if is_common.sum() < FEWEST_LEVELS or 2 * (counts[is_common].sum() - counts.max()) < others:
        return 0.0
    gaps, shares = np.diff(levels[is_common]), np.minimum(counts[is_common][1:], counts[is_common][:-1])
    return float(np.median(np.repeat(gaps, shares)))


def _judge(task: Task, knowledge: Knowledge, settings: Settings) -> tuple[Judgement, bool]:
    """The verdict, or the caller's stop applied to it; and whether it settled."""
    places = (task.positions - task.low) / task.metric
    heights = task.heights - np.einsum("mi,i->m", places, usual_slope(places, task.heights))
    points = Points(_untied(places), heights, task.copies / task.prior / np.mean(task.copies))
    verdict = judge(points, knowledge, lambda done: settings.report(VERDICT_SHARE * done))
    judgement = Judgement(
        weights=np.where(verdict.is_flagged, 0.0, expit(-np.minimum(verdict.log_odds, 0.0))),
        is_outlier=verdict.is_flagged,
        is_suspect=verdict.is_suspect,
        score=verdict.score,
        entry=-verdict.score,
        roughness=verdict.roughness,
    )
    is_eligible = knowledge.allows(verdict.residual, slice(None))
    if settings.n_outliers is not None:
        judgement = stops.at_count(judgement, task, is_eligible, settings.n_outliers)
    elif settings.has_stop:
        judgement = stops.at_error(judgement, task, is_eligible, verdict.residual, settings)
    return judgement, verdict.converged


def _untied(places: Floats) -> Floats:
    """Positions whose order of distance does not hang on rounding errors, or on the heights at one place."""
    rounded = np.rint(places / POSITION_GRAIN) * POSITION_GRAIN
    repeats = 1 + np.flatnonzero((places[1:, 0] == places[:-1, 0]) & (places[1:, 1] == places[:-1, 1]))
    rounded[repeats] += np.random.default_rng(0).uniform(-JITTER, JITTER, (len(repeats), 2))
    return rounded


def _spared(task: Task, solution: Solution, knowledge: Knowledge) -> Mask:
    """The outliers that `tolerance` or `side` protects, now that the surface itself is known."""
    is_spared = np.zeros(len(task.heights), bool)
    if knowledge.tolerance or knowledge.side:
        rows = np.flatnonzero(solution.judgement.is_outlier)
        fitted = solution.lattice.design(task.positions[rows]).heights(solution.coef)
        is_spared[rows] = ~knowledge.allows(task.heights[rows] - fitted, rows)
    return is_spared


def _fit(task: Task, lattice: Lattice, judgement: Judgement, settings: Settings) -> Solution:
    rows = np.flatnonzero((judgement.weights > 0) & ~judgement.is_outlier)
    positions, heights, weights = (
        task.positions[rows],
        task.heights[rows],
        (judgement.weights * task.prior)[rows],
    )
    stated = None if settings.noise is None else float(settings.noise[0]) / task.unit
    local = judgement.roughness / np.sqrt(np.mean(judgement.roughness[rows] ** 2))
    if settings.smoothing == 0:
        fitter = LeastSquares(lattice, positions, heights)
        coef = fitter.solve(weights)
        freedom = max(len(rows) - coef.size, 1)
        noise = np.sqrt(np.sum(weights * fitter.residuals(coef) ** 2) / freedom)
        solution = Solution(
            lattice, coef, judgement, noise * local, freedom, True, covariance=fitter.inverse_gram(weights)
        )
    else:
        sample = Sample(positions, heights, weights, local[rows])
        smoothed = smooth(
            lattice,
            sample,
            task.metric,
            may_coarsen=task.n_coef is None,
            strength=settings.smoothing,
            noise=stated,
            report=lambda done: settings.report(VERDICT_SHARE + (0.97 - VERDICT_SHARE) * done),
        )
        penalty, noise, freedom = smoothed.estimate.penalty, smoothed.estimate.noise, max(len(rows) - 3, 1)
        solution = Solution(
            smoothed.lattice, smoothed.coef, judgement, noise * local, freedom, smoothed.converged, penalty
        )
    return solution if stated is None else solution._replace(noise=np.full(len(local), stated))
