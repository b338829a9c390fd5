"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from mewls._support.arrays import Floats


class Anderson:
    """Extrapolates from the last few steps of z -> z + step(z) to where the step vanishes."""

    DEPTH = 6

    def __init__(self, metric: Floats) -> None:
        self._metric = metric
        self._images: list[Floats] = []
        self._steps: list[Floats] = []

    def forget(self) -> None:
        del self._images[:-1], self._steps[:-1]

    def extrapolate(self, point: Floats, step: Floats) -> Floats | None:
        """A better guess than `point + step`, or None if there is none to offer."""
        self._images = [*self._images[-self.DEPTH :], point + step]
        self._steps = [*self._steps[-self.DEPTH :], step * self._metric]
        if len(self._steps) < 2:
            return None
        changes = np.diff(self._steps, axis=0)
        gram = np.einsum("ai,bi->ab", changes, changes)  # not BLAS, whose sums depend on its threads
        gram.flat[:: len(gram) + 1] += 1e-10 * gram.diagonal() + 1e-300
        mix = np.linalg.solve(gram, np.einsum("ai,i->a", changes, self._steps[-1]))
        guess = self._images[-1] - np.einsum("a,ai->i", mix, np.diff(self._images, axis=0))
        # A guess against the plain step aims at a fixed point that the plain iteration would flee.
        return guess if np.einsum("i,i->", (guess - point) * self._metric, self._steps[-1]) > 0 else None
