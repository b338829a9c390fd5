"""Proposals from the tracker: what it should assume, given the candidates so far."""

from collections.abc import Iterator
from dataclasses import replace
from math import log
from typing import NamedTuple

import numpy as np

from mewls._core.arrays import Floats, Mask
from mewls._core.automatic import runs
from mewls._core.automatic.ladder import Ladder, Steps
from mewls._core.automatic.mixture import Limits, ball
from mewls._core.automatic.score import Candidate, envelope
from mewls._core.automatic.tracker import Terrain, track
from mewls._core.rows import Rows

BARRED = -50.0  # a reward that keeps a row out of every chain


class Proposal(NamedTuple):
    """Inliers to try, and the assumptions under which they were found."""

    inliers: Mask
    steps: Steps
    is_steady: bool
    is_repair: bool  # found under the candidate's own noise and roughness


class Chains:
    """Runs the tracker on one sample."""

    def __init__(self, rows: Rows, ladder: Ladder) -> None:
        self._ladder, self._x = ladder, rows.x
        self._rows = replace(rows, x=self._unit(rows.x))

    def at_many_levels(self, best: Candidate, is_stuck: Mask, limits: Limits) -> Iterator[Mask]:
        """For noise levels from the scatter about `best` downward, the best chain over all roughnesses."""
        s, m = self._rows.y.shape
        # Neighbouring inliers differ by their noise alone, whatever the curve has missed.
        scatter = np.maximum(np.quantile(abs(np.diff(best.residuals)), 0.25, axis=1) / 0.45, limits.floor)
        radius = max(np.quantile(np.linalg.norm(best.residuals / scatter[:, None], axis=0), 0.8), 6)
        background = log(0.8 / ball(s, radius)) - np.log(scatter).sum()
        lengths = np.geomspace(0.5, 3 / m, max(round(log(m / 6) / log(1.7)), 3))  # over which the curve bends
        for thinner, share in ((1, 0.6), (3, 0.4), (9, 0.3), (27, 0.25)):
            noise = np.maximum(scatter / thinner, limits.floor) if limits.noise is None else limits.noise
            variance = np.repeat(noise[:, None] ** 2, m, axis=1)
            reward = np.where(best.bursts, BARRED, log(share / (1 - share)) - background)
            # A stuck value is the thinnest of curves, and should attract a chain no more than it repels it.
            reward[is_stuck] = np.minimum(reward[is_stuck], np.log(2 * np.pi * noise**2).sum() / 2 + 0.5)
            terrains = [Terrain(variance, np.full((s, m), length**-5), reward, 40, 4) for length in lengths]
            gains = np.array([self._track(terrain, best.steps, both_ways=False)[1] for terrain in terrains])
            # A stiff chain through few rows can outgain a supple one through many: try a second peak too.
            padded = np.pad(gains, 1, constant_values=-np.inf)
            peaks = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
            for peak in peaks[np.argsort(-gains[peaks])[:2]]:
                if gains[peak] >= gains.max() - 0.4 * abs(gains.max()):
                    yield self._track(replace(terrains[peak], chains=8), best.steps)[0]
            if np.all(noise <= limits.floor):
                return

    def near(self, candidate: Candidate) -> Iterator[Proposal]:
        """Other chains under assumptions like those of `candidate`."""
        own, steps = self._terrain(candidate), candidate.steps
        usual, even = (np.median(values, axis=1, keepdims=True) for values in (own.variance, own.roughness))
        looser = replace(own, roughness=np.maximum(own.roughness, even) * 10)
        stiffer = replace(own, roughness=np.minimum(own.roughness, even))
        tries = [(own, steps, False), (looser, steps, False)]
        # A step, or a stretch that is rougher or noisier than the rest, may only have swallowed outliers.
        is_rough = np.any(own.roughness > 10 * even, axis=0)
        if is_rough.any():
            tries.append((stiffer, steps, False))
        if steps:
            tries.append((stiffer, (), False))
        if (is_suspect := self._may_be_bursts(is_rough, steps)).any():
            # With little to gain from each row there, a chain takes those on its way and makes no detour.
            reward = own.reward - is_suspect * max(np.median(candidate.offset) - 2, 0)
            tries.append((replace(stiffer, reward=reward), (), False))
        if np.any(own.variance > 2 * usual):
            variance = np.minimum(own.variance, usual)
            reward = own.reward + np.log(variance / own.variance).sum(axis=0) / 2
            tries.append((replace(stiffer, variance=variance, reward=reward), steps, True))
        if candidate.share < 0.7 and np.any((is_outside := self._outside(candidate)) & candidate.inliers):
            reward = np.where(is_outside, BARRED, own.reward)
            tries += [(replace(terrain, reward=reward), steps, False) for terrain in (own, looser)]

        beyond = candidate.distance - np.sqrt(2 * candidate.offset)
        for terrain, own_steps, is_steady in tries:
            chain = self._track(terrain, own_steps)[0]
            if np.any(np.where(chain, beyond, -beyond) > 1.5):
                yield Proposal(chain, own_steps, is_steady, is_repair=terrain is own)

    def rival(self, candidate: Candidate) -> float:
        """The size of the best like curve among the outliers, as a share of the candidate's."""
        own = self._terrain(candidate)
        first, gain = self._track(own, candidate.steps)
        others = replace(own, reward=np.where(candidate.distance < 4, BARRED, own.reward))
        second, other_gain = self._track(others, candidate.steps)
        return float(second.sum() / first.sum()) if other_gain > 0.6 * gain else 0.0

    def _may_be_bursts(self, is_rough: Mask, steps: Steps) -> Mask:
        """The rows in short rough stretches, and around steps."""
        m, rough = len(self._x), runs.all_runs(is_rough)
        longest = int(runs.LONGEST_BURST * m)
        around = np.clip(np.searchsorted(self._x, steps)[:, None] + [-longest, longest], 0, m)
        return runs.cover(np.concatenate([rough[rough[:, 1] - rough[:, 0] <= longest], around]), m)

    def _outside(self, candidate: Candidate) -> Mask:
        """The rows beyond the usual range of the candidate's curve."""
        is_outside = np.zeros(len(self._x), bool)
        for y, residuals, variance in zip(self._rows.y, candidate.residuals, candidate.variance, strict=True):
            low, high = envelope(y - residuals, 2 * float(np.median(variance)) ** 0.5)
            is_outside |= (y < low) | (y > high)
        return is_outside

    def _terrain(self, candidate: Candidate) -> Terrain:
        mixture, variance = candidate.mixture, candidate.variance
        roughness = mixture.roughness[:, mixture.frame.rows_at(self._x)]
        if mixture.frame.order < 3:  # the tracker's walk is one order higher; match the two over a few spans
            roughness = roughness * mixture.roughness.shape[1] ** 2 / 10
        reward = np.median(candidate.offset) + np.log(2 * np.pi * variance).sum(axis=0) / 2
        reach, chains = (12, 2) if candidate.share > 0.8 else (40, 8)
        roughness = np.maximum(roughness, 100 * variance)
        return Terrain(variance, roughness, np.where(candidate.bursts, BARRED, reward), reach, chains)

    def _track(self, terrain: Terrain, steps: Steps, both_ways: bool = True) -> tuple[Mask, float]:
        return track(self._rows, terrain, self._unit(self._ladder.pieces(steps)), both_ways)

    def _unit(self, x: Floats) -> Floats:
        """x over a domain of length 1, as the penalty has it."""
        first, last = self._ladder.domain
        return (x - first) / (last - first)
