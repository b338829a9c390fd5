"""The standard error of a surface.

A penalised spline is the mean of a Gaussian field, given the data. Its variance is found by kriging with that
field's variogram, from the nearest blocks of points. An unpenalised spline has its coefficients' covariance.
"""

import numpy as np
from scipy.special import j0

from mewls._support.arrays import Floats
from mewls._surfaces.batches import in_batches
from mewls._surfaces.model import SurfaceModel
from mewls._surfaces.spline.penalty import Penalty
from mewls._surfaces.spline.stencils import variance_at
from mewls._surfaces.verdict.neighbours import tree_of

BLOCKS = 24  # from which each variance is kriged
WAVENUMBERS = np.geomspace(1e-7, 2 * np.sqrt(np.pi), 1500)  # up to the disc as large as a lattice's spectrum
DISTANCES = np.append(0.0, np.geomspace(1e-2, 1e6, 1500))  # in cells


class Uncertainty:
    """Made from the rows that bend the surface: their positions, their `weights`, and the noise at each."""

    def __init__(self, model: SurfaceModel, positions: Floats, weights: Floats, noise: Floats) -> None:
        self._model = model
        places = self._isotropic(positions)
        side = 1.0 if model.penalty is None else _smoothing_length(model.penalty, places, weights)
        column, line = np.floor(places / side).T
        block = np.unique(column * (line.max() + 1) + line, return_inverse=True)[1]
        self._weights = np.bincount(block, weights)
        x, y, self._noise = (
            np.bincount(block, weights * values) / self._weights for values in (*places.T, noise)
        )
        self._centres = np.column_stack([x, y])
        self._tree = tree_of(self._centres)
        self._variogram = None if model.penalty is None else variogram(model.penalty, DISTANCES)

    def at(self, positions: Floats) -> tuple[Floats, Floats]:
        """The surface's standard error at each position, and the noise there."""
        model, found = self._model, np.empty((2, len(positions)))

        def find(batch: slice) -> None:
            places, inside = self._isotropic(positions[batch]), model.inside(positions[batch])
            nearest = self._tree.query(places, list(range(1, 1 + min(BLOCKS, self._tree.n))))[1]
            noise = self._noise[nearest[:, :4]].mean(axis=1)
            if model.covariance is None:
                variance = self._kriging_variance(
                    self._centres[nearest] - places[:, None], self._weights[nearest]
                )
            else:
                beyond = np.square((positions[batch] - inside) / model.lattice.step).sum(axis=1)
                variance = variance_at(model.lattice.design(inside), model.covariance) * (
                    1 + model.lattice.degree**2 * beyond
                )
            # Past the data's rectangle the surface follows its tangent, where the field would level off.
            drift = model.evaluate(positions[batch]) - model.evaluate(inside)
            found[:, batch] = np.hypot(noise * np.sqrt(variance), drift / 2), noise

        in_batches(find, len(positions), size=2048)
        return found[0], found[1]

    def _isotropic(self, positions: Floats) -> Floats:
        penalty = self._model.penalty
        stretch = 1.0 if penalty is None else np.sqrt(penalty.stretch)
        return self._model.lattice.in_cells(positions) * [stretch, 1 / stretch]

    def _kriging_variance(self, offsets: Floats, weights: Floats) -> Floats:
        """Of the field at the origin, given blocks at `offsets` (m, k, 2), over the noise's variance."""
        assert self._variogram is not None
        x, y = offsets.transpose(2, 0, 1)
        between = np.interp(
            np.hypot(x[:, None] - x[..., None], y[:, None] - y[..., None]), DISTANCES, self._variogram
        )
        to_origin = np.interp(np.hypot(x, y), DISTANCES, self._variogram)
        # The blocks' differences from the origin have this covariance; their common mean is what is sought.
        covariance = to_origin[:, None] + to_origin[..., None] - between
        blocks = np.arange(x.shape[1])
        covariance[:, blocks, blocks] += 1 / weights + 1e-3 * to_origin
        return 1 / np.linalg.solve(covariance, np.ones((*x.shape, 1))).sum(axis=(1, 2))


def variogram(penalty: Penalty, distances: Floats) -> Floats:
    """Half the variance of the field's change over each distance: a Hankel transform of its spectrum."""
    spectrum = WAVENUMBERS**2 / penalty.at_wavenumber(WAVENUMBERS) * np.log(WAVENUMBERS[1] / WAVENUMBERS[0])
    return np.einsum("dk,k->d", 1 - j0(np.outer(distances, WAVENUMBERS)), spectrum) / (2 * np.pi)


def _smoothing_length(penalty: Penalty, places: Floats, weights: Floats) -> float:
    """In cells, from half a cell up: one radian of the wave that the fit halves."""
    occupied = len(np.unique(np.floor(places[:, 0]) + 1j * np.floor(places[:, 1])))
    wavenumber = np.interp(weights.sum() / occupied, penalty.at_wavenumber(WAVENUMBERS), WAVENUMBERS)
    return float(np.clip(1 / wavenumber, 0.5, max(np.ptp(places, axis=0).max() / 4, 0.5)))
