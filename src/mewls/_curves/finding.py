"""Choosing among rough lines: the one curve of a cloud, or each of several in turn."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace

import numpy as np

from mewls._curves.bends import without_hooks
from mewls._curves.cloud import Cloud
from mewls._curves.gaps import LONGEST_GAP, Gaps, Given, supported_part
from mewls._curves.linking import link, with_closure
from mewls._curves.ordered import CORNERS, in_order, through_corners
from mewls._curves.piece import MIN_START_BANDWIDTH, Piece
from mewls._curves.polyline import Polyline
from mewls._curves.refine import Refined, interpolating, refine
from mewls._curves.ribbons import is_strand_of, widened
from mewls._curves.search import find_pieces
from mewls._curves.spanning import explains_cloud, improves_on, spanning_fit, with_last_points
from mewls._curves.starts import along_guide, from_line
from mewls._curves.support import MAX_SELF_CONTACT, Support, is_too_short, measure_support, members
from mewls._curves.surroundings import is_scan_line
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

Tick = Callable[[], None]
_SLOW_ROUNDS = 30  # for a start that is wide of the points
_NARROWINGS = 3  # times that such a start gets closer knots
_SAMPLE = 1500  # points on which a spanning path is tried before all are used
_MIN_SPANNED = 10  # fewer points always lie near some smooth path
_SPARSE = 600  # points on a curve, below which chance gaps can break a trace
_THICK = 150  # length over noise, below which a trace may stop at a bend
_LOOP_BONUS = 3.0  # in ranking, for a chain that closed by itself when a closed one is wanted
_RUNNERS_UP, _RUNNER_UP_SHARE = 6, 0.15  # chains looked at for a second curve, and its least share of points
# A chain whose aspect ratio is under this, and under this share of the best, is a fitting: a pylon's arm.
_MIN_ASPECT, _MIN_ASPECT_SHARE = 100.0, 0.05
_MOSTLY_TAKEN = 0.5  # a chain that has lost this share of its points to better curves is their duplicate
_THINNER = 4.0  # the ratio of noises at which a curve may lie inside another, as a rail on ballast
_MIN_LOG_RATIO, _MIN_IF_DIRECTED = 15.0, 10.0  # nats of support that a fitted curve must keep
# A smooth curve suits a few ordered points if this share are inliers, with a noise of so many spacings.
_SMOOTH_SHARE, _SMOOTH_NOISE = 0.8, 0.15
_WORTH_A_WARNING = 0.05  # the share of its points that a cut takes from a curve
_POINTS_PER_FREEDOM = 2  # and if it has so many for each degree of freedom; with fewer it interpolates
_GUIDE_SIDES, _GUIDE_POINTS = 2, 8  # a guide's bandwidth covers so many of its sides, and so many points
_GUIDE_TURNS = 8  # but it is short enough for so many turns
_CLOSING_BANDWIDTHS, _CLOSING_PARTS = 2, 20  # ends may close within so many bandwidths and 1/20 of the length
_BANDWIDTH_POINTS = 4  # the fewest within a narrowed bandwidth, to determine a cubic
_WORTH_NARROWING = 0.8  # a new bandwidth above this share of the last would change little
_FULL_EVIDENCE_POINTS = 100  # fewer cannot give the support asked of a directed curve, so less is asked

_GUESS = "no curve stands out from the scatter, so this one is a guess; pass guide= or t= if you have one"
_SECOND_CURVE = "the points hold more than this one curve; use extract_curves, or pass guide= to choose one"
_NOT_CLOSED = "the points do not close into a loop, so part of this curve has none; try periodic=False"
_OPENED = "the points do not close into a loop, so this curve is open"
_UNGUIDED = "no curve stands out from the scatter along the given guide or order"
_INTERPOLATED = "there are too few points to tell noise from shape, so the curve passes through all of them"


def several(cloud: Cloud, count: int | None, degree: int, tick: Tick) -> Iterator[Refined]:
    """Curves, the best supported first. Each one's inliers are removed before the next is fitted."""
    chains = _ranked(cloud, link(cloud, find_pieces(cloud, count, tick)))
    if count is None:
        best = max((support.aspect_ratio for _, support in chains), default=0.0)
        least = min(_MIN_ASPECT, _MIN_ASPECT_SHARE * best)
        chains = [pair for pair in chains if pair[1].aspect_ratio > least]
    queue = deque(chains)
    while queue:
        chain, before = queue.popleft()
        with _hiding_thinner(cloud, chain, chains):
            support = before if cloud.free.all() else measure_support(cloud, chain)
            if not support.is_curve or support.count < _MOSTLY_TAKEN * before.count:
                continue
            whole = _with_checked_ends(cloud, _fit(cloud, chain, degree), degree)
            fitted, cut_off = supported_part(cloud, whole, degree)
            if fitted is None or is_too_short(fitted.piece) or not _is_significant(cloud, fitted):
                continue
            queue.extend((part, measure_support(cloud, part)) for part in cut_off)
        cloud.free[fitted.inliers] = False
        yield fitted
    if not chains and len(cloud) >= _MIN_SPANNED:
        sample = Cloud(cloud.points[:_SAMPLE])
        if explains_cloud(sample, spanning_fit(sample, False, degree)):
            fitted = supported_part(cloud, spanning_fit(cloud, False, degree), degree, "single")[0]
            if fitted is not None and explains_cloud(cloud, fitted):
                yield fitted


