"""Every piece of curve in a cloud: trace from each seed, keep what stands out, and take its points."""

from collections.abc import Callable

import numpy as np

from mewls._curves.bends import split_at_thin_bends
from mewls._curves.cloud import Cloud
from mewls._curves.ends import without_tails
from mewls._curves.piece import Piece
from mewls._curves.ribbons import is_strand_of, ribbon_around
from mewls._curves.seeds import Seed, Seeder
from mewls._curves.support import is_too_short, measure_support, members
from mewls._curves.surroundings import is_scan_line
from mewls._curves.tracing import trace

_PASSES = 100  # over fresh seeds, at most
_MAX_FAILURES = 25  # traces that may fail in a row before a pass ends
_MAX_LATE_FAILURES = 8  # the same, once little more is expected
_BROAD = 4.0  # points along one standard deviation, from which a seed may be a mere band of a sheet
_BAND_SAMPLE = 150  # points that show it
_UNTRACED_COST = 0.25  # a seed in a sheet is refused without a trace, so it counts as less of a failure
_RETRIES = 3  # further passes without a find, while pieces are still wanted
_THINNER = 0.4  # where a trace has failed, only a seed with this share of its noise is worth another
_LONG, _AMPLE = 500, 0.1  # the length over noise, and the share of the cloud, of pieces that end the search
_FAILED_WIDTH = 2  # standard deviations about a failed trace within which seeds would only repeat it


def find_pieces(cloud: Cloud, wanted: int | None, tick: Callable[[], None]) -> list[Piece]:
    """All pieces that stand out. The search tries harder until it has the `wanted` number."""
    search, seeder, idle = _Search(cloud), Seeder(cloud), 0
    for number in range(_PASSES):
        is_idle, failures = True, 0.0
        for seed in seeder.seeds(number):
            if not search.is_open(seed):
                continue
            tick()
            if _is_in_sheet(cloud, seed):
                failures += _UNTRACED_COST
            elif search.follow(seed):
                is_idle, failures = False, 0.0
            else:
                failures += 1
            if failures >= (_MAX_LATE_FAILURES if idle or search.has(wanted) else _MAX_FAILURES):
                break
        idle = idle + 1 if is_idle else 0
        if idle > (_RETRIES if len(search.pieces) < (wanted or 1) else 0):
            break
    cloud.free[:] = True
    return search.pieces


def _is_in_sheet(cloud: Cloud, seed: Seed) -> bool:
    """Whether the seed is a scan line, or a broad band of ground that is hardly denser than the rest."""
    arc = seed.as_piece(cloud)
    if seed.noise * seed.density > _BROAD:
        band = measure_support(cloud, arc, _BAND_SAMPLE)
        if band.is_area and not band.is_clear:
            return True
    return is_scan_line(cloud, arc, is_whole=False)


class _Search:
    """The pieces so far. Their points are marked in the cloud as taken."""

    def __init__(self, cloud: Cloud) -> None:
        self.cloud = cloud
        self.pieces: list[Piece] = []
        self._failed = np.full(len(cloud), np.inf, np.float32)  # the least noise of a failed trace there

    def is_open(self, seed: Seed) -> bool:
        return bool(self.cloud.free[seed.index] and seed.noise <= _THINNER * self._failed[seed.index])

    def has(self, wanted: int | None) -> bool:
        """Whether the wanted number are long and hold a good share of the cloud."""
        counts = [piece.count for piece in self.pieces if piece.line.length > _LONG * piece.typical_noise]
        return wanted is not None and len(counts) >= wanted and sum(counts) > _AMPLE * len(self.cloud)

    def follow(self, seed: Seed) -> bool:
        """Trace from `seed`, and say whether that took any points."""
        cloud = self.cloud
        if (traced := trace(cloud, seed)) is None:
            return False
        parts = [] if is_too_short(traced) else split_at_thin_bends(cloud, without_tails(cloud, traced))
        parts = [part for part in parts if measure_support(cloud, part).is_piece]
        parts = [part for part in parts if not is_scan_line(cloud, part)]
        for part in parts:
            self._add(part)
        if not parts:
            passed = cloud.beside(traced.line, _FAILED_WIDTH * traced.typical_noise, seed.level)
            self._failed[passed] = np.minimum(self._failed[passed], traced.typical_noise)
        return bool(parts)

    def _add(self, piece: Piece) -> None:
        """Keep `piece`, or the ribbon that it is a strand of."""
        cloud = self.cloud
        own = members(cloud, piece)
        if not any(is_strand_of(cloud, piece, other) for other in self.pieces):
            for kept in (piece, ribbon_around(cloud, piece)):
                if kept is not None and not any(is_strand_of(cloud, kept, other) for other in self.pieces):
                    self.pieces = [
                        *(other for other in self.pieces if not is_strand_of(cloud, other, kept)),
                        kept,
                    ]
                    if kept is not piece:
                        cloud.free[members(cloud, kept)] = False
        cloud.free[own] = False
