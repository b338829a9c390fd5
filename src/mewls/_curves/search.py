"""Every piece of curve in a cloud: trace from each seed, keep what stands out, and take its points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mewls._curves.cloud import Cloud
from mewls._curves.ends import without_tails
from mewls._curves.piece import Piece
from mewls._curves.seeds import Seed, find_seeds
from mewls._curves.support import is_stubby, judge, members
from mewls._curves.tracing import trace

PATIENCE = 25  # seeds that may fail in a row
RETRIES = 3  # further turns without a find, while pieces are still wanted


def find_pieces(cloud: Cloud, wanted: int | None, tick: Callable[[], None]) -> list[Piece]:
    """All pieces that stand out. The search tries harder until it has the `wanted` number."""
    pieces: list[Piece] = []
    failed = np.full(len(cloud), np.inf, np.float32)  # the noise of the thinnest failed trace over each point
    idle = 0
    for turn in range(100):
        before, failures = len(pieces), 0
        for seed in find_seeds(cloud, turn):
            if not cloud.free[seed.index] or seed.noise > 0.4 * failed[seed.index]:
                continue
            tick()
            if (piece := _verified(cloud, seed, failed)) is not None:
                cloud.free[members(cloud, piece)] = False
                pieces.append(piece)
                failures = 0
            elif (failures := failures + 1) >= (
                PATIENCE // 3 if idle or _are_ample(cloud, pieces, wanted) else PATIENCE
            ):
                break
        idle = 0 if len(pieces) > before else idle + 1
        if idle > (RETRIES if len(pieces) < (wanted or 1) else 0):
            break
    cloud.free[:] = True
    return pieces


def _verified(cloud: Cloud, seed: Seed, failed: NDArray[np.float32]) -> Piece | None:
    """The piece through `seed` if it stands out. If not, its points are marked in `failed`."""
    if (piece := trace(cloud, seed)) is None:
        return None
    if not is_stubby(piece) and judge(cloud, trimmed := without_tails(cloud, piece)).is_piece:
        return trimmed
    noise = float(np.median(piece.noise))
    passed = cloud.beside(piece.line, 2 * noise, seed.level)
    failed[passed] = np.minimum(failed[passed], noise)
    return None


def _are_ample(cloud: Cloud, pieces: list[Piece], wanted: int | None) -> bool:
    """Whether the wanted number are long and hold a good share of the cloud."""
    counts = [piece.count for piece in pieces if piece.line.length > 500 * np.median(piece.noise)]
    return wanted is not None and len(counts) >= wanted and sum(counts) > 0.1 * len(cloud)
