"""Choosing one channel's mixture: search on a sample, settle on all rows, and check that the sample sufficed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.automatic import jumps, runs
from mewls._core.automatic.background import without_sentinels
from mewls._core.automatic.doubts import doubts
from mewls._core.automatic.ladder import Ladder
from mewls._core.automatic.mixture import Limits, Mixture, typical
from mewls._core.automatic.resolution import noise_floor
from mewls._core.automatic.search import Search
from mewls._core.automatic.starts import settle_with_knots, transfer
from mewls._core.rows import Rows, Source
from mewls._core.scale import Scale
from mewls._core.settings import Settings
from mewls._core.sweep import PIECE

SAMPLES = 4_000, 32_000, 256_000, 1_000_000  # rows searched; each only if the last missed something
TOLERANCE, ITERATIONS = 3e-4, 200


@dataclass(frozen=True, eq=False)
class Choice:
    """A settled mixture, with what it was chosen under."""

    mixture: Mixture
    limits: Limits
    x: Floats  # of the sample that placed the knots
    doubts: tuple[str, ...]


def choose(
    source: Source,
    scale: Scale,
    domain: tuple[float, float],
    noise: Floats | None,
    settings: Settings,
    report: Callable[[float], None],
) -> Choice:
    """`noise` is the caller's, in scaled units."""
    mixture = limits = None
    for number, size in enumerate(SAMPLES):
        sample = source.sample(len(source) if len(source) <= min(2 * size, SAMPLES[-1]) else size)
        is_whole, sample = len(sample) == len(source), without_sentinels(sample, scale)
        ladder = Ladder(sample.x, domain, settings.degree, settings.periodic)
        search = Search(sample, ladder, Limits(noise_floor(sample, scale), noise))
        if mixture is not None:
            search.offer(search.settled(mixture, limits))
        best = search.run(thorough=number == 0)
        mixture, limits = best.mixture, best.limits
        report((number + 0.6) / len(SAMPLES))

        if is_whole and (thinned := _without_repeats(search)):
            search, repeats = thinned
            sample, ladder, mixture = search.rows, search.ladder, search.best.mixture
            limits = replace(search.best.limits, repeats=repeats)
        x = sample.x if is_whole else source.sample(SAMPLES[min(number + 1, len(SAMPLES) - 1)]).x
        ladder = ladder if is_whole else Ladder(x, domain, settings.degree, settings.periodic)
        if mixture.frame.steps:
            frame = ladder.frame(mixture.frame.layout, jumps.locate(source, sample, mixture))
            mixture = transfer(source, mixture, frame, limits)
        mixture = settle_with_knots(source, mixture, ladder, limits, TOLERANCE, ITERATIONS)
        report((number + 1) / len(SAMPLES))
        if is_whole or not _misses_something(source, mixture):
            break
    return Choice(mixture, limits, x, doubts(search))


def _without_repeats(search: Search) -> tuple[Search, int] | None:
    """A search on every second or fourth row, if the data were sampled more finely than their noise varies.

    Such noise is smooth, so a fit to all rows interpolates it, spikes and all. It shows as a level that
    stays put as rows are dropped; the error in fitting a noise-free curve would grow sixteenfold.
    """
    mixture, rows, ladder = search.best.mixture, search.rows, search.ladder
    if (
        len(rows) < 400
        or search.limits.noise is not None
        or mixture.used.sum(axis=1).min() < 0.42 * len(rows)
    ):
        return None
    if np.any(typical(mixture.variance) < 3e-4**2):  # noise-free
        return None
    searches = {}
    for stride in (2, 4, 8):
        some = rows[::stride]
        searches[stride] = Search(
            some, Ladder(some.x, ladder.domain, ladder.degree, ladder.periodic), search.limits
        )
        searches[stride].run(thorough=False)
    for stride in (2, 4):
        fine, coarse = (typical(searches[k].best.variance) for k in (stride, 2 * stride))
        if (
            np.all((coarse < 4 * fine) & (fine < 0.2**2))
            and searches[stride].best.mixture.used.sum(axis=1).max() < 0.3 * len(rows) / stride
        ):
            return searches[stride], stride
    return None


def _misses_something(source: Source, mixture: Mixture) -> bool:
    """Whether the residuals hold a signal too fast, or a feature too narrow, for a sample to have shown."""
    astray, pairs, *products = source.reduce(partial(_survey, mixture), np.add)
    return bool(astray or max(products) > max(0.02 * pairs, 4 * np.sqrt(pairs)))


def _survey(mixture: Mixture, rows: Rows) -> Floats:
    """The number of runs gone astray, of neighbouring inliers, and the sums of their residuals' products."""
    distance, sums = np.empty(len(rows), np.float32), np.zeros(2 + len(rows.y))
    edge = 2 * mixture.weighting.offset + 2
    for start in range(0, len(rows), PIECE):
        part = rows[start : start + PIECE]
        fitted, q = mixture.weighting.compare(part)
        distance[start : start + PIECE] = np.sqrt(np.minimum(q, 1e60))
        is_inlier = q < edge
        signs = np.sign(part.y - fitted) * is_inlier
        sums[1] += np.count_nonzero(is_inlier[1:] & is_inlier[:-1])
        sums[2:] += np.einsum("ji,ji->j", signs[:, 1:], signs[:, :-1])
    long = runs.long_runs(distance > np.sqrt(edge), chance=1e-4)
    sums[0] = np.count_nonzero(~runs.are_bursts(long, distance))
    return sums
