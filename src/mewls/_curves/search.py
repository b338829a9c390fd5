"""Every piece of curve in a cloud: trace from each seed, keep what stands out, and take its points."""

from collections.abc import Callable

import numpy as np

from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.seeds import find_seeds
from mewls._curves.support import judge, members
from mewls._curves.tracing import trace

PATIENCE = 25  # seeds that may fail in a row
RETRIES = 3  # further turns without a find, while pieces are still wanted


def find_pieces(cloud: Cloud, wanted: int, tick: Callable[[], None]) -> list[Piece]:
    """All pieces that stand out. The search goes on longer while there are fewer than `wanted`."""
    pieces: list[Piece] = []
    failed = np.full(len(cloud), np.inf, np.float32)  # the noise of the thinnest failed trace over each point
    idle = 0
    for turn in range(100):
        before, failures = len(pieces), 0
        for seed in find_seeds(cloud, turn):
            if not cloud.free[seed.index] or seed.noise > 0.4 * failed[seed.index]:
                continue
            tick()
            if (piece := trace(cloud, seed)) is not None:
                if judge(cloud, piece).is_piece:
                    cloud.free[members(cloud, piece)] = False
                    pieces.append(piece)
                    failures = 0
                    continue
                noise = float(np.median(piece.noise))
                passed = cloud.beside(piece.line, 2 * noise, seed.level)
                failed[passed] = np.minimum(failed[passed], noise)
            failures += 1
            if failures == PATIENCE:
                break
        idle = 0 if len(pieces) > before else idle + 1
        if idle > (RETRIES if len(pieces) < wanted else 0):
            break
    cloud.free[:] = True
    return pieces
