"""A penalised spline through points at known arc lengths, under capped maximum-entropy weights."""

import numpy as np
from scipy.ndimage import convolve1d

from mewls._curves import ridge
from mewls._curves.polyline import TINY
from mewls._inputs.rows import Rows
from mewls._splines.banded import Cholesky, inner
from mewls._splines.basis import Basis
from mewls._splines.penalty import Bridge, Penalty
from mewls._splines.sweep import Sums, Weighting, sweep
from mewls._support.arrays import Floats

_ORDER = 3  # of the penalised differences, so that a steady bend costs little
_POOL = np.hanning(15)[1:-1] / 7  # weights, of sum 1, over the knots that share a roughness
_SHARED = 0.03  # degrees of freedom per knot by which the whole curve's roughness tempers the local one
_MAX_PENALTY = 1e9  # penalty over data; any more is lost to rounding
_SHRINKAGE = 0.01  # the most that the penalty may shrink a loop; the stiffest loop would be a point
_NOISE_WINDOW = 150  # points on either side that share a noise level
_FIRST_STRENGTH = 0.2  # over the guess's roughness: loose, so that the first fit can leave it
_REML_STEPS = 3  # updates of the penalty under one set of weights
_MIN_DIFFERENCE = 1e-12  # a squared difference, over the variance; on an exact line the penalty stays finite
_MIN_FREEDOM = 1e-6  # of one difference, which rounding could make negative
_MIN_MASS = 1e-9  # the weight of an empty cell, so that cumulative weights increase
_MIN_RESIDUAL_SHARE = 0.05  # of the degrees of freedom; near interpolation the noise would be unbounded


class Smoother:
    """A curve on `basis` that starts as `guess`, with `noise` in each cell, and moves towards rows.

    The rows' `x` are the feet of their perpendiculars, so residuals have no part along the curve.
    """

    def __init__(self, basis: Basis, guess: Rows, noise: Floats) -> None:
        self.basis, self.noise = basis, noise
        self._penalty = Penalty(basis, _ORDER)
        self._width = max(basis.degree, _ORDER) + 1
        self._bridge = Bridge(basis, self._width)
        self._across = len(guess.y) - 1
        self._unit = 1 / np.abs(self._penalty.stencil).max(axis=1) ** 2  # the strength of a plain difference
        self.coef = np.zeros((len(guess.y), basis.size))
        self.covariance = np.zeros((basis.size, self._width))
        self.freedom = 0.0
        for _ in range(2):
            sums = sweep(guess, Weighting(basis, self.coef, np.ones((len(guess.y), basis.cells))))
            self._solve(sums, np.ones(basis.cells), np.zeros(len(self._unit)))
        self._strength = _FIRST_STRENGTH / self._pooled(self._roughness())

    def weights(self, rows: Rows, contrast: Floats) -> Floats:
        """The weights of greatest entropy if none may exceed 1: odds of `contrast` times exp(-q / 2)."""
        q = Weighting(self.basis, self.coef, self._precision).distances(rows)
        odds = ridge.odds(q, contrast)
        return odds / (1 + odds)

    def step(self, rows: Rows, limits: tuple[float, float]) -> None:
        """Under the rows' weights, update the roughness penalty, the coefficients and the noise."""
        sums, start = sweep(rows, Weighting(self.basis, self.coef, self._precision)), self.coef
        for _ in range(_REML_STEPS):
            self._solve(sums, self.noise**-2, self._strength)
            self._update_penalty()
            self.coef = start
        self._solve(sums, self.noise**-2, self._strength)
        self._update_noise(sums, limits)

    def least_squares(self, rows: Rows) -> None:
        """Fit rows under their prior weights alone, with no penalty."""
        sums = sweep(rows, Weighting(self.basis, self.coef, self._precision))
        self._solve(sums, self.noise**-2, np.zeros(len(self._unit)))

    @property
    def _precision(self) -> Floats:
        return np.tile(self.noise**-2, (len(self.coef), 1))

    def _solve(self, sums: Sums, scale: Floats, strength: Floats) -> None:
        """The weighted normal equations, solved for a correction."""
        basis, factor, step = self.basis, None, np.empty_like(self.coef)
        level = (sums.moments[:, 0] @ scale + scale.min()) / basis.size
        strength = np.minimum(strength, _MAX_PENALTY * level * self._unit)
        if basis.periodic:  # the integral of the squared third derivative of a unit circle is (2 pi)^6
            excess = np.exp(np.log(strength + TINY).mean()) * (2 * np.pi) ** 6 / (level * basis.size)
            strength = strength / max(excess / _SHRINKAGE, 1.0)
        for j, coef in enumerate(self.coef):
            gram, pull = basis.normal_equations(sums.moments, sums.pulls[:, j], scale, self._width)
            if factor is None:
                stiffness = self._penalty.band(strength, self._width) + level * self._bridge.band
                factor = Cholesky(gram + stiffness, basis.periodic)
                self.covariance = factor.inverse()
                self.freedom = float(inner(gram, self.covariance).sum())
                self._strength = strength
            step[j] = factor.solve(
                pull - self._penalty.gradient(strength, coef) - level * self._bridge.gradient(coef)
            )
        self.coef = self.coef + step

    def _roughness(self) -> Floats:
        squares = np.sum([self._penalty.differences(coef) ** 2 for coef in self.coef], axis=0)
        return squares / self._across + _MIN_DIFFERENCE * self.noise.min() ** 2 / self._unit

    def _pooled(self, values: Floats) -> Floats:
        return convolve1d(values, _POOL, mode="wrap" if self.basis.periodic else "reflect")

    def _update_penalty(self) -> None:
        """A Fellner-Schall (REML) update, pooled over neighbours so that a corner loosens only itself."""
        used = np.clip(1 - self._strength * self._penalty.variances(self.covariance), _MIN_FREEDOM, 1)
        local = self._pooled(self._roughness()) / (used := self._pooled(used))
        overall = np.average(np.log(local), weights=used)
        self._strength = np.exp(-(used * np.log(local) + _SHARED * overall) / (used + _SHARED))

    def _update_noise(self, sums: Sums, limits: tuple[float, float]) -> None:
        """Each cell's noise, from the weighted residuals of its own and nearby points."""
        mass = np.append(0.0, np.cumsum(sums.moments[:, 0] + _MIN_MASS))
        error = np.append(0.0, np.cumsum(sums.squares.sum(axis=0)))
        spread = min(2 * _NOISE_WINDOW, mass[-1])
        low = np.minimum(np.clip((mass[1:] + mass[:-1] - spread) / 2, 0, mass[-1] - spread), mass[:-1])
        high = np.maximum(low + spread, mass[1:])
        variance = (np.interp(high, mass, error) - np.interp(low, mass, error)) / (high - low)
        unused = max(1 - self.freedom / mass[-1], _MIN_RESIDUAL_SHARE)
        self.noise = np.clip(np.sqrt(np.maximum(variance, 0) / (self._across * unused)), *limits)
