"""What `mewls.fit_surface` returns."""

from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import NdBSpline
from scipy.special import stdtrit

from mewls._inputs.checks import confidence_level, real_number, whole_number
from mewls._inputs.columns import as_numbers
from mewls._inputs.status import WORDS, Codes, Status
from mewls._inputs.units import split
from mewls._results.fit import storage
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.errors import InputError
from mewls._surfaces.band import Uncertainty
from mewls._surfaces.coverage import Coverage, grid_axes
from mewls._surfaces.model import SurfaceModel


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Surface:
    """A robust surface z = f(x, y). Call it to evaluate it.

    Per-point values are read-only arrays shaped like `z`, in the caller's order and units.

    Attributes
    ----------
    x, y, z : ndarray
        Copies of the data, in the shapes given. Missing heights are NaN.
    fitted, residuals : ndarray
        The surface at each point, and `z - fitted`.
    weights : ndarray
        They include the prior weights and sum to 1, and are 0 for points left out of the fit.
    outliers, rank : ndarray
        The points judged wrong, and their order (1 for the plainest; 0 for the others).
    score : ndarray
        How far each point is from what the others predict, in standard deviations. NaN for points left out.
    noise : ndarray
        The good points' standard deviation about the surface, at the mean prior weight.
    converged : bool
        Whether the flags settled and the equations were solved.
    notes : tuple of str
        Reasons to doubt the fit; empty when there are none.
    """

    x: Floats
    y: Floats
    z: Floats
    fitted: Floats
    weights: Floats
    rank: Ints
    score: Floats
    noise: Floats
    converged: bool
    notes: tuple[str, ...]
    _codes: Codes
    _model: SurfaceModel

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                _read_only(value)

    def __getstate__(self) -> dict[str, Any]:
        return storage().surface_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(storage().surface_fields(state))
        self.__post_init__()

    def __repr__(self) -> str:
        counts = f"{self.z.size:,} points, {np.count_nonzero(self.outliers):,} outliers"
        settings = f"degree={self.degree}, n_coef={self.n_coef}, converged={self.converged}"
        return "\n  ".join([f"Surface({counts}, {settings})", *self.notes])

    def __call__(self, x: Any, y: Any, nu: tuple[int, int] = (0, 0)) -> Floats:
        """The surface where `x` and `y` broadcast, or its derivative of the orders `nu` along x and y.

        Beyond the rectangle of the data it goes on straight along each axis.
        """
        if not (isinstance(nu, list | tuple) or np.ndim(nu)) or len(nu) != 2:
            raise InputError(f"nu must be a pair of orders, such as (1, 0) for the slope along x; got {nu!r}")
        positions, shape = _positions(x, y)
        orders = whole_number("nu", nu[0], 0), whole_number("nu", nu[1], 0)
        return self._model.evaluate(positions, orders).reshape(shape)[()]

    def band(self, x: Any, y: Any, level: float = 0.95, *, prediction: bool = False) -> tuple[Floats, Floats]:
        """Lower and upper edge of the pointwise confidence band, which widens away from the data.

        With `prediction=True` the band is for a new good point of the mean prior weight.
        """
        quantile = stdtrit(self._model.freedom, (1 + confidence_level(level)) / 2)
        positions, shape = _positions(x, y)
        centre, half = self._model.evaluate(positions), np.full(len(positions), np.nan)
        is_known = ~np.isnan(centre)
        error, noise = self._uncertainty.at(self._model.unwrapped(positions[is_known]))
        half[is_known] = quantile * (np.hypot(error, noise) if prediction else error)
        return (centre - half).reshape(shape)[()], (centre + half).reshape(shape)[()]

    def grid(self, spacing: Any, max_distance: float | None = None) -> tuple[Floats, Floats, Floats]:
        """The surface on a regular grid over the data, as `(x, y, z)`; `z[i, j]` is at `x[j]`, `y[i]`.

        `spacing` is one number, or a pair for x and y. `z` is NaN further than `max_distance`, in the
        units of x, from every trusted point. By default that is about three times the spacing of the points,
        or enough to fill the gaps between their lines.
        """
        pair = list(spacing) if isinstance(spacing, list | tuple) or np.ndim(spacing) else [spacing] * 2
        if len(pair) != 2:
            raise InputError(f"spacing must be one number, or a pair for x and y; got {spacing!r}")
        steps = np.array([real_number("spacing", step, "above 0", lambda value: value > 0) for step in pair])
        if max_distance is not None and not (isinstance(max_distance, float) and max_distance == np.inf):
            max_distance = real_number("max_distance", max_distance, "0 or more", lambda value: value >= 0)
        x, y = grid_axes(self._model.lattice.low, self._model.lattice.high, steps)
        return x, y, self._coverage.grid(x, y, max_distance)

    @property
    def spline(self) -> NdBSpline:
        """The surface in the caller's units. Beyond the data it follows SciPy's rule."""
        return self._model.spline()

    @property
    def degree(self) -> int:
        """The spline's degree along each axis."""
        return self._model.lattice.degree

    @property
    def n_coef(self) -> tuple[int, int]:
        """The number of coefficients along x and along y."""
        return self._model.lattice.shape

    @cached_property
    def residuals(self) -> Floats:
        """`z - fitted`."""
        return _read_only(self.z - self.fitted)

    @cached_property
    def outliers(self) -> Mask:
        """The points whose status is `outlier`, `invalid` or `rejected`."""
        return _read_only(is_flagged(self._codes))

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """For each point: good, suspect, outlier, invalid, kept, rejected, missing or unused."""
        return _read_only(WORDS[self._codes])

    @cached_property
    def cleaned(self) -> Floats:
        """`z` with outliers and missing values replaced by the surface."""
        return _read_only(np.where(self.outliers | np.isnan(self.z), self.fitted, self.z))

    def plot(self, ax: Any = None) -> Any:
        """Draw the shaded surface and the flagged points with Matplotlib, and return the axes."""
        from mewls._views.surfaces import plot_surface

        return plot_surface(self, ax)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the surface as versioned JSON, which `mewls.load` reads."""
        storage().save(self, path)

    def _positions_of(self, is_chosen: Mask) -> Floats:
        return np.column_stack([np.broadcast_to(axis, self.z.shape)[is_chosen] for axis in (self.x, self.y)])

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        is_used = self.weights > 1e-12 * self.weights.max()
        weights = self.weights[is_used] * self._model.total_weight
        return Uncertainty(self._model, self._positions_of(is_used), weights, self.noise[is_used])

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage(self._model, self._positions_of((self.weights > 0) & ~self.outliers))


Surface.__module__ = "mewls"  # as for `Fit`


def is_flagged(codes: Codes) -> Mask:
    """Whether each status is one of a wrong point."""
    return np.isin(codes, (Status.OUTLIER, Status.INVALID, Status.REJECTED))


def _positions(x: Any, y: Any) -> tuple[Floats, tuple[int, ...]]:
    """The pairs of `x` and `y` as rows, and the shape that they broadcast to."""
    if any(split(*given).unit is not None for given in ((x, "x"), (y, "y"))):
        raise InputError("x and y must be plain numbers, in the units that the surface was fitted in")
    x, y = as_numbers(x, "x"), as_numbers(y, "y")
    try:
        x, y = np.broadcast_arrays(x, y)
    except ValueError:
        raise InputError(f"x and y must broadcast together; got the shapes {x.shape} and {y.shape}") from None
    if np.isinf(x).any() or np.isinf(y).any():
        raise InputError("x and y must be finite, but they hold an infinity")
    return np.column_stack([x.ravel(), y.ravel()]), x.shape


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
