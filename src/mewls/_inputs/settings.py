"""What the caller asked for, checked and in the solver's terms."""

from collections.abc import Callable
from dataclasses import dataclass

from mewls._inputs.constraints import Constraint
from mewls._inputs.rules import NO_RULES, Rules
from mewls._support.arrays import Floats

MAX_COEF = 1_000_000


@dataclass(frozen=True, eq=False)
class Settings:
    """None means: choose from the data."""

    degree: int = 3
    n_coef: int | None = None
    knots: Floats | None = None  # over x; interior, or a full clamped vector
    smoothing: float | None = None
    reduction: float | None = None
    mse: float | None = None
    n_outliers: int | None = None
    noise: Floats | None = None  # (s,), in the units of y
    periodic: bool = False
    period: float | None = None
    seasons: tuple[float, ...] | None = None  # the cycles' lengths in x
    span: tuple[float, float] | None = None  # of x, with the rows that have no value
    side: int = 0  # of the curve on which faults lie: 1 above, -1 below, 0 both
    constraints: tuple[Constraint, ...] = ()  # one for each component, or none
    wrap: Floats | None = None  # (s,): the period of each component of y, NaN for one that has none
    tolerance: Floats | None = None  # (s,), in the units of y: a row this near the curve is no outlier
    rules: Rules = NO_RULES
    outlier_tol: float = 1e-4
    progress: Callable[[float], object] | None = None

    @property
    def has_stop(self) -> bool:
        return any(stop is not None for stop in (self.reduction, self.mse, self.n_outliers))

    @property
    def is_published(self) -> bool:
        """Whether to follow the paper exactly."""
        return self.smoothing == 0 and self.has_stop

    @property
    def fixes_spline(self) -> bool:
        """Whether the curve is a penalised spline of the caller's, with no wandering or seasons."""
        return self.periodic or any(own is not None for own in (self.n_coef, self.knots, self.smoothing))

    @property
    def needs_all_rows(self) -> list[str]:
        """The options in use that cannot be served by sums over partitions."""
        given = [name for own in self.constraints for name in own.options]
        return list(dict.fromkeys(given)) + ["wrap="] * (self.wrap is not None)

    def report(self, done: float) -> None:
        if self.progress is not None:
            self.progress(float(done))
