"""What a worker does with one stretch: fit it with the solver of `mewls.fit`, and keep what is needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import entr

from mewls._dask import seams
from mewls._dask.cutting import Core
from mewls._dask.graphs import by_arrays
from mewls._dask.screening import screen_runs
from mewls._dask.seams import Piece
from mewls._dask.source import end_to_end
from mewls._dask.verdicts import outlier_frame, rank_order
from mewls._fitting.solve import solve
from mewls._inputs.constraints import Constraint
from mewls._inputs.rows import Rows
from mewls._inputs.settings import Settings
from mewls._inputs.status import Codes, Status
from mewls._results.cleaning import in_long_gaps
from mewls._screening.screen import FEWEST_LEFT, Screening
from mewls._splines.outcome import Outcome
from mewls._support.arrays import Floats, Mask

CYCLES = 2  # of a season, that a stretch must span to tell it from the trend
_SEASON_LEFT_OUT = (
    "A season of {period:g} is left out of `seasonal`, since a stretch must span {cycles} cycles and have "
    "two rows in each. The curve follows it all the same."
)

by_arrays(Piece)


@dataclass(frozen=True, eq=False)
class Plan:
    """What all the stretches share."""

    settings: Settings  # of the whole fit
    span: tuple[float, float]
    prior: float  # the mean prior weight of the usable rows


@dataclass(frozen=True, eq=False)
class Tally:
    """The numbers of one stretch from which those of the whole fit are made. v is the robustness weight."""

    channel: int
    first: float  # x
    rows: int  # this and the next three are sums over the usable rows of its core
    mass: float  # v
    weight: float  # prior v
    entropy: float  # -v log v
    unit: float  # of the errors, at the mean prior weight of the whole fit
    errors: Floats  # the mean squared error at each stage of its path
    multipliers: Floats
    smoothing: float
    freedom: float
    converged: bool
    doubts: tuple[str, ...]
    cautions: tuple[str, ...]
    periods: tuple[float, ...]
    non_negative: tuple[bool, ...]
    screened: int = 0  # flagged rows of its core that are not the fit's own outliers
    doubtful: int = 0  # suspect rows of its core


@by_arrays
@dataclass(frozen=True, eq=False)
class Judged:
    """The verdict on the rows of a core."""

    weights: Floats  # prior v
    outliers: Mask
    score: Floats
    entry: Floats  # of each outlier, by which it is ranked
    status: Codes | None = None  # only pickles of earlier releases lack it
    is_unfilled: Mask | None = None  # (m, s): in a gap over `max_gap`

    def keys(self, channel: int, core: Core) -> Floats:
        """Those of `rank_order`, for each outlier."""
        rows = core.rows(self.outliers)
        return np.vstack([self.entry, rows.x, rows.y[::-1], np.full(len(rows), channel)])


@by_arrays
@dataclass(frozen=True, eq=False)
class Fitted:
    curve: Piece
    margins: tuple[Piece | None, Piece | None]  # the curve in the seams before and after
    judged: Judged
    tally: Tally
    outliers: Any  # an `outlier_frame`, yet to be given the stretch's number


@by_arrays
@dataclass(frozen=True, eq=False)
class Trial:
    """A stretch's fit with no stop, from which its share in the stop is found."""

    own: Floats  # the squared distances of its core's usable rows
    lent: Floats  # those of its neighbours' rows
    offset: float  # of the rule that weights them
    tally: Tally


