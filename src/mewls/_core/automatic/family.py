"""The family of fits between least squares and the chosen mixture, as the multiplier grows from 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr

from mewls._core.arrays import Floats
from mewls._core.automatic.gaps import calmed
from mewls._core.automatic.mixture import Limits, Mixture, typical
from mewls._core.automatic.settling import certainty, equations
from mewls._core.rows import Rows, Source
from mewls._core.solution import Waypoint
from mewls._core.stops import cut_for_count
from mewls._core.sweep import Sums, Weighting, farthest, sweep
from mewls._errors import InputError

NATURAL = 0.5  # the multiplier at which the weights are the mixture's posterior


@dataclass(frozen=True, eq=False)
class Family:
    """Curves for each channel under the noise and roughness of settled mixtures on one frame."""

    sources: Sequence[Source]
    mixtures: Sequence[Mixture]
    limits: Sequence[Limits]
    weightings: list[Weighting]

    @property
    def units(self) -> Floats:
        """Each component's typical noise."""
        return np.sqrt(np.concatenate([typical(mixture.noise) for mixture in self.mixtures]))

    @property
    def multiplier(self) -> float:
        return self.weightings[0].multiplier

    def at(self, multiplier: float) -> "Family":
        return replace(self, weightings=[replace(own, multiplier=multiplier) for own in self.weightings])

    def sums(self) -> list[Sums]:
        return [sweep(*pair) for pair in zip(self.sources, self.weightings, strict=True)]

    def error(self, sums: list[Sums]) -> float:
        """The weighted mean of the squared residuals, in units of the typical noise."""
        squares = np.concatenate([own.squares.sum(axis=1) for own in sums])
        error = float(np.sum(squares / self.units**2)) / max(sum(own.mass for own in sums), 1e-300)
        return max(error, 1e-12)  # so that r is finite for exact inliers

    def refitted(self, sums: list[Sums]) -> tuple["Family", list[Sums], float]:
        """The curves under the weights behind `sums`, the sums about them, and their squared movement."""
        weightings, moved, movement = [], [], 0.0
        for mixture, limits, weighting, own in zip(
            self.mixtures, self.limits, self.weightings, sums, strict=True
        ):
            step = np.empty_like(weighting.coef)
            for j, coef in enumerate(weighting.coef):
                factor, pull, _ = equations(mixture, coef, own, limits, j)
                step[j] = factor.solve(pull)
                movement += float(np.einsum("i,i->", step[j], pull))
            weightings.append(replace(weighting, coef=weighting.coef + step))
            moved.append(own.moved(weighting.basis.polynomials(step)))
        return replace(self, weightings=weightings), moved, movement

    def covariance(self, sums: list[Sums]) -> Floats:
        """The coefficients' posterior covariance, widened for the rows that may or may not be inliers."""
        bands = []
        for mixture, limits, weighting, own in zip(
            self.mixtures, self.limits, self.weightings, sums, strict=True
        ):
            certain = certainty(own, len(weighting.coef), self.multiplier)
            for j, coef in enumerate(weighting.coef):
                inverse = equations(mixture, coef, own, limits, j)[0].inverse()
                bands.append(inverse[:, : weighting.basis.degree + 1] / certain)
        return np.array(bands)

    def calmed(self, sums: list[Sums]) -> "Family":
        """The same curves, without swings where there are no inliers."""
        weightings = []
        for mixture, limits, weighting, own in zip(
            self.mixtures, self.limits, self.weightings, sums, strict=True
        ):
            calm = [calmed(mixture, coef, own, limits, j) for j, coef in enumerate(weighting.coef)]
            weightings.append(replace(weighting, coef=np.array(calm)))
        return replace(self, weightings=weightings)

    def least_squares(self) -> float:
        """The error at multiplier 0."""
        start = self.at(0.0)
        return self.error(start.refitted(start.sums())[1])

    def stopped_at_error(self, target: float) -> tuple["Family", bool]:
        """Algorithm 1 from the mixture's curve, for a mean squared error of `target`."""
        return self._stopped(partial(Family._multiplier_for_error, target=target), patience=300)

    def stopped_at_count(self, count: int, tolerance: float) -> tuple["Family", bool]:
        """The member nearest the mixture that has `count` outliers."""
        # Two rows may take turns at the last place, so the multiplier is held after a while.
        return self._stopped(
            partial(Family._multiplier_for_count, count=count, tolerance=tolerance), patience=30
        )

    def path(self, sums: list[Sums]) -> list[Waypoint]:
        """Fits to the weights that this curve's residuals give at smaller multipliers, then this curve."""
        samples = [source.sample(8000) for source in self.sources]
        distances = [own.distances(sample) for own, sample in zip(self.weightings, samples, strict=True)]
        thinning = np.log(sum(map(len, self.sources)) / sum(map(len, samples)))
        pairs = zip(self.sources, self.weightings, strict=True)
        totals = np.sum([source.reduce(partial(_entropy_sums, own), add) for source, own in pairs], axis=0)
        end = Waypoint(self.error(sums), _entropy(totals), self._coef(), self.multiplier)
        if self.multiplier == 0:
            return [end]

        # Each stage puts the cliff in the weights at a nearer group of outliers.
        q, offset = np.concatenate(distances), self.weightings[0].offset
        beyond = np.sort(q[self.multiplier * q > 1.1 * offset])[::-1]
        cliffs = beyond[np.unique(np.linspace(0, len(beyond) - 1, min(len(beyond), 5)).astype(int))]
        path: list[Waypoint] = []
        for multiplier in [0.0, *(offset / np.append(2 * cliffs[:1], cliffs))]:
            stage = self.at(multiplier)
            weights = np.concatenate(
                [own.weights(q) for own, q in zip(stage.weightings, distances, strict=True)]
            )
            entropy = _entropy(np.array([weights.sum(), entr(weights).sum()])) + thinning
            stage, moved, _ = stage.refitted(stage.sums())
            error = self.error(moved)
            if not path or (
                1.002 * end.mse < error < 0.998 * path[-1].mse and end.entropy < entropy < path[-1].entropy
            ):
                path.append(Waypoint(error, entropy, stage.calmed(moved)._coef(), multiplier))
        return [*path, end]

    def _coef(self) -> Floats:
        return np.concatenate([own.coef for own in self.weightings])

    def _stopped(self, multiplier_for: "partial[float]", patience: int) -> tuple["Family", bool]:
        family = self
        for iteration in range(300):
            if iteration < patience:
                family = family.at(multiplier_for(family))
            refitted, _, movement = family.refitted(family.sums())
            if movement < 1e-6 * family.weightings[0].basis.size:
                return family, True
            family = refitted
        return family.at(multiplier_for(family)), False

    def _multiplier_for_error(self, target: float) -> float:
        def excess(multiplier: float) -> float:
            sums = self.at(multiplier).sums()
            if sum(own.mass for own in sums) < 1:
                raise InputError(
                    "the target cannot be reached: the weights of all points vanish first. Ask for less"
                )
            return self.error(sums) / target - 1

        near, factor = self.multiplier, 1.02
        is_above = excess(near) > 0
        while (excess(far := near * factor if is_above else near / factor) > 0) == is_above:
            if far < 1e-150:
                return far
            near, factor = far, min(factor**3, 4.0 if is_above else 1e3)
        return float(brentq(excess, near, far, xtol=1e-300, rtol=1e-10))

    def _multiplier_for_count(self, count: int, tolerance: float) -> float:
        last, following = farthest(self.sources, self.weightings, count + 1)[-2:]
        if last < 1e-4:
            raise InputError(
                f"n_outliers={count} cannot be reached: the spline fits all but fewer points exactly"
            )
        natural = replace(self.weightings[0], multiplier=NATURAL).cut(0.0, tolerance)
        middle = cut_for_count(self.sources, self.weightings, count)
        return NATURAL * natural / np.clip(natural, min(1.01 * following, middle), max(last / 1.01, middle))


def _entropy_sums(weighting: Weighting, rows: Rows) -> Floats:
    weights = map(weighting.weights, weighting.distances_in_pieces(rows))
    return np.sum([(v.sum(), -np.einsum("i,i->", v, np.log(v + 1e-300))) for v in weights], axis=0)


def _entropy(sums: Floats) -> float:
    """From the sums of v and of -v log v."""
    return float(np.log(sums[0]) + sums[1] / sums[0])
