"""What Algorithm 1 needs of a problem, whether its spline is a curve or a surface."""

from abc import ABC, abstractmethod
from collections.abc import Sized
from dataclasses import dataclass
from typing import Protocol, TypeVar

from mewls._splines.solution import Waypoint
from mewls._support.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate(ABC):
    """Coefficients c and a multiplier lambda_2, and what the weights that they imply give."""

    coef: Floats  # (s, size)
    multiplier: float
    mass: float  # Q, times exp(multiplier * least)
    mse: float
    variance: float  # of the squared residuals: minus the derivative of mse with respect to the multiplier
    least: float  # the smallest squared residual
    entropy: float

    @property
    @abstractmethod
    def support(self) -> Floats:
        """Each coefficient's share of the weight, (s, size)."""

    def entropy_at(self, mse: float) -> float:
        """To second order, the entropy that these coefficients allow at a nearby `mse`."""
        change = mse - self.mse
        return self.entropy + self.multiplier * change - change**2 / (2 * self.variance)

    def waypoint(self, entropy_shift: float = 0.0) -> Waypoint:
        return Waypoint(self.mse, self.entropy + entropy_shift, self.coef, self.multiplier, self.least)


State = TypeVar("State", bound=Iterate)


class Equations(Protocol[State]):
    """The paper's three equations: weights, mean squared error and coefficients."""

    rounding: float  # the size of a residual that is only floating-point error

    @property
    def regions(self) -> Sized:
        """Those that confine the coefficients, if any."""

    def weigh(self, coef: Floats, multiplier: float, least: float = 0.0) -> State:
        """w = exp(-lambda_2 e^2) / Q, taken relative to the squared residual `least`."""

    def correction(self, state: State) -> tuple[Floats, float]:
        """The step to the weighted least squares coefficients, and how much it lowers the mse."""

    def confined(self, state: State, coef: Floats) -> Floats:
        """`coef`, or under constraints the nearest coefficients that obey them."""

    def count_outliers(self, state: State, outlier_tol: float) -> int:
        """The rows whose weight is below `outlier_tol` times the largest."""
