"""Choosing one channel's mixture: search a sample, settle on all rows, check that the sample sufficed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.automatic import jumps, runs
from mewls._core.automatic.background import without_sentinels
from mewls._core.automatic.doubts import cautions, doubts
from mewls._core.automatic.ladder import Ladder
from mewls._core.automatic.mixture import Limits, Mixture
from mewls._core.automatic.resolution import noise_floor
from mewls._core.automatic.search import Search
from mewls._core.automatic.settling import settle
from mewls._core.automatic.smooth import for_smooth_data
from mewls._core.automatic.starts import transfer
from mewls._core.rows import Rows, Source
from mewls._core.scale import Scale
from mewls._core.settings import Settings
from mewls._core.sweep import PIECE

SAMPLES = 4_000, 32_000, 256_000, 1_000_000  # rows searched; each only if the last missed something
ROWS_PER_FREEDOM = 10  # in a sample that can be trusted to have found the curve
TOLERANCE, ITERATIONS = 3e-4, 200


@dataclass(frozen=True, eq=False)
class Choice:
    """A settled mixture, with what it was chosen under."""

    mixture: Mixture
    limits: Limits
    x: Floats  # of the sample that placed the knots
    doubts: tuple[str, ...]
    cautions: tuple[str, ...]


def choose(
    source: Source,
    scale: Scale,
    domain: tuple[float, float],
    noise: Floats | None,
    settings: Settings,
    report: Callable[[float], None],
) -> Choice:
    """`noise` is the caller's, in scaled units."""
    previous: tuple[Mixture, Limits] | None = None
    for number, size in enumerate(SAMPLES):
        is_whole = len(source) <= min(2 * size, SAMPLES[-1])
        sample = without_sentinels(source.sample(len(source) if is_whole else size), scale)
        ladder = Ladder(sample.x, domain, settings.degree, settings.periodic)
        search = Search(sample, ladder, Limits(noise_floor(sample, scale), noise))
        if previous is not None:
            search.offer(search.judge(*previous))
        search.run(thorough=number == 0)
        search, repeats = for_smooth_data(search, may_thin=is_whole)
        report((number + 0.6) / len(SAMPLES))

        mixture, limits = search.best.mixture, replace(search.best.limits, repeats=repeats)
        x, ladder = search.rows.x, search.ladder
        if not is_whole:
            x = source.sample(SAMPLES[min(number + 1, len(SAMPLES) - 1)]).x
            ladder = Ladder(x, domain, settings.degree, settings.periodic)
        if mixture.frame.steps:
            frame = ladder.frame(mixture.frame.layout, jumps.locate(source, search.rows, mixture))
            mixture = transfer(source, mixture, frame, limits)
        mixture = settle(source, mixture, limits, TOLERANCE, ITERATIONS)
        report((number + 1) / len(SAMPLES))
        if is_whole or (_is_ample(search) and not _misses_something(source, mixture)):
            break
        previous = mixture, limits
    for _ in range(0 if is_whole else 6):  # more rows can bear more knots
        if (finer := ladder.refitted(mixture.frame, mixture.used)) is None:
            break
        mixture = settle(source, transfer(source, mixture, finer, limits), limits, TOLERANCE, ITERATIONS)
    return Choice(mixture, limits, x, doubts(search), cautions(search))


def _is_ample(search: Search) -> bool:
    mixture = search.best.mixture
    return bool(
        mixture.used.sum(axis=1).max() * ROWS_PER_FREEDOM < len(search.rows) or mixture.is_noise_free.any()
    )


def _misses_something(source: Source, mixture: Mixture) -> bool:
    """Whether the residuals hold a signal too fast, or a feature too narrow, for a sample to have shown."""
    astray, pairs, *products = source.reduce(partial(_survey, mixture), add)
    return bool(astray or max(products) > max(0.02 * pairs, 4 * np.sqrt(pairs)))


def _survey(mixture: Mixture, rows: Rows) -> Floats:
    """The number of runs gone astray, of neighbouring inliers, and the sums of their residuals' products.

    A residual far inside the noise counts for little, since it may be only the spline's own error.
    """
    distance, sums = np.empty(len(rows), np.float32), np.zeros(2 + len(rows.y))
    edge = 2 * mixture.weighting.offset + 2
    for start in range(0, len(rows), PIECE):
        part = rows[start : start + PIECE]
        fitted, q = mixture.weighting.compare(part)
        distance[start : start + PIECE] = np.sqrt(np.minimum(q, 1e60))
        is_inlier = q < edge
        signs = np.sign(part.y - fitted) * (is_inlier & (q > 0.1))
        sums[1] += np.count_nonzero(is_inlier[1:] & is_inlier[:-1])
        sums[2:] += np.einsum("ji,ji->j", signs[:, 1:], signs[:, :-1])
    long = runs.long_runs(distance > np.sqrt(edge), chance=1e-4)
    sums[0] = np.count_nonzero(~runs.are_bursts(long, distance))
    return sums
