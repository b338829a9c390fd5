"""The paper's three equations on a source of rows: weights, mean squared error and coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import exp

import numpy as np

from mewls._inputs.rows import Source
from mewls._published.interface import Iterate
from mewls._splines.banded import Cholesky, quadratic_form
from mewls._splines.basis import Basis
from mewls._splines.conditions import Region
from mewls._splines.penalty import Bridge
from mewls._splines.sweep import Sums, Weighting, count_beyond, sweep
from mewls._support.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class State(Iterate):
    """An iterate of a curve, with the sums under its weights."""

    weightings: list[Weighting]
    sums: list[Sums]

    @cached_property
    def equations(self) -> list[list[tuple[Floats, Floats]]]:
        """A'WA and A'We for each component of each channel."""
        basis = self.weightings[0].basis
        ones, width = np.ones(basis.cells), _width(basis)
        return [
            [basis.normal_equations(own.moments, pulls, ones, width) for pulls in own.pulls.swapaxes(0, 1)]
            for own in self.sums
        ]

    @cached_property
    def support(self) -> Floats:
        """Each coefficient's share of the weight, (s, size)."""
        return np.maximum([gram[:, 0] for channel in self.equations for gram, _ in channel], 0.0) / self.mass


class Problem:
    """Maximum-entropy weighted least squares on channels that share one multiplier.

    One channel of `s` components is the paper's main case; `s` channels of one are its Remark 1.
    `regions`, one for each component, confine the coefficients.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        basis: Basis,
        components: int,
        rounding: float,
        regions: Sequence[Region] = (),
    ) -> None:
        self.regions = regions
        self.sources, self.basis, self.components, self.rounding = sources, basis, components, rounding
        self.channels = [
            slice(*ends) for ends in pairwise(range(0, components + 1, components // len(sources)))
        ]
        self._bridge = Bridge(basis, _width(basis))
        self._ones = np.ones((components // len(sources), basis.cells))

    def weigh(self, coef: Floats, multiplier: float, least: float = 0.0) -> State:
        """w = exp(-lambda_2 e^2) / Q, taken relative to the squared residual `least`."""
        offset = multiplier * least
        weightings = [
            Weighting(self.basis, coef[part], self._ones, multiplier, offset) for part in self.channels
        ]
        sums = [sweep(*pair) for pair in zip(self.sources, weightings, strict=True)]
        found = min(part.least for part in sums)
        if multiplier * abs(found - least) > 30:  # the weights were near underflow or overflow
            return self.weigh(coef, multiplier, found)
        mass = sum(part.mass for part in sums)
        mse = sum(part.error for part in sums) / mass
        variance = max(sum(part.slope for part in sums) / mass - mse**2, 1e-14 * mse**2, 1e-300)
        entropy = float(np.log(mass)) + multiplier * mse - offset
        return State(
            coef=coef,
            multiplier=multiplier,
            weightings=weightings,
            sums=sums,
            mass=mass,
            mse=mse,
            variance=variance,
            least=found,
            entropy=entropy,
        )

    def correction(self, state: State) -> tuple[Floats, float]:
        """The step to the weighted least squares coefficients, and how much it lowers the mse.

        Solving for a step from the residuals also repairs the rounding of the normal equations.
        """
        step, gain, level = np.empty_like(state.coef), 0.0, _level(state, self.basis)
        for part, equations in zip(self.channels, state.equations, strict=True):
            band = equations[0][0] + level * self._bridge.band
            factor = Cholesky(band, self.basis.periodic)
            for j, (_, pull) in enumerate(equations, part.start):
                pull = pull - level * self._bridge.gradient(state.coef[j])
                step[j] = factor.solve(pull)
                if self.regions:
                    free = state.coef[j] + step[j]
                    step[j] = self.regions[j].nearest(band / self._variance(state), free) - state.coef[j]
                    gain += quadratic_form(band, step[j])
                else:
                    gain += float(np.einsum("i,i->", step[j], pull))
        return step, max(gain, 0.0) / state.mass

    def confined(self, state: State, coef: Floats) -> Floats:
        """`coef`, or under constraints the nearest coefficients that obey them."""
        if self.admits(coef):
            return coef
        grams = [own[0][0] + _level(state, self.basis) * self._bridge.band for own in state.equations]
        bands = np.repeat(grams, len(self._ones), axis=0) / self._variance(state)
        return np.array(
            [region.nearest(*own) for region, *own in zip(self.regions, bands, coef, strict=True)]
        )

    def count_outliers(self, state: State, outlier_tol: float) -> int:
        """The rows whose weight is below `outlier_tol` times the largest."""
        return count_beyond(self.sources, state.weightings, state.weightings[0].cut(state.least, outlier_tol))

    def _variance(self, state: State) -> float:
        """Of a residual, in the units of the weights."""
        return max(state.mse, self.rounding**2, 1e-100) * state.mass / exp(state.entropy)

    def admits(self, coef: Floats) -> bool:
        return all(region.holds(own) for region, own in zip(self.regions, coef, strict=False))

    def least_squares(self) -> State:
        """The start of the path: uniform weights."""
        state = self.weigh(np.zeros((self.components, self.basis.size)), 0.0)
        for _ in range(4):
            step, gain = self.correction(state)
            if gain <= 1e-18 * state.mse and self.admits(state.coef):
                break
            state = self.weigh(state.coef + step, 0.0)
        return state

    def inverse_gram(self, state: State) -> Floats:
        """(A'WA)^-1 within the band, for weights relative to a zero residual: (s, size, degree + 1)."""
        bridge = _level(state, self.basis) * self._bridge.band
        grams = [equations[0][0] + bridge for equations in state.equations]
        inverses = [
            Cholesky(gram, self.basis.periodic).inverse()[:, : self.basis.degree + 1] for gram in grams
        ]
        return np.repeat(inverses, len(self._ones), axis=0) * np.exp(min(state.weightings[0].offset, 30))


def _width(basis: Basis) -> int:
    """Of a band that holds both the normal equations and the bridge."""
    return max(basis.degree, 2) + 1


def _level(state: State, basis: Basis) -> float:
    """The weight on an average coefficient, against which the bridge is faint."""
    return state.mass / basis.size
