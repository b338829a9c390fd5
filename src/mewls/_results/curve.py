"""What `mewls.fit_curve` and `mewls.extract_curves` return."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from mewls._inputs.checks import confidence_level, whole_number
from mewls._inputs.columns import as_numbers
from mewls._results.fit import storage
from mewls._splines.model import Model
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Curve:
    """A curve through unordered points. Call it on [0, 1], which is close to arc length over `length`.

    Attributes
    ----------
    length : float
        The arc length, in the units of the points.
    weights : ndarray, shape (m,)
        Each row's weight in the fit, in the caller's row order. They sum to 1.
    inliers : ndarray of bool, shape (m,)
        The rows that belong to this curve. No row belongs to two curves of one extraction.
    notes : tuple of str
        Anything doubtful about this curve: each warning that it raised, and gaps that were bridged or cut.
    """

    length: float
    weights: Floats
    inliers: Mask
    _model: Model
    _backdrop: Floats  # a bounded sample of the points, for pictures
    _backdrop_inliers: Mask
    notes: tuple[str, ...] = ()  # the default also serves pickles that have none

    def __post_init__(self) -> None:
        self.weights.flags.writeable = self.inliers.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        return storage().curve_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(storage().curve_fields(state))
        self.__post_init__()

    def __repr__(self) -> str:
        shape = f"{self._model.coef.shape[1]}-D{', closed' if self.periodic else ''}"
        rows = f"{np.count_nonzero(self.inliers):,} inliers of {len(self.inliers):,} points"
        summary = f"Curve({shape}, length={self.length:.6g}, noise={self.noise:.3g}, {rows})"
        return "\n  ".join([summary, *self.notes])

    def __call__(self, u: Any, nu: int = 0) -> Floats:
        """The coordinates at `u`, or their derivative of order `nu`; the last axis holds the 2 or 3 of them.

        Outside [0, 1] the curve follows its end tangent, or repeats if it is closed.
        """
        nu = whole_number("nu", nu, 0)
        u = _parameter(u)
        return self._model.evaluate(u.ravel(), nu).reshape(*u.shape, self._model.coef.shape[1])

    def band(self, u: Any, level: float = 0.95, *, prediction: bool = False) -> tuple[Floats, Floats]:
        """Lower and upper edge of each coordinate's pointwise confidence band at `u`.

        Half their difference is how far across itself the curve may be off. With `prediction=True`
        the band is for a new inlier.
        """
        level = confidence_level(level)
        centre = self(u)
        half = self._model.half_width(_parameter(u).ravel(), level, prediction).reshape(centre.shape)
        return centre - half, centre + half

    @property
    def spline(self) -> BSpline:
        """The curve over [0, 1], in the caller's coordinates."""
        model = self._model
        return BSpline(
            model.knots.copy(), model.coef.copy(), model.degree, "periodic" if model.periodic else True
        )

    @property
    def periodic(self) -> bool:
        """Whether the curve is closed."""
        return self._model.periodic

    @property
    def noise(self) -> float:
        """The inliers' standard deviation across the curve: its median over the length."""
        return float(np.median(self._model.noise(np.linspace(0, 1, 201))))

    def plot(self, ax: Any = None) -> Any:
        """Draw the curve over a sample of the points with Matplotlib, and return the axes."""
        from mewls._views.curves import plot_curve

        return plot_curve(self, ax)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the curve as versioned JSON, which `mewls.load` reads."""
        storage().save(self, path)


Curve.__module__ = "mewls"  # as for `Fit`


def _parameter(u: Any) -> Floats:
    u = as_numbers(u, "u")
    if np.isinf(u).any():
        raise InputError("u must be finite, but it holds an infinity")
    return u


def vertex_places(curve: Curve) -> Floats:
    """Parameters of a polyline within 1/20 of the noise of `curve`, or a millionth of its length."""
    model = curve._model
    breaks = model.knots[model.degree : -model.degree]
    if model.degree == 1:
        return breaks.copy()
    probes = breaks[:-1, None] + np.diff(breaks)[:, None] * np.array([0.01, 0.5, 0.99])
    bend = np.linalg.norm(curve(probes, 2) / curve.length, axis=-1).max(axis=1)
    tolerance = max(curve.noise / curve.length / 20, 1e-6)
    steps = np.append(0.0, np.cumsum(np.diff(breaks) * np.maximum(np.sqrt(bend / (8 * tolerance)), 200)))
    return np.interp(np.linspace(0, steps[-1], int(1.5 * steps[-1]) + 2), steps, breaks)
