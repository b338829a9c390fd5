"""A bounded number of rows from a fit on Dask, for drawing: a random sample and the first outliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mewls._dask.pieces import Pieces
from mewls._dask.result import DaskFit
from mewls._dask.table import Roles
from mewls._inputs.status import WORDS
from mewls._views.excerpt import Excerpt, Totals
from mewls._views.report_curves import MOST_COEFFICIENTS
from mewls._views.scene import MOST_LISTED

SAMPLE = 100_000  # rows, shared among the groups
SAMPLE_OF_A_GROUP = 2000  # at least

Picked = dict[tuple[Any, ...], tuple[Any, int]]  # for each group its rows, and how many were used in the fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outline(Excerpt):
    """An excerpt with a polyline in place of a curve that is too large to hold."""

    whole: tuple[int, int]  # the curve's degree and number of coefficients

    @property
    def degree(self) -> int:
        return self.whole[0]

    @property
    def n_coef(self) -> int:
        return self.whole[1]


@dataclass(frozen=True, eq=False)
class Picker:
    """Picks rows from the partitions of `to_frame`. A single series is the group with the key `()`."""

    roles: Roles
    results: dict[str, list[str]]  # for each kind of result, its columns
    shares: dict[tuple[Any, ...], float]  # of each group's rows

    @classmethod
    def of(
        cls, roles: Roles, results: dict[str, list[str]], fits: dict[tuple[Any, ...], DaskFit]
    ) -> "Picker":
        size = max(SAMPLE // len(fits), SAMPLE_OF_A_GROUP)
        return cls(roles, results, {key: size / fit.n_rows for key, fit in fits.items()})

    def pick(self, number: int, frame: Any) -> Picked:
        """The rows are indexed by their position in the partition that has this `number`."""
        frame = frame[[*self.roles.names, *(name for names in self.results.values() for name in names)]]
        frame, random, picked = frame.reset_index(drop=True), np.random.default_rng(number), {}
        for key, group in self.roles.groups(frame) if self.roles.by else [((), frame)]:
            if key in self.shares:
                rank, weight = self._values(group, "rank"), self._values(group, "weight")
                is_first = ((rank > 0) & (rank <= MOST_LISTED)).any(axis=1)
                rows = group[is_first | (random.random(len(group)) < self.shares[key])]
                picked[key] = rows, int(np.count_nonzero((weight > 0) | (rank > 0)))
        return picked

    def excerpt(self, key: tuple[Any, ...], fit: DaskFit, parts: list[tuple[int, Picked]]) -> Excerpt:
        """One group's excerpt, from the length of each partition and what was picked in it."""
        starts = np.cumsum([0, *(length for length, _ in parts)])
        found = [(start, *own[key]) for start, (_, own) in zip(starts, parts, strict=False) if key in own]
        rows = pd.concat([own.set_axis(own.index + start) for start, own, _ in found])
        data = self.roles.read(rows)
        fitted, weights, rank, score = (
            self._values(rows, kind) for kind in ("fitted", "weight", "rank", "score")
        )
        if weights.shape[1] == 1:
            weights, rank, score = weights[:, 0], rank[:, 0], score[:, 0]
        kind: type[Excerpt] = Excerpt
        more = {}
        if isinstance(pieces := fit._model, Pieces):
            kind, more = Outline, {"whole": (fit.degree, fit.n_coef)}
            fit = fit._with_curve(pieces.outline(fit._axis.to_x(data.t), MOST_COEFFICIENTS))
        return fit._with_rows(
            kind,
            **more,
            t=data.t,
            y=data.y,
            fitted=fitted.reshape(data.y.shape),
            weights=weights,
            rank=rank.astype(np.int64),
            score=score,
            _status=self._codes(rows).reshape(score.shape),
            totals=Totals(fit.n_rows, sum(used for *_, used in found), fit.n_outliers, fit._ends),
            positions=rows.index.to_numpy(),
        )

    def _codes(self, frame: Any) -> Any:
        words = frame[self.results["status"]].to_numpy(str)
        return (words[..., None] == WORDS).argmax(axis=-1).astype(np.uint8)

    def _values(self, frame: Any, kind: str) -> Any:
        return frame[self.results[kind]].to_numpy(float, na_value=np.nan)