def single(cloud: Cloud, closed: bool, degree: int, tick: Tick) -> Refined:
    """The best supported curve, with a warning if there is none or a second one."""
    chains = _ranked(cloud, link(cloud, find_pieces(cloud, 1, tick), single=True, closed=closed))
    if closed:
        chains.sort(key=lambda pair: -pair[1].score * (_LOOP_BONUS if pair[0].closed else 1))
    if chains:
        chain, support = chains[0]
        best = with_last_points(cloud, _fit(cloud, with_closure(chain, closed), degree), degree)
        if support.aspect_ratio < _THICK or (support.count < _SPARSE and len(best.inliers) < len(cloud)):
            spanning = spanning_fit(cloud, closed, degree)
            best = spanning if improves_on(cloud, spanning, best) else best
    else:
        best = spanning_fit(cloud, closed, degree)
    best = _checked(cloud, best, degree, "single")

    if not (_is_significant(cloud, best) if chains else explains_cloud(cloud, best)):
        best = best.with_warning(_GUESS)
    with cloud.marked(best.inliers, free=False):
        others = [measure_support(cloud, chain) for chain, _ in chains[:_RUNNERS_UP]]
    if any(other.is_curve and other.count > _RUNNER_UP_SHARE * len(best.inliers) for other in others):
        return best.with_warning(_SECOND_CURVE)
    if best.piece.closed and Gaps.of(best).longest > LONGEST_GAP / 2:
        return best.with_warning(_NOT_CLOSED)
    return best


def guided(cloud: Cloud, guide: Polyline, closed: bool, degree: int, tick: Tick) -> Refined:
    """The curve that follows `guide`: a traced one if it fits, or else the guide drawn onto the points."""
    chains = link(cloud, find_pieces(cloud, 1, tick), single=True)
    if (chain := along_guide(chains, guide, closed)) is not None:
        return _checked(cloud, _fit(cloud, with_closure(chain, closed), degree), degree, "directed")
    bandwidth = min(
        guide.length / _GUIDE_TURNS,
        max(_GUIDE_SIDES * guide.length / len(guide.vertices), _GUIDE_POINTS * guide.length / len(cloud)),
    )
    start = from_line(cloud, guide.vertices[: len(guide.vertices) - closed], closed, bandwidth)
    return _directed(cloud, _coarse_to_fine(cloud, start, degree), degree)


def ordered(cloud: Cloud, rank: Floats, closed: bool, degree: int) -> Refined:
    """The curve that visits the cloud's rows by their `rank`."""
    if len(cloud) > CORNERS:
        return _directed(cloud, _coarse_to_fine(cloud, in_order(cloud, rank, closed), degree), degree)
    with suppress(InputError):  # so few points often hold no smooth curve
        smooth = _coarse_to_fine(cloud, in_order(cloud, rank, closed), degree)
        smooth = _checked(cloud, smooth, degree, "directed")
        is_close = smooth.piece.typical_noise < _SMOOTH_NOISE * smooth.piece.line.length / len(cloud)
        needed = max(_POINTS_PER_FREEDOM * smooth.smoother.freedom, _SMOOTH_SHARE * len(cloud))
        if is_close and len(smooth.inliers) >= needed:
            return smooth
    return replace(interpolating(cloud, through_corners(cloud, rank, closed), degree), notes=(_INTERPOLATED,))


