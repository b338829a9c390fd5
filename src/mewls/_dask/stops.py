"""The caller's stop, shared among the stretches so that one standard holds along the whole series."""

from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from mewls._automatic.spline.stages import EXACT
from mewls._dask import pooling
from mewls._dask.graphs import Parts
from mewls._dask.stretch import Tally, Trial
from mewls._inputs.settings import Settings
from mewls._splines.stops import target_error
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

BINS_PER_OCTAVE = 8  # of squared distance; fine enough to follow the cliff in the weights
FACTORS = 1e-150, 1e6  # on the multiplier: from least squares, to weights that hardly any row keeps


def shared_stop(trials: Parts, settings: Settings) -> list[dict[str, Any]]:
    """Each stretch's own stop, from the persisted `Trial` of each."""
    if settings.n_outliers:
        return [{"n_outliers": count} for count in _counts(trials, settings.n_outliers)]
    responses = trials.map("response", _response).reduce(add)
    return [{"reduction": reduction} for reduction in _reductions(responses, settings)]


def _counts(trials: Parts, count: int) -> list[int]:
    """How many rows of each stretch are as far out as the `count` farthest of the series."""
    farthest = trials.map("farthest", partial(_farthest, count + 1)).reduce(partial(_largest, count + 1))
    following, last = np.sort(farthest)[:2]
    if (last + following) / 2 < EXACT:
        raise InputError(
            f"n_outliers={count} cannot be reached: the spline fits all but fewer points exactly"
        )
    return trials.map("beyond", partial(_count_from, last)).reduce(add)


def _farthest(count: int, trial: Trial) -> Floats:
    return _largest(count, trial.own)


def _largest(count: int, *parts: Floats) -> Floats:
    return np.sort(np.concatenate(parts))[-count:].copy()


def _count_from(least: float, trial: Trial) -> list[int]:
    return [int(np.count_nonzero(trial.own >= least) + np.count_nonzero(trial.lent >= least))]


@dataclass(frozen=True, eq=False)
class _Response:
    """How a stretch's error changes with its multiplier, as far as its distances and its path tell."""

    squares: Floats  # the mean in each bin
    shares: Floats  # of the rows, in each bin
    offset: float
    tally: Tally

    def at(self, factor: float) -> tuple[float, float]:
        """The sum of the weights and the mean squared error, under the multiplier times `factor`."""
        multipliers, errors = self.tally.multipliers, self.tally.errors
        weights = expit(self.offset - np.outer([factor * multipliers[-1], *multipliers[::-1]], self.squares))
        mass = np.maximum(weights @ self.shares, np.finfo(float).tiny)
        # The error is nearly linear in the weighted mean of the squared distances.
        mean, *known = weights @ (self.shares * self.squares) / mass
        return self.tally.rows * mass[0], float(np.interp(mean, [0.0, *known], [0.0, *errors[::-1]]))


def _response(trial: Trial) -> list[_Response]:
    squares = np.concatenate([trial.own, trial.lent])
    octaves = np.rint(BINS_PER_OCTAVE * np.log2(np.maximum(squares, EXACT)))
    _, bins, counts = np.unique(octaves, return_inverse=True, return_counts=True)
    return [_Response(np.bincount(bins, squares) / counts, counts / len(squares), trial.offset, trial.tally)]


def _reductions(responses: list[_Response], settings: Settings) -> list[float]:
    """Those of the stretches, at the one factor on their multipliers that gives the whole its target."""
    tallies = [own.tally for own in responses]
    (unit, factors), start = pooling.units(tallies), pooling.least_squares(tallies)
    target = target_error(settings, start, unit)

    def excess(log_factor: float) -> float:
        mass, errors = np.transpose([own.at(np.exp(log_factor)) for own in responses])
        return float(np.average(factors * errors, weights=mass)) / target - 1

    low, high = np.log(FACTORS)
    if target >= start or excess(low) <= 0:
        return [1.0] * len(responses)
    if excess(high) > 0:
        raise InputError("the target cannot be reached: the weights of all points vanish first. Ask for less")
    factor = np.exp(brentq(excess, low, high))
    return [max(own.tally.errors[0] / max(own.at(factor)[1], EXACT**3), 1.0) for own in responses]
