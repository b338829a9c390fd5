"""A second start, for echoes: stretches in which many rows lie at one distance from the curve."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from mewls._automatic.model.terms import Smoothed
from mewls._automatic.verdict.alternation import Interpretation, interpret
from mewls._automatic.verdict.channel import Channel
from mewls._automatic.verdict.rates import ECHO_ROWS
from mewls._automatic.verdict.rivals import RIVAL_PRICE, evidence, is_one_level, on_echo
from mewls._support.arrays import Mask
from mewls._support.quick import changes, median

HOP = 6.0  # median moves between rows, beyond which one may be a hop to an echo
FEWEST_HOPS = 12
SLOPE_ROWS = 15
ALIKE = 0.3  # hops are within this share of their usual size
VALLEY = 0.25  # moves of half that size, for each hop; spikes of all sizes give twice as many
MISSED = 0.1  # of an echo's rows, that the plain interpretation must have kept for another to be tried
MOST_ECHO = 0.55  # of the rows; a curve with more is the true one


def without_echo(channel: Channel, plain: Interpretation) -> Interpretation:
    """`plain`, or the interpretation that beats it by leaving out an echo that it took for wider noise."""
    best, most = plain, None
    for is_echo in next(filter(None, map(_guesses, plain.fits)), []):
        missed = np.count_nonzero(is_echo & plain.inliers)
        if missed < max(ECHO_ROWS, MISSED * is_echo.sum()) or is_echo.mean() > MOST_ECHO:
            continue
        most, rival = most or evidence(channel, plain) + RIVAL_PRICE, interpret(channel, ~is_echo)
        is_found = on_echo(rival.fits, rival.inliers).sum() > is_echo.sum() / 2
        if is_found and (found := evidence(channel, rival)) > most and not is_one_level(rival, channel.y):
            best, most = rival, found
    return best


def _guesses(fit: Smoothed) -> list[Mask]:
    """The rows on the upper curve and those on the lower, if the residuals keep hopping by one amount."""
    series, m = fit.series, len(fit.weights)
    # The curve may follow the hops, so only its slope over several rows is taken off.
    steps = abs(series.clock.step[1:])
    rise, run = uniform_filter1d([changes(fit.curve - fit.seasonal), steps], SLOPE_ROWS)
    moves = changes(series.values - fit.seasonal) - steps * rise / np.maximum(run, 1e-9)
    moves /= series.transform.slope(fit.component.restored(fit.curve))[1:]
    sizes = abs(moves)
    far = sizes[sizes > HOP * median(np.maximum(sizes, np.sqrt(series.floor[1:])))]
    if len(far) < FEWEST_HOPS:
        return []
    sizes /= median(far)
    hops = (abs(sizes - 1) < ALIKE).nonzero()[0]
    if len(hops) < FEWEST_HOPS or np.count_nonzero(abs(sizes - 0.5) < ALIKE / 2) > VALLEY * len(hops):
        return []
    hops = (abs(sizes - 1) < 0.5).nonzero()[0]
    signs, stays = np.sign(moves[hops]), np.diff(hops, prepend=-1, append=m - 1)
    sides = ((signs[:-1] == away) & (signs[1:] == -away) for away in (1, -1))
    return [np.concatenate(([False], own, [False])).repeat(stays) for own in sides]
