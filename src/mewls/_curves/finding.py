"""Choosing among rough lines: the one curve of a cloud, or each of several in turn."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from mewls._curves.cloud import Cloud
from mewls._curves.ends import completed
from mewls._curves.linking import LONGEST_GAP, link, with_closure
from mewls._curves.piece import Piece
from mewls._curves.polyline import Polyline, squares
from mewls._curves.refine import Refined, refine
from mewls._curves.search import find_pieces
from mewls._curves.starts import along_guide, from_line, plain_starts
from mewls._curves.support import Support, judge, members
from mewls._errors import AmbiguousFitWarning

Tick = Callable[[], None]
_SLOW_ROUNDS = 30  # for a start that is wide of the points
_PLAIN_ROUNDS = 7  # few, since a thick curve drifts into its own scatter
_SAMPLE = 1500
_FEW = 600  # points on a curve, below which chance gaps can break a trace


def several(cloud: Cloud, count: int | None, degree: int, tick: Tick) -> Iterator[Refined]:
    """Curves, the best supported first. Each one's inliers are removed before the next is fitted."""
    chains = _ranked(cloud, link(cloud, find_pieces(cloud, count, tick)))
    for chain, before in chains:
        with _sparing_thinner(cloud, chain, chains):
            support = before if cloud.free.all() else judge(cloud, chain)
            if not support.is_curve or support.count < 0.5 * before.count:
                continue
            fitted = refine(cloud, chain, degree)
            if not len(fitted.inliers) or not _holds_up(cloud, fitted):
                continue
        cloud.free[fitted.inliers] = False
        yield fitted
    if not chains and len(cloud) >= 10:
        sample = Cloud(cloud.points[:_SAMPLE])
        if _is_plain(sample, _from_plain_start(sample, False, degree)):
            yield _from_plain_start(cloud, False, degree)


def single(cloud: Cloud, closed: bool, degree: int, tick: Tick) -> Refined:
    """The best supported curve, with a warning if there is none or a rival."""
    chains = _ranked(cloud, link(cloud, find_pieces(cloud, 1, tick), single=True, closed=closed))
    if closed:
        chains.sort(key=lambda pair: -pair[1].worth * (3 if pair[0].closed else 1))
    traced = (
        _whole(cloud, refine(cloud, with_closure(chains[0][0], closed), degree), degree) if chains else None
    )
    best = traced
    is_doubtful = not chains or chains[0][1].slenderness < 150 or chains[0][1].count < _FEW
    if is_doubtful and (traced is None or len(traced.inliers) < len(cloud) or chains[0][1].slenderness < 150):
        spanning = _from_plain_start(cloud, closed, degree)
        best = spanning if traced is None or _is_better(cloud, spanning, traced) else traced
    assert best is not None

    if not (_holds_up(cloud, best) if chains else _is_plain(cloud, best)):
        _warn(
            "no curve stands out from the scatter, so this one is a guess; pass guide= or t= if you have one"
        )
    cloud.free[best.inliers] = False
    rivals = [judge(cloud, chain) for chain, _ in chains[:6]]
    cloud.free[:] = True
    if any(rival.is_curve and rival.count > 0.15 * len(best.inliers) for rival in rivals):
        _warn("the points hold more than this one curve; use extract_curves, or pass guide= to choose one")
    elif closed and _longest_gap(cloud, best) > LONGEST_GAP / 2:
        _warn("the points do not close into a loop, so part of this curve has none; try periodic=False")
    return best


def guided(cloud: Cloud, guide: Polyline, closed: bool, degree: int, tick: Tick) -> Refined:
    """The curve that follows `guide`: a traced one if it fits, or else the guide drawn onto the points."""
    chains = link(cloud, find_pieces(cloud, 1, tick), single=True)
    if (chain := along_guide(chains, guide, closed)) is not None:
        return refine(cloud, with_closure(chain, closed), degree)
    reach = min(guide.length / 8, max(2 * guide.length / len(guide.vertices), 8 * guide.length / len(cloud)))
    return drawn_in(
        cloud, from_line(cloud, guide.vertices[: len(guide.vertices) - closed], closed, reach), degree
    )


def drawn_in(cloud: Cloud, start: Piece, degree: int) -> Refined:
    """Refine a start that may be wide of the points, with more knots as it closes in."""
    fitted = refine(cloud, start, degree, _SLOW_ROUNDS)
    for _ in range(3):
        piece = fitted.piece
        reach = max(piece.slack / 2, 6 * float(np.median(piece.noise)), 4 * piece.line.length / piece.count)
        if reach > 0.8 * piece.slack:
            break
        fitted = refine(cloud, replace(piece, reach=np.minimum(piece.reach, reach), slack=reach), degree)
    if judge(cloud, fitted.piece).surprise < min(10, len(cloud) / 10):
        _warn("no curve stands out from the scatter along the given guide or order")
    return fitted


