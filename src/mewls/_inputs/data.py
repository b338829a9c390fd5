"""The caller's columns, checked and turned into rows for the solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mewls._inputs.axis import Axis
from mewls._inputs.columns import as_numbers
from mewls._inputs.rows import Rows
from mewls._inputs.times import Reference, read_times
from mewls._inputs.units import Unit, split
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError


@dataclass(frozen=True, eq=False)
class Data:
    """Columns of equal length in the caller's order. They may share memory with the caller's."""

    t: NDArray[Any]
    reference: Reference
    y: Floats  # (m,) or (m, s), NaN where missing
    prior: Floats | None
    y_unit: Unit | None = None
    kept: Mask | None = None  # (m, channels): real by the caller's decision

    @classmethod
    def read(cls, t: Any, y: Any, weights: Any) -> "Data":
        times, reference = read_times(t)
        measured = split(y, "y")
        values = as_numbers(measured, "y")
        if times.ndim != 1:
            raise InputError(f"t must have shape (m,); got {times.shape}")
        if values.ndim not in (1, 2) or values.shape[1:] == (0,):
            raise InputError(f"y must have shape (m,) or (m, s); got {values.shape}")
        if len(values) != len(times):
            hint = ". Its rows and columns look swapped" if values.shape[1:] == times.shape else ""
            raise InputError(
                f"t and y must have the same length; t has {len(times)}, y has shape {values.shape}{hint}"
            )
        _refuse(~np.isfinite(times), times, "t must be finite, with none missing")
        _refuse(np.isinf(values), values, "y must be finite (use NaN for a missing value)")
        if weights is None:
            return cls(times, reference, values, None, measured.unit)
        prior = as_numbers(weights, "weights")
        if prior.shape != times.shape:
            raise InputError(
                f"weights must have one value for each row, shape {times.shape}; got {prior.shape}"
            )
        prior = np.where(np.isnan(prior) & np.isnan(_columns(values)).all(axis=1), 0.0, prior)
        _refuse(~np.isfinite(prior) | (prior < 0), prior, "weights must be finite and not negative")
        return cls(times, reference, values, prior, measured.unit)

    @property
    def columns(self) -> Floats:
        """`y` as (m, s)."""
        return _columns(self.y)

    def channels(self, axis: Axis, per_component: bool, period: float | None) -> list[Rows]:
        """The usable rows, sorted: for all components together, or for each on its own."""
        x = axis.to_x(self.t)
        x = x if period is None else x % period
        channels = []
        for channel, y in enumerate(np.split(self.columns.T, self.columns.shape[1] if per_component else 1)):
            kept = self.kept[:, channel] if self.kept is not None and self.kept[:, channel].any() else None
            rows, is_left_out = Rows(x, y, self.prior, kept), np.isnan(y).any(axis=0)
            if self.prior is not None:
                is_left_out |= self.prior == 0
            if is_left_out.any():
                rows = rows[np.flatnonzero(~is_left_out)]
            channels.append(Rows.sort(rows.x, rows.y, rows.prior, rows.kept))
        return channels


def _columns(y: Floats) -> Floats:
    return y if y.ndim == 2 else y[:, None]


def _refuse(is_bad: NDArray[np.bool_], values: NDArray[Any], requirement: str) -> None:
    if is_bad.any():
        place = tuple(np.argwhere(is_bad)[0])
        others = f" (and {count - 1} more)" if (count := np.count_nonzero(is_bad)) > 1 else ""
        raise InputError(f"{requirement}; the row at position {place[0]} holds {values[place]}{others}")
