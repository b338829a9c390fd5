"""The search for the best-scoring mixture on a sample: propose inliers, settle, score, keep the best."""

from dataclasses import replace
from math import log

import numpy as np
from scipy.special import chdtr

from mewls._core.arrays import Floats, Mask
from mewls._core.automatic import jumps, starts
from mewls._core.automatic.ladder import Ladder
from mewls._core.automatic.mixture import Limits, Mixture, ball, settle
from mewls._core.automatic.score import Candidate, Judge
from mewls._core.automatic.tracker import Terrain, track
from mewls._core.rows import Rows

FEW_ROWS = 150  # below this, residuals cannot show that a fit is sound, and searching is cheap
MARGIN = 1.0  # by which a later candidate must win
DEBUG = False


class Search:
    """Holds the best candidate found so far on one sample."""

    def __init__(self, rows: Rows, ladder: Ladder, limits: Limits):
        self.rows, self.ladder, self.limits = rows, ladder, limits
        self.judge = Judge(rows, limits.floor)
        self._tried: set[tuple[bytes, tuple[float, ...]]] = set()
        self._length = ladder.domain[1] - ladder.domain[0]
        self._unit_rows = replace(rows, x=(rows.x - ladder.domain[0]) / self._length)

        kept = starts.near_median(rows, limits.floor, 7, max(21, len(rows) // 16))
        self.best = self._candidate(kept if kept.sum() >= min(len(rows), 4) else np.ones(len(rows), bool), ())
        bursts, steps = jumps.bursts_and_steps(rows, kept, limits.floor)
        if bursts.any():
            self.propose(kept & ~bursts, ())
        if steps:
            self.propose(kept & ~bursts, steps)

    def run(self, thorough: bool) -> Candidate:
        """Search as widely as the best candidate's weaknesses call for."""
        rows = self.rows
        if self.best.astray.any() or len(rows) < FEW_ROWS:
            steps = self.best.mixture.frame.steps
            self.propose(starts.near_median(rows, self.limits.floor, 5, 9) & ~self.best.bursts, steps)
            self.propose(self.best.inliers | self.best.astray, steps)
        if len(rows) < FEW_ROWS:
            self.propose(np.ones(len(rows), bool), ())
        if thorough and self._is_doubtful():
            self._look_for_thin_curves()
        for _ in range(4):
            if not self._retrace():
                break
        return self.best

    def propose(self, inliers: Mask, steps: tuple[float, ...]) -> bool:
        """Settle from `inliers`, and return whether that beat the best."""
        key = np.packbits(inliers).tobytes(), steps
        if key in self._tried or inliers.sum() < min(len(inliers), 4):
            return False
        self._tried.add(key)
        return self.offer(self._candidate(inliers, steps))

    def offer(self, candidate: Candidate) -> bool:
        """Keep `candidate` if it is the best so far."""
        is_better = candidate.score > self.best.score + MARGIN
        if is_better:
            self.best = candidate
        return is_better

    def _candidate(self, inliers: Mask, steps: tuple[float, ...]) -> Candidate:
        mixture = starts.from_inliers(self.rows, inliers, self.ladder, steps, self.limits)
        candidate = self.settled(mixture)
        if DEBUG:
            import sys
            mx = candidate.mixture
            print(f"{sys._getframe(2).f_code.co_name:22} start {inliers.sum():5} -> score {candidate.score:9.1f} in {candidate.inliers.sum():5} burst {candidate.bursts.sum():3} astray {candidate.astray.sum():4} spans {mx.frame.spans:4} steps {len(steps)} edf {mx.used.sum():.1f} sd {np.sqrt(mx.noise.min()):.3g}..{np.sqrt(mx.noise.max()):.3g} ({len(np.unique(mx.noise))}) rough {len(np.unique(mx.roughness))} mu {mx.offset:.1f}")
        return candidate

    def settled(self, mixture: Mixture) -> Candidate:
        """`mixture` settled and scored, on finer knots if it needs them."""
        mixture = settle(self.rows, mixture, self.limits, 3e-3, 30)
        while mixture.is_coarse and (finer := self.ladder.finer(mixture.frame)):
            mixture = starts.transfer(self.rows, mixture, finer, self.limits)
            mixture = settle(self.rows, mixture, self.limits, 3e-3, 30)
        candidate = self.judge(mixture)
        # Any few points lie on some curve: a handful of rows cannot outvote the rest.
        is_flimsy = candidate.inliers.sum() < min(0.7 * len(self.rows), 12)
        return replace(candidate, score=-np.inf) if is_flimsy else candidate

    def _is_doubtful(self) -> bool:
        """Whether the best candidate may be a blur over a thinner curve, or have missed part of it."""
        best, (s, m) = self.best, self.rows.y.shape
        if m < FEW_ROWS or best.astray.any() or np.mean(best.inliers | best.bursts) < 0.8:
            return True
        noise = best.mixture.noise
        if noise.max() > 0.3 or np.any(noise.max(axis=1) > 9 * noise.min(axis=1)):
            return True
        levels = chdtr(s, np.sort(best.distance[best.inliers]) ** 2)
        return bool(abs(levels - np.linspace(0, 1, len(levels))).max() > 0.02 + 1.5 / np.sqrt(m))

    def _look_for_thin_curves(self) -> None:
        """Track at several noise levels, each at the roughness that suits it best."""
        best, (s, m) = self.best, self.rows.y.shape
        steps = best.mixture.frame.steps
        # Neighbouring inliers differ by their noise alone, whatever the curve has missed.
        scatter = np.maximum(np.quantile(abs(np.diff(best.residuals)), 0.25, axis=1) / 0.45, self.limits.floor)
        radius = max(np.quantile(np.linalg.norm(best.residuals / scatter[:, None], axis=0), 0.8), 6)
        background = np.maximum(log(0.8 / ball(s, radius)) - np.log(scatter).sum(), self._stuck())
        lengths = np.geomspace(0.5, 3 / m, max(round(log(m / 6) / log(1.7)), 3))
        levels = [scatter / 3**k for k in range(4)] if self.limits.noise is None else [self.limits.noise]
        for number, noise in enumerate(levels):
            if number and np.all(levels[number - 1] <= self.limits.floor):
                break
            variance = np.repeat(np.maximum(noise, self.limits.floor)[:, None] ** 2, m, axis=1)
            share = (0.6, 0.4, 0.3, 0.25)[number]
            reward = np.where(best.bursts, -50.0, log(share / (1 - share)) - background)
            terrains = [Terrain(variance, np.full((s, m), length**-5), reward, 40, 4) for length in lengths]
            terrain = max(terrains, key=lambda terrain: self._track(terrain, steps, both_ways=False)[1])
            self.propose(self._track(replace(terrain, chains=8), steps)[0], steps)

    def _retrace(self) -> bool:
        """Track with the best candidate's own noise and roughness, to mend its ends and wrong turns."""
        best, own = self.best, self._terrain()
        steps, offset = best.mixture.frame.steps, best.mixture.offset
        usual, even = (np.median(values, axis=1, keepdims=True) for values in (own.variance, own.roughness))
        terrains = [own, replace(own, roughness=np.maximum(own.roughness, even) * 10)]
        if np.any(own.variance > 4 * usual) or np.any(own.roughness > 10 * even):
            # A stretch that is noisier or rougher than the rest may only have swallowed outliers.
            variance = np.minimum(own.variance, usual)
            reward = own.reward + np.log(variance / own.variance).sum(axis=0) / 2
            terrains.append(replace(own, variance=variance, roughness=np.minimum(own.roughness, even), reward=reward))
        improved, radius = False, np.sqrt(2 * offset)
        for terrain in terrains:
            chain = self._track(terrain, steps)[0]
            if np.any(chain & (best.distance > radius + 1.5)) or np.any(~chain & (best.distance < radius - 1.5)):
                improved |= self.propose(chain, steps)
        return improved

    def rival(self) -> float:
        """The size of the best like curve among the outliers, as a share of the best candidate's."""
        own, steps = self._terrain(), self.best.mixture.frame.steps
        first, gain = self._track(own, steps)
        second, other = self._track(replace(own, reward=np.where(self.best.distance < 4, -50.0, own.reward)), steps)
        return float(second.sum() / first.sum()) if other > 0.6 * gain else 0.0

    def _terrain(self) -> Terrain:
        """What the best candidate implies for the tracker."""
        best, mixture, frame = self.best, self.best.mixture, self.best.mixture.frame
        sites = frame.penalty.sites
        roughness = mixture.roughness[:, np.searchsorted((sites[1:] + sites[:-1]) / 2, self.rows.x)]
        if frame.order < 3:  # the tracker's walk is one order higher; match the two over a few spans
            roughness = roughness * len(sites) ** 2 / 10
        reward = np.where(best.bursts, -50.0, mixture.offset + np.log(2 * np.pi * best.variance).sum(axis=0) / 2)
        reach, chains = (12, 2) if np.mean(best.inliers | best.bursts) > 0.8 else (40, 8)
        return Terrain(best.variance, np.maximum(roughness, 100 * best.variance), reward, reach, chains)

    def _track(self, terrain: Terrain, steps: tuple[float, ...], both_ways: bool = True) -> tuple[Mask, float]:
        pieces = (self.ladder.pieces(steps) - self.ladder.domain[0]) / self._length
        return track(self._unit_rows, terrain, pieces, both_ways)

    def _stuck(self) -> Floats:
        """The log density of rows whose value is met far more often than its neighbours."""
        marginal = self.judge.marginal
        return np.where(marginal > np.quantile(marginal, 0.25) + 6, marginal, -np.inf)
