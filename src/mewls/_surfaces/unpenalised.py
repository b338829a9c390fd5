"""Weighted least squares on a lattice, with no penalty."""

import numpy as np

from mewls._support.arrays import Floats
from mewls._support.errors import InputError
from mewls._surfaces.solution import Task
from mewls._surfaces.spline.lattice import Lattice
from mewls._surfaces.spline.penalty import Penalty
from mewls._surfaces.spline.stencils import StencilCholesky, factoring_cost, normal_equations

# Too faint to move a coefficient that data hold, this carries the surface over the others.
BRIDGE = Penalty((2e-15, 1e-13, 0.0))
MOST_COST = 5e9  # of factoring: 150 by 150 cubic coefficients
POINTS_PER_COEF, MOST_DEFAULT_CELLS = 25, 1600  # where the caller gives no n_coef


def unpenalised_lattice(task: Task, degree: int) -> Lattice:
    """The caller's lattice, or one that leaves each coefficient many points."""
    if task.n_coef is None:
        lengths = (task.high - task.low) / task.metric
        wanted = min(len(task.heights) / POINTS_PER_COEF, MOST_DEFAULT_CELLS)
        counts = np.clip(np.rint(lengths * np.sqrt(wanted / lengths.prod())), 0, wanted).astype(int)
        shape = max(int(counts[0]), degree + 1), max(int(counts[1]), degree + 1)
    else:
        shape = task.n_coef
    if shape[0] * shape[1] > len(task.heights):
        raise InputError(
            f"too few points: {shape[0]} by {shape[1]} coefficients without smoothing need "
            f"{shape[0] * shape[1]:,} usable points; got {len(task.heights):,}. "
            "Lower n_coef, or leave smoothing on"
        )
    if factoring_cost(shape, degree) > MOST_COST:
        raise InputError(
            f"n_coef of {shape[0]} by {shape[1]} is too large for smoothing=0, which takes about 150 by 150 "
            "cubic coefficients at most. Lower it, or leave smoothing on"
        )
    return Lattice(task.low, task.high, (shape[0] - degree, shape[1] - degree), degree)


class LeastSquares:
    """Fits `heights` on one lattice, under weights that change."""

    def __init__(self, lattice: Lattice, positions: Floats, heights: Floats) -> None:
        self.shape, self.design, self._heights = lattice.shape, lattice.design(positions), heights

    def residuals(self, coef: Floats) -> Floats:
        return self._heights - self.design.heights(coef.reshape(self.shape))

    def equations(self, weights: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """B'WB and B'We."""
        return normal_equations(self.design, weights, residuals, self.shape)

    def step(self, coef: Floats, gram: Floats, pull: Floats) -> tuple[Floats, float]:
        """From `coef` to the solution of those equations, and the fall in the weighted sum of squares."""
        bridge = self._bridge(gram)
        pull = pull - bridge.gradient(coef.reshape(self.shape))
        step = self._factor(gram, bridge).solve(pull)
        return step.reshape(coef.shape), max(float(np.sum(step * pull)), 0.0)

    def solve(self, weights: Floats) -> Floats:
        """The coefficients. Further steps repair the rounding of the normal equations."""
        coef = np.zeros(self.shape)
        for _ in range(3):
            coef += self.step(coef, *self.equations(weights, self.residuals(coef)))[0]
        return coef

    def inverse_gram(self, weights: Floats) -> Floats:
        """(B'WB)^-1, as a stencil."""
        gram = self.equations(weights, self._heights)[0]
        return self._factor(gram, self._bridge(gram)).inverse()

    def _bridge(self, gram: Floats) -> Penalty:
        level = float(gram.sum()) / (self.shape[0] * self.shape[1])  # the weight on an average coefficient
        first, second, third = BRIDGE.strengths
        return Penalty((level * first, level * second, level * third))

    def _factor(self, gram: Floats, bridge: Penalty) -> StencilCholesky:
        bridged = gram.copy()
        bridge.add_to(bridged)
        return StencilCholesky(bridged)
