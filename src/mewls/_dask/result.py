"""What `mewls.dask.fit` and `mewls.dask.fit_many` return."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from mewls._dask.pieces import Pieces
from mewls._dask.seams import Piece
from mewls._inputs.columns import Labels
from mewls._results.fit import Fit, Stage, Summary

SomeFit = TypeVar("SomeFit", bound=Fit)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DaskFit(Summary):
    """A robust spline fit whose rows stay with Dask. Call it to evaluate the curve.

    It has the members of `mewls.Fit` that describe the curve: `band`, `spline`, `path`, `knots`,
    `seasons`, `notes` and so on. The per-row values come from `to_frame`.

    The curve of a long, rough series stays on the workers too. Calling the fit and `band` ask them, while
    `spline`, `knots`, `path`, `save` and pickling fetch the whole curve, once. Do so before closing the
    client.

    Attributes
    ----------
    n_rows, n_outliers : int
        The number of rows, and of outliers; with `per_component` an outlier is one value of a row.
    """

    n_rows: int
    n_outliers: int
    _ends: NDArray[Any]  # the first and last t
    _labels: Labels
    _frame: Callable[[], Any]
    _decomposed: Callable[[], Any] | None = None  # for a fit in stretches: the frame with trend and seasons

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._whole())

    @property
    def n_coef(self) -> int:
        """The number of free coefficients of each component."""
        return self._model.size if isinstance(self._model, Pieces) else super().n_coef

    @property
    def path(self) -> tuple[Stage, ...]:
        """The stages from least squares (first) to this fit (last)."""
        return self._whole().path if isinstance(self._model, Pieces) else super().path

    @property
    def spline(self) -> BSpline:
        """The curve in the caller's units, not wrapped. For datetimes it takes seconds since 1970 UTC."""
        return self._whole().spline if isinstance(self._model, Pieces) else super().spline

    @property
    def _span(self) -> tuple[float, float]:
        first, last = self._axis.to_x(self._ends)
        return first, last

    def __repr__(self) -> str:
        return self._describe(f"{self.n_rows:,} rows, {self.n_outliers:,} outliers")

    def to_frame(self) -> Any:
        """The input's rows, partitions and columns, followed by the results, as a lazy Dask DataFrame.

        The results are `fitted`, `residual`, `weight`, `outlier`, `rank`, `cleaned`, `score` and `status`.
        Several components give `fitted_no2` and so on, and a name that the input has already gets the prefix
        `mewls_`. After a fit on a cluster, compute the frame before closing the client.
        """
        return self._frame()

    def save(self, path: str | PathLike[str]) -> None:
        """Write the curve, its bands and its path as versioned JSON, without the data.

        `mewls.load` reads it as a `Fit` of two rows, at the first and last `t`, whose values are missing.
        """
        fitted = self(self._ends)
        missing, weights, rank = np.full_like(fitted, np.nan), np.zeros(2), np.zeros(2, np.int64)
        rows = {"y": missing, "fitted": fitted, "weights": weights, "rank": rank, "score": np.full(2, np.nan)}
        self._with_rows(Fit, t=self._ends.copy(), **rows).save(path)

    def _with_rows(self, kind: type[SomeFit], **rows: Any) -> SomeFit:
        """This curve beside a few rows held in memory."""
        fit, y, fitted = self._whole(), *(rows[name].reshape(len(rows["t"]), -1) for name in ("y", "fitted"))
        residuals = fit._model.residuals(y, fitted).reshape(rows["y"].shape)
        derived = {"residuals": residuals, "outliers": rows["rank"] > 0}
        return kind(**summary_fields(fit), **rows, **derived, _labels=self._labels)

    def _whole(self) -> "DaskFit":
        """This fit with its curve in this process."""
        return self._with_curve(self._model.gathered) if isinstance(self._model, Pieces) else self

    def _with_curve(self, curve: Piece) -> "DaskFit":
        """This fit in stretches with `curve` in place of its pieces."""
        coefs = [curve.start, curve.model.coef][-len(self._stages) :]
        stages = tuple((r, entropy, coef) for (r, entropy, _), coef in zip(self._stages, coefs, strict=True))
        return replace(self, _model=curve.model, _stages=stages)


class DaskFits(Mapping[Any, DaskFit | Exception]):
    """For each group's key, its `DaskFit`, or the exception that says why there is none."""

    def __init__(self, fits: dict[Any, DaskFit | Exception], frame: Any) -> None:
        self._fits, self._frame = fits, frame

    def __getitem__(self, key: Any) -> DaskFit | Exception:
        return self._fits[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        failed = sum(isinstance(fit, Exception) for fit in self._fits.values())
        return f"DaskFits({len(self):,} groups, {failed:,} failed)"

    def to_frame(self) -> Any:
        """As `DaskFit.to_frame`, for all the groups. The results are null in a group that failed."""
        return self._frame.copy()


def summary_fields(fit: Summary) -> dict[str, Any]:
    """All of a fit that does not depend on where its rows are."""
    return {field.name: getattr(fit, field.name) for field in fields(Summary)}
