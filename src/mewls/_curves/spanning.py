"""The curve of a cloud that holds little else, from a path that spans it: for too few points to trace."""

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import SAMPLE, Cloud
from mewls._curves.ends import extended_to
from mewls._curves.piece import MIN_POINTS
from mewls._curves.polyline import squares
from mewls._curves.refine import Refined, refine
from mewls._curves.starts import spanning_starts
from mewls._curves.support import CELL, MIN_ASPECT, measure_support

_ROUNDS = 7  # few, since a thick curve drifts into its own scatter
_MIN_SHARE = 0.7  # the share of the cloud that a spanning curve must hold
_MAX_CONTACT, _MAX_TURNING, _MAX_VARIATION = 0.15, 0.7, 0.25  # beyond these it winds through a patch
_TURN_PER_POINT, _FREEDOM_PER_POINT = 0.45, 0.4  # a path through random points needs more of both
_LOG_RATIO_PER_POINT = 0.25  # nats; half that of a ridge with empty flanks
_THICKER = 2.5  # the noise of a path that takes in a second curve, over that of the trace
_OUTLIER_SHARE, _MAX_OUTLIERS = 0.2, 100  # a cloud with no more points off its curve is nearly clean
_EXTENSIONS = 3  # times that its ends are carried on to such points
_BALL_SHARE = 0.95  # of the points lie in the ball that stands for the clutter; the rest may be wild


def spanning_fit(cloud: Cloud, closed: bool, degree: int) -> Refined:
    """The likeliest of the curves that start from spanning paths."""
    fits = [refine(cloud, start, degree, _ROUNDS) for start in spanning_starts(cloud, closed)]
    best = max(fits, key=lambda fitted: _likelihood(cloud, fitted))
    return with_last_points(cloud, best, degree) if explains_cloud(cloud, best) else best


def with_last_points(cloud: Cloud, fitted: Refined, degree: int) -> Refined:
    """In a nearly clean cloud, points left beyond an end are more likely the curve's than outliers."""
    for _ in range(_EXTENSIONS):
        outliers = len(cloud) - len(fitted.inliers)
        if fitted.piece.closed or not 0 < outliers < min(_OUTLIER_SHARE * len(cloud), _MAX_OUTLIERS):
            break
        piece = extended_to(cloud, fitted.piece, np.delete(cloud.points, fitted.inliers, axis=0))
        if piece.count == fitted.piece.count:
            break
        longer = refine(cloud, piece, degree, ends="outward")
        if len(longer.inliers) <= len(fitted.inliers):
            break
        fitted = longer
    return fitted


def explains_cloud(cloud: Cloud, fitted: Refined) -> bool:
    """Whether a curve that was not traced accounts for the cloud, and with few degrees of freedom."""
    count, support = len(fitted.inliers), measure_support(cloud, fitted.piece)
    is_gentle = support.turning * support.aspect_ratio / CELL < _TURN_PER_POINT * count
    is_simple = fitted.smoother.freedom < _FREEDOM_PER_POINT * count + MIN_POINTS or is_gentle
    is_even = support.turning < _MAX_TURNING and support.density_variation < _MAX_VARIATION
    is_thin = (
        support.aspect_ratio > MIN_ASPECT and support.self_contact < _MAX_CONTACT and not support.is_area
    )
    is_significant = support.log_ratio > _LOG_RATIO_PER_POINT * count
    return count > _MIN_SHARE * len(cloud) and is_simple and is_even and is_thin and is_significant


def improves_on(cloud: Cloud, spanning: Refined, traced: Refined) -> bool:
    """A spanning path may only complete a trace: on its own it would run down one rail and up the next."""
    is_thin = spanning.piece.typical_noise < _THICKER * traced.piece.typical_noise
    is_fragment = len(traced.inliers) < (1 - _MIN_SHARE) * len(cloud)
    is_whole = len(spanning.inliers) > _MIN_SHARE * len(cloud) and (is_thin or is_fragment)
    is_whole = is_whole and measure_support(cloud, spanning.piece).self_contact < _MAX_CONTACT
    return bool(is_whole and _likelihood(cloud, spanning) > _likelihood(cloud, traced))


def _likelihood(cloud: Cloud, fitted: Refined) -> float:
    """Of all points, as a ridge over an even ball of clutter, less the spline's BIC penalty."""
    sample, across = cloud.points[:SAMPLE], cloud.codimension
    radius = np.sqrt(np.quantile(squares(sample - sample.mean(axis=0)), _BALL_SHARE))
    share = np.clip(fitted.weights.sum(), 1, len(cloud) - 1) / len(cloud)
    background = (1 - share) / (2 + across) / radius ** (across + 1)
    peak = share / fitted.piece.line.length / (np.sqrt(2 * np.pi) * fitted.noise) ** across
    gain = np.log1p(ridge.odds(fitted.squares / fitted.noise**2, peak / background)).sum()
    penalty = across * fitted.smoother.freedom * np.log(len(cloud)) / 2
    return float(len(cloud) * np.log(background) + gain - penalty)