@dataclass(frozen=True, eq=False)
class Stretch:
    """A core between the rows that its neighbours lend it."""

    channel: int
    core: Core
    before: Rows | None
    after: Rows | None

    def fit(self, plan: Plan, stop: dict[str, Any]) -> Fitted:
        """`stop` is this stretch's share in the caller's."""
        outcome, _, judged, tally = self._solve(plan, stop)
        model = outcome.model
        noise = model.noise_levels * (outcome.scales[0].prior / plan.prior) ** 0.5
        coef = np.maximum(model.coef, model.lowest)  # rounding may leave one that is 0 just below it
        curve = Piece(
            replace(
                model,
                coef=coef,
                noise_levels=noise,
                bounds=bounds_of(plan.settings.constraints[self._components]),
            ),
            outcome.restore(outcome.solution.path[0].coef),
        )
        # Neighbours find the same seam, from the same two sets of rows.
        head, tail = (own.x for own in self.core.overlaps)
        margins = (
            None if self.before is None else seams.cropped(curve, _middle(self.before.x), _middle(head)),
            None if self.after is None else seams.cropped(curve, _middle(tail), _middle(self.after.x)),
        )
        keys = judged.keys(self.channel, self.core)
        return Fitted(curve, margins, judged, tally, outlier_frame(rank_order(len(model.spread)), keys, 0))

    def trial(self, plan: Plan) -> Trial:
        outcome, rows, _, tally = self._solve(plan, {})
        weighting = outcome.solution.weightings[0]
        squares, first = weighting.distances(outcome.scales[0](rows)), len(self.before or ())
        own = slice(first, first + tally.rows)
        return Trial(squares[own].copy(), np.delete(squares, own), weighting.offset, tally)

    @property
    def _components(self) -> slice:
        size = self.core.y.shape[1]
        return slice(self.channel * size, (self.channel + 1) * size)

    def _solve(self, plan: Plan, stop: dict[str, Any]) -> tuple[Outcome, Rows, Judged, Tally]:
        core, is_usable = self.core, self.core.is_usable
        seen = end_to_end(
            *(own for own in (self.before, core.rows(is_usable), self.after) if own is not None)
        )
        in_core = np.arange(np.count_nonzero(is_usable)) + len(self.before or ())
        # The shares in a stop are counted before any stretch is screened.
        runs = Screening.empty(len(seen), 1) if plan.settings.has_stop else screen_runs(seen, plan.settings)
        rows = self._for_solver(seen, runs)
        settings, left_out = self._settings(plan, rows, stop)
        # With a stop, a sample's curve is taken on trust, so the two passes might not agree.
        outcome = solve([rows], settings, "rows" if plan.settings.has_stop else "any")
        solution, model, prior = outcome.solution, outcome.model, outcome.scales[0].prior
        screening = self._screening(runs[in_core])
        kept = screening.is_kept if screening.is_kept.any() else None
        verdict = outcome.judge(core.x, core.y, core.prior, kept)
        screening.overrule(verdict.status, verdict.outliers, verdict.weights)
        weights, outliers = verdict.weights[:, 0] * (solution.total_weight * prior), verdict.outliers[:, 0]
        entry = outcome.screened_entry(verdict.score[outliers, 0])  # in the automatic mode, all go by score
        is_unfilled = None
        if (max_gap := plan.settings.rules.max_gap) is not None:
            lent = np.setdiff1d(np.flatnonzero(~runs.is_flagged), in_core)
            is_unfilled = self._unfilled(outcome, outliers, seen[lent], max_gap)
        held = weights[is_usable] / (1.0 if core.prior is None else core.prior[is_usable])
        tally = Tally(
            channel=self.channel,
            first=float(core.x[0]),
            rows=len(held),
            mass=float(held.sum()),
            weight=float(weights.sum()),
            entropy=float(entr(held).sum()),
            unit=outcome.unit * (prior / plan.prior) ** 0.5,
            errors=np.array([stage.mse for stage in solution.path]),
            multipliers=np.array([stage.multiplier for stage in solution.path]),
            smoothing=float(solution.smoothing),
            freedom=model.freedom * len(held) / len(rows),
            converged=bool(solution.converged),
            doubts=solution.doubts,
            cautions=(*solution.cautions, *left_out),
            screened=int(np.count_nonzero(screening.is_flagged)),
            doubtful=int(np.count_nonzero(verdict.status == Status.SUSPECT)),
            periods=model.parts.periods if model.parts else (),
            non_negative=model.non_negative or (False,) * len(rows.y),
        )
        judged = Judged(weights, outliers, verdict.score[:, 0], entry, verdict.status[:, 0], is_unfilled)
        return outcome, rows, judged, tally

    def _for_solver(self, seen: Rows, runs: Screening) -> Rows:
        """The rows that `runs` leaves, and the outermost lent ones, since the curve must span the seams."""
        is_left = ~runs.is_removed[:, 0]
        is_left[0] |= self.before is not None
        is_left[-1] |= self.after is not None
        is_whole = is_left.all() or np.count_nonzero(is_left) < FEWEST_LEFT
        rows = seen if is_whole else seen[np.flatnonzero(is_left)]
        return Rows.sort(rows.x, rows.y, rows.prior, rows.kept)

    def _screening(self, of_usable: Screening) -> Screening:
        """For all the rows of the core."""
        core = self.core
        screening = Screening.empty(len(core.x), 1)
        if core.codes is not None:
            screening.codes[:, 0] = core.codes
            screening.is_flagged[:] = screening.is_removed
        is_found = of_usable.is_removed[:, 0]
        rows = np.flatnonzero(core.is_usable)[is_found]
        screening.codes[rows], screening.is_flagged[rows] = (
            of_usable.codes[is_found],
            of_usable.is_flagged[is_found],
        )
        return screening

    def _unfilled(self, outcome: Outcome, outliers: Mask, lent: Rows, max_gap: float) -> Mask:
        """A gap may end among the `lent` rows, which are judged here much as in their own stretches."""
        core, kept = self.core, None if lent.kept is None else lent.kept[:, None]
        is_flagged = outcome.judge(lent.x, lent.y.T, lent.prior, kept).outliers
        is_replaced = [outliers[:, None] | np.isnan(core.y), np.broadcast_to(is_flagged, lent.y.T.shape)]
        return in_long_gaps(np.append(core.x, lent.x), np.vstack(is_replaced), max_gap)[: len(core.x)]

    def _settings(self, plan: Plan, rows: Rows, stop: dict[str, Any]) -> tuple[Settings, list[str]]:
        """The caller's settings as they apply to these rows, and notes on what does not."""
        settings, noise, seasons = plan.settings, plan.settings.noise, plan.settings.seasons
        if noise is not None:
            noise = noise[self._components]
            noise = noise if rows.prior is None else noise * (plan.prior / rows.prior.mean()) ** 0.5
        if seasons:
            steps = np.diff(rows.x)
            shortest, longest = 1.99 * steps[steps > 0].min(), np.ptp(rows.x) / CYCLES
            seasons = tuple(period for period in seasons if shortest <= period <= longest)
        left_out = [own for own in settings.seasons or () if own not in (seasons or ())]
        span = (
            plan.span[0] if self.before is None else float(rows.x[0]),
            plan.span[1] if self.after is None else float(rows.x[-1]),
        )
        stops: dict[str, Any] = dict.fromkeys(["reduction", "mse", "n_outliers"]) | stop
        notes = [_SEASON_LEFT_OUT.format(period=own, cycles=CYCLES) for own in left_out]
        constraints = settings.constraints[self._components]
        constraints = () if bounds_of(constraints) is None else constraints
        tolerance = None if settings.tolerance is None else settings.tolerance[self._components]
        return replace(
            settings,
            tolerance=tolerance,
            constraints=constraints,
            noise=noise,
            seasons=seasons,
            span=span,
            **stops,
        ), notes


def bounds_of(constraints: Sequence[Constraint]) -> Floats | None:
    """As a `Model` has them."""
    is_bounded = any(own.is_bounded for own in constraints)
    return np.array([[own.low, own.high] for own in constraints]).T if is_bounded else None


def _middle(x: Floats) -> float:
    return float(x[len(x) // 2])