def _fit(cloud: Cloud, chain: Piece, degree: int) -> Refined:
    fitted = refine(cloud, chain, degree)
    return fitted if (ribbon := widened(cloud, fitted.piece)) is None else refine(cloud, ribbon, degree)


def _with_checked_ends(cloud: Cloud, fitted: Refined, degree: int) -> Refined:
    """Fitting moves the ends of a chain out to the last points, which may hook them or close it."""
    piece = fitted.piece
    if (unhooked := without_hooks(piece, fitted.along[fitted.is_inlier])) is not piece:
        return refine(cloud, unhooked, degree, rounds=1, ends="inward")
    gap = np.linalg.norm(piece.vertices[0] - piece.vertices[-1])
    longest = min(_CLOSING_BANDWIDTHS * piece.min_bandwidth, piece.line.length / _CLOSING_PARTS)
    if piece.closed or gap > longest:
        return fitted
    (chain, *others) = link(cloud, [piece])
    return refine(cloud, chain, degree) if chain.closed and not others else fitted


def _coarse_to_fine(cloud: Cloud, start: Piece, degree: int) -> Refined:
    """Refine a start that may be wide of the points, with more knots as it closes in."""
    fitted = refine(cloud, start, degree, _SLOW_ROUNDS)
    for _ in range(_NARROWINGS):
        piece = fitted.piece
        bandwidth = max(
            piece.min_bandwidth / 2,
            MIN_START_BANDWIDTH * piece.typical_noise,
            _BANDWIDTH_POINTS * piece.line.length / piece.count,
        )
        if bandwidth > _WORTH_NARROWING * piece.min_bandwidth:
            break
        narrower = replace(piece, bandwidth=np.minimum(piece.bandwidth, bandwidth), min_bandwidth=bandwidth)
        fitted = refine(cloud, narrower, degree)
    return fitted


def _directed(cloud: Cloud, fitted: Refined, degree: int) -> Refined:
    fitted = _checked(cloud, fitted, degree, "directed")
    least = _MIN_IF_DIRECTED * min(1, len(cloud) / _FULL_EVIDENCE_POINTS)
    is_supported = measure_support(cloud, fitted.piece).log_ratio >= least
    return fitted if is_supported else fitted.with_warning(_UNGUIDED)


def _checked(cloud: Cloud, fitted: Refined, degree: int, given: Given) -> Refined:
    """The part of the one wanted curve that points support."""
    if (kept := supported_part(cloud, fitted, degree, given)[0]) is None:
        raise InputError("no points lie along any curve that could be found")
    if fitted.piece.closed and not kept.piece.closed:
        return kept.with_warning(_OPENED)
    if (lost := 1 - len(kept.inliers) / len(fitted.inliers)) > _WORTH_A_WARNING:
        return kept.with_warning(f"{lost:.0%} of the curve's points lie beyond a gap that it cannot bridge")
    return kept


def _hiding_thinner(
    cloud: Cloud, chain: Piece, others: list[tuple[Piece, Support]]
) -> AbstractContextManager[None]:
    """Hide the points of much thinner curves, which may lie within a broad one."""
    thinner = [other for other, _ in others if _THINNER * other.typical_noise < chain.typical_noise]
    hidden = np.concatenate([np.zeros(0, np.int64), *(members(cloud, other) for other in thinner)])
    return cloud.marked(hidden, free=False)


def _ranked(cloud: Cloud, chains: list[Piece]) -> list[tuple[Piece, Support]]:
    chains = [chain for chain in chains if not any(is_strand_of(cloud, chain, other) for other in chains)]
    curves = [(chain, support) for chain in chains if (support := measure_support(cloud, chain)).is_curve]
    measured = []
    for chain, support in curves:
        with _hiding_thinner(cloud, chain, curves):
            measured.append((chain, support if cloud.free.all() else measure_support(cloud, chain)))
    return sorted((pair for pair in measured if pair[1].is_curve), key=lambda pair: -pair[1].score)


def _is_significant(cloud: Cloud, fitted: Refined) -> bool:
    """Whether a trace is still a curve after refinement, and has not spread itself over a patch."""
    support = measure_support(cloud, fitted.piece)
    return (
        support.log_ratio > _MIN_LOG_RATIO
        and support.self_contact < MAX_SELF_CONTACT
        and not is_scan_line(cloud, fitted.piece)
    )
