"""What `mewls.fit` returns."""

from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from types import ModuleType
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from mewls._inputs.axis import Axis
from mewls._inputs.checks import confidence_level, whole_number
from mewls._inputs.columns import Labels
from mewls._inputs.status import WORDS, Codes, plain_status
from mewls._results.cleaning import cleaned, in_long_gaps
from mewls._splines.extension import extended
from mewls._splines.model import Model
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.errors import InputError


@dataclass(frozen=True, eq=False)
class Stage:
    """One member of the family of splines from least squares to the final fit.

    Attributes
    ----------
    reduction : float
        The paper's r: least squares' mean squared error over this stage's.
    entropy : float
        -sum(w log w) of this stage's weights.
    spline : scipy.interpolate.BSpline
        This stage's curve, in the units of `Fit.spline`.
    """

    reduction: float
    entropy: float
    spline: BSpline

    def __repr__(self) -> str:
        return f"Stage(reduction={self.reduction:.4g}, entropy={self.entropy:.4g})"

    def __getstate__(self) -> dict[str, Any]:
        return storage().stage_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(storage().stage_fields(state))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary:
    """The curve of a fit and what was chosen for it: everything but the per-row values."""

    reduction: float
    mse: float
    entropy: float
    multiplier: float
    smoothing: float
    converged: bool
    notes: tuple[str, ...]
    _model: Model
    _axis: Axis
    _is_flat: bool  # whether y had shape (m,)
    _stages: tuple[tuple[float, float, Floats], ...]  # reduction, entropy, coefficients (n, s)
    _known: tuple[str, ...] = ()  # what the caller said of the data, such as "shape=increasing"
    _record: dict[str, Any] | None = None  # how it was made, as JSON values: options, and checksums of files

    def __call__(self, t_new: Any, nu: int = 0) -> Floats:
        """The curve, or its derivative of order `nu`, at `t_new`.

        Beyond the fitted range the curve follows its end tangent as far as `bounds` allow, or repeats if it
        is periodic. Derivatives with respect to datetimes and durations are per second.
        """
        nu = whole_number("nu", nu, 0)
        x = self._to_x(t_new)
        values = self._model.evaluate(x.ravel(), nu)
        return self._shaped(values if nu else self._model.wrapped(values), x.shape)

    def band(self, t_new: Any, level: float = 0.95, *, prediction: bool = False) -> tuple[Floats, Floats]:
        """Lower and upper edge of the pointwise confidence band for the curve at `t_new`.

        With `prediction=True` the band is for a new inlier of average prior weight. With `wrap` the edges
        lie on either side of the curve, and so may leave the range of `y`.
        """
        level = confidence_level(level)
        x = self._to_x(t_new)
        centre = self._model.wrapped(self._model.evaluate(x.ravel()))
        half = self._model.half_width(x.ravel(), level, prediction)
        edges = np.array([centre - half, centre + half])
        lower, upper = edges if prediction else self._model.bounded(edges)
        return self._shaped(lower, x.shape), self._shaped(upper, x.shape)

    @property
    def spline(self) -> BSpline:
        """The curve in the caller's units, not wrapped. For datetimes it takes seconds since 1970 UTC."""
        return self._as_spline(*extended(self._model, *self._span))

    @property
    def path(self) -> tuple[Stage, ...]:
        """The stages from least squares (first) to this fit (last)."""
        knots = self._model.knots
        return tuple(Stage(r, entropy, self._as_spline(knots, coef)) for r, entropy, coef in self._stages)

    @property
    def degree(self) -> int:
        """The spline's degree."""
        return self._model.degree

    @property
    def n_coef(self) -> int:
        """The number of free coefficients of each component."""
        return len(self._model.coef) - (self.degree if self._model.periodic else 0)

    @property
    def knots(self) -> NDArray[Any]:
        """The interior knots, as the same kind of value as `t`."""
        return self._axis.from_x(self._model.knots[self.degree + 1 : -self.degree - 1])

    @property
    def seasons(self) -> tuple[Any, ...]:
        """The lengths of the cycles used, shortest first: numbers, or `timedelta64` if `t` holds times."""
        periods = () if self._model.parts is None else self._model.parts.periods
        if self._axis.kind == "number":
            return periods
        unit, per_second = ("ns", 1e9) if max(periods, default=0) < 9e9 else ("us", 1e6)
        return tuple(np.array([round(period * per_second) for period in periods], f"m8[{unit}]"))

    def _to_x(self, t_new: Any) -> Floats:
        x = self._axis.to_x(t_new, "t_new")
        if np.isinf(x).any():
            raise InputError("t_new must be finite, but it holds an infinity")
        return x

    def _shaped(self, values: Floats, shape: tuple[int, ...]) -> Floats:
        return values.reshape(shape if self._is_flat else (*shape, values.shape[1]))[()]

    @property
    def _span(self) -> tuple[float, float]:
        """The first and last `x` of the rows, those left out of the fit included."""
        raise NotImplementedError

    def _as_spline(self, knots: Floats, coef: Floats) -> BSpline:
        return BSpline(
            knots + float(self._axis.origin),
            np.array(coef[:, 0] if self._is_flat else coef),
            self.degree,
            extrapolate="periodic" if self._model.periodic else True,
        )

    def _describe(self, rows: str) -> str:
        settings = (
            f"degree={self.degree}, n_coef={self.n_coef}, smoothing={self.smoothing:.3g}, "
            f"reduction={self.reduction:.4g}, converged={self.converged}"
        )
        return "\n  ".join(
            [f"{type(self).__name__}({', '.join([rows, settings, *self._known])})", *self.notes]
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Summary):
    """A robust spline fit. Call it to evaluate the curve.

    Per-row values are read-only arrays in the caller's row order, length and units.

    Attributes
    ----------
    t, y : ndarray
        The data; missing values are NaN, and datetimes are `datetime64` in UTC.
    fitted, residuals : ndarray, shaped like `y`
        The curve at each row, and `y - fitted`; with `wrap`, the short way round.
    weights : ndarray, shape (m,), or like `y` with `per_component`
        They sum to 1, and are 0 for rows left out of the fit.
    outliers, rank : ndarray, shaped like `weights`
        The outliers, and the order in which they became so (1, 2, ...; 0 for inliers).
    score : ndarray, shaped like `weights`
        How far each row is from what the others predict, in the standard deviations usual in its
        part of the series. NaN for rows that are missing or have a prior weight of 0.
    reduction, mse, entropy, multiplier : float
        The paper's r, weighted mean squared error, H and lambda_2 at this fit.
    smoothing : float
        The roughness penalty; where it varies along `t`, its geometric mean.
    converged : bool
        Whether the iteration settled.
    notes : tuple of str
        Reasons to doubt the fit; empty when there are none.
    """

    t: NDArray[Any]
    y: Floats
    fitted: Floats
    residuals: Floats
    weights: Floats
    outliers: Mask
    rank: Ints
    score: Floats
    _labels: Labels
    _status: Codes | None = None  # shaped like `weights`; if None, it is worked out from the flags and scores
    _max_gap: float | None = None  # in x

    def __post_init__(self) -> None:
        if self._status is None:
            object.__setattr__(self, "_status", self._plain_codes())
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                _read_only(value)

    def __getstate__(self) -> dict[str, Any]:
        return storage().fit_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        found = storage().fit_fields(state)
        self.__dict__.update({field.name: found.get(field.name, field.default) for field in fields(self)})
        self.__post_init__()

    def __repr__(self) -> str:
        return self._describe(f"{len(self.y):,} rows, {np.count_nonzero(self.outliers):,} outliers")

    @cached_property
    def cleaned(self) -> Floats:
        """`y` with outliers and missing values replaced by the fit, or by NaN in gaps over `max_gap`."""
        flagged = self.outliers if self.outliers.ndim == self.y.ndim else self.outliers[:, None]
        values = cleaned(self.y, self.fitted, flagged, self._model)
        if self._max_gap is not None:
            is_replaced = (flagged | np.isnan(self.y)).reshape(len(self.t), -1)
            is_unfilled = in_long_gaps(self._axis.to_x(self.t), is_replaced, self._max_gap)
            values[is_unfilled.reshape(values.shape)] = np.nan
        return _read_only(values)

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """A word for each reading, shaped like `weights`.

        `good`, `suspect` (worth a look), `stuck` (repeats one value), `outlier`, `invalid` (outside `valid`,
        or a fill code), `kept` and `rejected` (by your decision), `missing`, or `unused` (prior weight 0).
        """
        words = WORDS[self._codes]
        words.flags.writeable = False
        return np.asarray(words)

    @property
    def _span(self) -> tuple[float, float]:
        first, last = self._axis.to_x(np.array([self.t.min(), self.t.max()]))
        return first, last

    @property
    def _codes(self) -> Codes:
        assert self._status is not None
        return self._status

    def _plain_codes(self) -> Codes:
        """The statuses that the flags and scores imply, which is all that fits of earlier releases know."""
        rows = len(self.t)
        per_channel = self.outliers.reshape(rows, -1), self.score.reshape(rows, -1)
        return plain_status(self.y.reshape(rows, -1), *per_channel).reshape(self.outliers.shape)

    @cached_property
    def noise(self) -> Floats:
        """The inliers' standard deviation at each row, at average prior weight; shaped like `y`."""
        return _read_only(self._shaped(self._model.noise(self._axis.to_x(self.t)), self.t.shape))

    @cached_property
    def trend(self) -> Floats:
        """The slow curve at each row, without cycles and short-lived wandering; shaped like `y`."""
        if self._model.parts is None:
            return self.fitted
        trend = self._model.wrapped(self._model.trend(self._axis.to_x(self.t)))
        return _read_only(self._shaped(trend, self.t.shape))

    @cached_property
    def seasonal(self) -> Floats:
        """The cycles' part of `fitted`; shaped like `y`."""
        return _read_only(self._shaped(self._model.seasonal(self._axis.to_x(self.t)), self.t.shape))

    def plot(self, ax: Any = None, *, view: Literal["fit", "curve", "path"] = "fit") -> Any:
        """Draw the fit with Matplotlib and return the axes.

        `view="fit"` draws each component against `t`, `"curve"` draws two or three components
        against each other, and `"path"` draws the entropy along the path.
        """
        from mewls._views.plots import plot_fit

        return plot_fit(self, ax, view)

    def to_frame(self) -> Any:
        """The per-row values as a pandas DataFrame, on the index of the input if it had one."""
        from mewls._results.frames import to_frame

        return to_frame(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as versioned JSON, which `mewls.load` reads."""
        storage().save(self, path)


# Pickles then name the public classes, and the package's layout stays free to change.
Stage.__module__ = Fit.__module__ = "mewls"


def storage() -> ModuleType:
    """The module that saves and pickles results. It needs their classes, so it is imported late."""
    from mewls._results import storage

    return storage


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
