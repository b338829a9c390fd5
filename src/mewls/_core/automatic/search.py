"""The search for the best-scoring mixture on a sample: propose inliers, settle, score, keep the best."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtr

from mewls._core.arrays import Mask
from mewls._core.automatic import jumps, starts
from mewls._core.automatic.chains import Chains
from mewls._core.automatic.echoes import off_the_echo
from mewls._core.automatic.ladder import Ladder, Steps
from mewls._core.automatic.medians import near_median
from mewls._core.automatic.mixture import Limits, Mixture
from mewls._core.automatic.score import Candidate, Judge
from mewls._core.automatic.settling import settle
from mewls._core.rows import Rows

FEW_ROWS = 150  # below this, residuals cannot show that a fit is sound, and searching is cheap
MANY_ROWS = 2000  # above this, the luck of a fresh start would outweigh a local repair
TOLERANCE, ITERATIONS = 3e-3, 30  # enough to rank candidates
MARGIN = 1.0  # by which a later candidate must win


class Search:
    """Holds the best candidate found so far on one sample."""

    def __init__(self, rows: Rows, ladder: Ladder, limits: Limits) -> None:
        self.rows, self.ladder, self.limits = rows, ladder, limits
        self.judge = Judge(rows, limits.floor)
        self.chains = Chains(rows, ladder)
        self._tried: dict[tuple[bytes, Steps, bool], Candidate] = {}
        self._best: Candidate | None = None

    @property
    def best(self) -> Candidate:
        assert self._best is not None, "no candidate has been offered"
        return self._best

    def run(self, thorough: bool) -> Candidate:
        """Search as widely as the best candidate's weaknesses call for."""
        first = self._start()
        if thorough and self._is_doubtful():
            for candidate in self._thin_candidates()[:2]:
                self.climb(candidate)
        if self.best is not first:
            self._try_jumps(self.best.inliers)
        self.climb(self.best)
        self._follow_strays()
        self._simplify()
        return self.best

    def propose(self, inliers: Mask, steps: Steps = (), limits: Limits | None = None) -> Candidate:
        """The candidate that settles from `inliers`."""
        limits = limits or self.limits
        inliers = inliers if inliers.sum() >= 4 else np.ones(len(inliers), bool)
        key = np.packbits(inliers).tobytes(), steps, limits.is_steady
        if key not in self._tried:
            self._tried[key] = candidate = self.settled(
                starts.from_inliers(self.rows, inliers, self.ladder, steps, limits), limits
            )
            self.offer(candidate)
        return self._tried[key]

    def offer(self, candidate: Candidate, margin: float = MARGIN) -> None:
        """Keep `candidate` if it is the best so far."""
        if self._best is None or candidate.score > self._best.score + margin:
            self._best = candidate

    def settled(self, mixture: Mixture, limits: Limits) -> Candidate:
        """`mixture` settled and scored, on finer knots if it needs them."""
        mixture = settle(self.rows, mixture, limits, TOLERANCE, ITERATIONS)
        candidate = self.judge(mixture, limits)
        for _ in range(6):
            if (frame := self.ladder.refitted(mixture.frame, mixture.used)) is None:
                break
            mixture = settle(
                self.rows, starts.transfer(self.rows, mixture, frame, limits), limits, TOLERANCE, ITERATIONS
            )
            if (moved := self.judge(mixture, limits)).score < candidate.score - 10 * MARGIN:
                break
            candidate = moved
        # Any few points lie on some curve: a handful of rows cannot outvote the rest.
        count, m = candidate.inliers.sum(), len(self.rows)
        is_flimsy = count < min(0.7 * m, 12) or (count < min(m, 12) and candidate.mixture.freedom < 1.5)
        return replace(candidate, score=-np.inf) if is_flimsy else candidate

    def _start(self) -> Candidate:
        """Try the cheap guesses, and return the best of those that running medians give."""
        rows, floor, m, pieces = self.rows, self.limits.floor, len(self.rows), self.ladder.pieces(())
        kept = near_median(rows, pieces, floor, 7, max(21, m // 16))
        self.propose(kept)
        self._try_jumps(kept)
        first = self.best
        if first.astray.any() or m < FEW_ROWS:
            self.propose(near_median(rows, pieces, floor, 5, 9) & ~first.bursts, first.steps)
            self.propose(self.best.inliers | self.best.astray, first.steps)
        if m < FEW_ROWS:
            distance = self.propose(np.ones(m, bool)).distance
            self.propose(distance < distance.max())
        return first

    def _follow_strays(self) -> None:
        """Loosen the curve where it has left a run of rows behind."""
        for _ in range(2):
            if (best := self.best).astray.any():
                loose = starts.loosened(
                    self.rows, best.mixture, best.inliers, best.astray, self.ladder, best.limits
                )
                self.offer(self.settled(loose, best.limits))
            if self.best is best:
                return

    def _simplify(self) -> None:
        """Give up what the best candidate can do without, though it cost a little of the score."""
        if self.best.limits.is_steady:  # that was only to keep the fit from blurring
            self.offer(self.settled(self.best.mixture, self.limits), margin=-MARGIN)
        best = self.best
        # Trimming a small sample flatters its noise, so near misses get a hearing.
        if len(self.rows) < FEW_ROWS:
            wider = self.propose(best.inliers | (best.distance < 8), best.steps, best.limits)
            self.offer(wider, margin=-4 * MARGIN)

    def _try_jumps(self, kept: Mask) -> None:
        bursts, steps = jumps.bursts_and_steps(self.rows, kept, self.limits.floor)
        if bursts.any():
            self.propose(kept & ~bursts, (), self.best.limits)
        if steps:
            self.propose(kept & ~bursts, steps, self.best.limits)

    def _is_doubtful(self) -> bool:
        """Whether the best candidate may be a blur over a thinner curve, or have missed part of it."""
        best, (s, m) = self.best, self.rows.y.shape
        noise = best.mixture.noise
        if m < FEW_ROWS or best.astray.any() or best.share < 0.8:
            return True
        if noise.max() > 0.3 or np.any(noise.max(axis=1) > 9 * noise.min(axis=1)):
            return True
        levels = chdtr(s, np.sort(best.distance[best.inliers]) ** 2)
        return bool(abs(levels - np.linspace(0, 1, len(levels))).max() > 0.02 + 1.5 / np.sqrt(m))

    def _thin_candidates(self) -> list[Candidate]:
        """What tracking finds at several noise levels, best first, short of a blur over all rows."""
        best, steady = self.best, replace(self.limits, is_steady=True)
        found = [
            self.propose(chain, best.steps, steady)
            for chain in self.chains.at_many_levels(best, self.judge.background.is_stuck, steady)
        ]
        return sorted((thin for thin in found if thin.share < 0.9), key=lambda thin: -thin.score)

    def climb(self, current: Candidate) -> None:
        """Track with a candidate's own noise and roughness, to mend its ends and wrong turns."""
        for _ in range(5):
            if current.score < self.best.score - 0.03 * len(self.rows) - 20:
                return
            start = current
            current = max([start, *self._neighbours(start)], key=lambda candidate: candidate.score)
            if current.score < start.score + MARGIN + 0.002 * len(self.rows):
                return

    def _neighbours(self, start: Candidate) -> Iterator[Candidate]:
        for inliers, steps, is_steady, is_repair in self.chains.near(start):
            limits = replace(start.limits, is_steady=is_steady or start.limits.is_steady)
            if is_repair and len(self.rows) > MANY_ROWS:
                mended = self.settled(starts.reweighted(self.rows, start.mixture, inliers, limits), limits)
                self.offer(mended)
                yield mended
            else:
                yield self.propose(inliers, steps, limits)
        if start.echo is not None:
            yield self.propose(
                off_the_echo(start.residuals, start.inliers, start.echo), start.steps, start.limits
            )