def _whole(cloud: Cloud, fitted: Refined, degree: int) -> Refined:
    """In a nearly clean cloud, points left beyond an end are more likely the curve's than strays."""
    for _ in range(3):
        if fitted.piece.closed or not 0 < len(cloud) - len(fitted.inliers) < min(0.2 * len(cloud), 100):
            break
        piece = completed(cloud, fitted.piece, np.delete(cloud.points, fitted.inliers, axis=0))
        if piece.count == fitted.piece.count:
            break
        longer = refine(cloud, piece, degree, keep_ends=True)
        if len(longer.inliers) <= len(fitted.inliers):
            break
        fitted = longer
    return fitted


@contextmanager
def _sparing_thinner(cloud: Cloud, chain: Piece, others: list[tuple[Piece, Support]]) -> Iterator[None]:
    """Hide the points of much thinner curves, which may lie within a broad one."""
    thinner = [other for other, _ in others if 4 * np.median(other.noise) < np.median(chain.noise)]
    hidden = np.concatenate([np.zeros(0, np.int64), *(members(cloud, other) for other in thinner)])
    cloud.free[hidden] = False
    yield
    cloud.free[hidden] = True


def _from_plain_start(cloud: Cloud, closed: bool, degree: int) -> Refined:
    fits = [refine(cloud, start, degree, _PLAIN_ROUNDS) for start in plain_starts(cloud, closed)]
    best = max(fits, key=lambda fitted: _likelihood(cloud, fitted))
    return _whole(cloud, best, degree) if _is_plain(cloud, best) else best


def _ranked(cloud: Cloud, chains: list[Piece]) -> list[tuple[Piece, Support]]:
    curves = [(chain, support) for chain in chains if (support := judge(cloud, chain)).is_curve]
    judged = []
    for chain, support in curves:
        with _sparing_thinner(cloud, chain, curves):
            judged.append((chain, support if cloud.free.all() else judge(cloud, chain)))
    return sorted((pair for pair in judged if pair[1].is_curve), key=lambda pair: -pair[1].worth)


def _holds_up(cloud: Cloud, fitted: Refined) -> bool:
    """Whether a trace is still a curve after refinement, and has not spread itself over a patch."""
    support = judge(cloud, fitted.piece)
    return support.surprise > 15 and support.crowding < 0.3


def _is_plain(cloud: Cloud, fitted: Refined) -> bool:
    """Whether a curve that was not traced accounts for the cloud, and with few degrees of freedom."""
    count, support = len(fitted.inliers), judge(cloud, fitted.piece)
    is_gentle = support.turning * support.slenderness / 3 < 0.45 * count  # in radians a point
    is_simple = fitted.smoother.freedom < 0.4 * count + 4 or is_gentle
    is_even = support.turning < 0.7 and support.lumpiness < 0.25 and support.slenderness > 25
    is_even = is_even and support.crowding < 0.15
    return count > 0.7 * len(cloud) and is_simple and is_even and support.surprise > count / 4


def _is_better(cloud: Cloud, spanning: Refined, traced: Refined) -> bool:
    """A spanning path may only complete a trace: on its own it would run down one rail and up the next."""
    is_thin = np.median(spanning.piece.noise) < 2.5 * np.median(traced.piece.noise)
    is_whole = len(spanning.inliers) > 0.7 * len(cloud) and (
        is_thin or len(traced.inliers) < 0.3 * len(cloud)
    )
    is_whole = is_whole and judge(cloud, spanning.piece).crowding < 0.15
    return bool(is_whole and _likelihood(cloud, spanning) > _likelihood(cloud, traced))


def _likelihood(cloud: Cloud, fitted: Refined) -> float:
    """Of all points, as a ridge over an even ball of clutter, less a charge for the spline's freedom."""
    sample, across = cloud.points[:5000], cloud.codimension
    radius = np.sqrt(np.quantile(squares(sample - sample.mean(axis=0)), 0.95))
    share = np.clip(fitted.weights.sum(), 1, len(cloud) - 1) / len(cloud)
    background = (1 - share) / (2 + across) / radius ** (across + 1)
    peak = share / fitted.piece.line.length / (np.sqrt(2 * np.pi) * fitted.noise) ** across
    gain = np.log1p(peak / background * np.exp(-np.minimum(fitted.squares / fitted.noise**2, 200) / 2)).sum()
    charge = across * fitted.smoother.freedom * np.log(len(cloud)) / 2
    return float(len(cloud) * np.log(background) + gain - charge)


def _longest_gap(cloud: Cloud, fitted: Refined) -> float:
    """The longest stretch of a closed curve without an inlier, beyond chance, as a share of its length."""
    line, points = fitted.piece.line, cloud.points[fitted.inliers[:2000]]
    along = np.sort(line.project(points, True)[0]) / line.length
    return float(np.diff(along, append=along[:1] + 1).max(initial=0) - 6 / max(len(along), 1))


def _warn(message: str) -> None:
    warnings.warn(message, AmbiguousFitWarning, stacklevel=4)
