"""The robust spline as a scikit-learn regressor."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from mewls._fitting.single import fit as _fit
from mewls._inputs.units import Measured, convert, split
from mewls._support.arrays import Floats
from mewls._support.errors import InputError
from mewls._support.extras import require

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["MewlsRegressor"]


class MewlsRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Robust spline regression of one or several targets on one numeric feature.

    The parameters are the options of `mewls.fit`, with the same defaults. It departs from scikit-learn's
    estimator checks in two ways: it refuses more than one feature, and a sample weight is a precision, not
    a count of repeats.

    Give `keep` and `reject` as values of the feature if the rows will be split into folds: a mask fits only
    the rows that it was made for.

    The default `score` is R², which the outliers in a test fold dominate. In a search, prefer
    `scoring="neg_median_absolute_error"`, with shuffled folds so that no fold is an extrapolation.

    Attributes
    ----------
    fit_ : mewls.Fit
        The whole result: weights, outliers, ranks, bands and plots.
    n_features_in_ : int
        Always 1.
    feature_names_in_ : ndarray of shape (1,)
        The feature's name, if `X` had column names.

    Examples
    --------
    >>> import numpy as np
    >>> from mewls.sklearn import MewlsRegressor
    >>> X = np.arange(50.0)[:, None]
    >>> y = 2 * X[:, 0] + 1
    >>> y[10] = 500
    >>> MewlsRegressor().fit(X, y).predict([[10.0]]).round(3)
    array([21.])
    """

    def __init__(
        self,
        *,
        degree: int = 3,
        n_coef: int | None = None,
        knots: ArrayLike | None = None,
        smoothing: float | Literal["auto"] = "auto",
        reduction: float | None = None,
        mse: float | None = None,
        n_outliers: int | None = None,
        noise: Any = None,
        per_component: bool = False,
        periodic: bool | float = False,
        season: ArrayLike | Literal["auto"] | None = "auto",
        shape: str | tuple[str, str] | None = None,
        bounds: Any = None,
        through: Any = None,
        side: Literal["both", "above", "below"] = "both",
        wrap: Any = None,
        keep: Any = None,
        reject: Any = None,
        valid: Any = None,
        tolerance: Any = None,
        stuck: Any = None,
        max_gap: Any = None,
        outlier_tol: float = 1e-4,
        threads: int | None = None,
    ) -> None:
        self.degree = degree
        self.n_coef = n_coef
        self.knots = knots
        self.smoothing = smoothing
        self.reduction = reduction
        self.mse = mse
        self.n_outliers = n_outliers
        self.noise = noise
        self.per_component = per_component
        self.periodic = periodic
        self.season = season
        self.shape = shape
        self.bounds = bounds
        self.through = through
        self.side = side
        self.wrap = wrap
        self.keep = keep
        self.reject = reject
        self.valid = valid
        self.tolerance = tolerance
        self.stuck = stuck
        self.max_gap = max_gap
        self.outlier_tol = outlier_tol
        self.threads = threads

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(MewlsRegressor().get_params() | state)  # earlier releases had fewer parameters

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit `y`, of shape (m,) or (m, s), against `X`, of shape (m, 1).

        `sample_weight` is proportional to 1/variance, and zero leaves a row out.
        """
        given, wanted = split(X, "X"), split(y, "y")  # scikit-learn would drop their units
        features, targets = validate_data(
            self, given.values, wanted.values, multi_output=True, y_numeric=True, ensure_min_samples=2
        )
        feature, targets = Measured(self._feature(features), given.unit), Measured(targets, wanted.unit)
        if sample_weight is not None and not np.asarray(split(sample_weight, "sample_weight").values).any():
            raise InputError("every sample_weight is zero, which leaves nothing to fit")
        self.fit_ = _fit(feature, targets, weights=sample_weight, **self.get_params())
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The curve at `X`, of shape (m, 1)."""
        check_is_fitted(self, "fit_")
        X = convert(X, self.fit_._axis.unit, "X", "the fitted X")
        return self.fit_(self._feature(validate_data(self, X, reset=False)))

    @staticmethod
    def _feature(X: Floats) -> Floats:
        if X.shape[1] != 1:
            raise InputError(
                f"MewlsRegressor takes one feature, but X has {X.shape[1]}: "
                "select a column, for example with ColumnTransformer"
            )
        return X[:, 0]
