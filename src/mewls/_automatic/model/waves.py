"""The Kalman filter's work on the seasons' waves, for use in compiled loops.

There is a state for each cosine and sine. All that belongs to them lies in one work array.
"""

from mewls._automatic.model.states import Vector
from mewls._support.arrays import Floats
from mewls._support.jit import inlined
from mewls._support.simd import LANES, STRIP, load, store, sweep_strip, total, zeros

WIDTH = 72  # the most wave states; the work grows with the square of their number
# Places in the work array. The waves' covariance with the other five states comes first.
MEAN, DRIFT, SCORE, DIAGONAL, EXPLAINED, EXPECTED = range(5 * WIDTH, 11 * WIDTH, WIDTH)
FIRST, SECOND, _OLD_FIRST, _OLD_SECOND, PRODUCT, _NEXT, MATRIX = range(11 * WIDTH, 18 * WIDTH, WIDTH)
# What the matrix learns from two rows, as pairs of vectors whose outer product it gains.
RANK_ONE = FIRST, SECOND, _OLD_FIRST, _OLD_SECOND
RANK_TWO = FIRST, SECOND, SECOND, FIRST, _OLD_FIRST, _OLD_SECOND, _OLD_SECOND, _OLD_FIRST


@inlined
def multiply(w: Floats, k: int, updates: tuple[int, ...], turn: int, v: Floats, at: int, ahead: int) -> None:
    """Let the matrix learn from FIRST and SECOND, and put v[at:] times it in PRODUCT.

    The matrix is read only on even turns, for this vector and for the next one, v[ahead:].
    """
    if not turn & 1:
        for strip in range(0, k, STRIP):
            c = k - STRIP - strip if turn & 2 else strip  # to and fro, so that most of it stays in the cache
            sweep_strip(w, v, MATRIX + c * k, c, k, updates, (at, PRODUCT, ahead, _NEXT))
        return
    first = second = zeros()
    for c in range(0, k, LANES):
        first, second = (
            first + load(w, FIRST + c) * load(v, at + c),
            second + load(w, SECOND + c) * load(v, at + c),
        )
    along, across = total(first), total(second) if len(updates) == len(RANK_TWO) else 0.0
    for c in range(0, k, LANES):
        first, second = load(w, FIRST + c), load(w, SECOND + c)
        store(w, PRODUCT + c, load(w, _NEXT + c) + along * second + across * first)
        store(w, _OLD_FIRST + c, first)
        store(w, _OLD_SECOND + c, second)


@inlined
def diagonal_place(k: int, c: int) -> int:
    return MATRIX + c // STRIP * STRIP * k + c * STRIP + c % STRIP


@inlined
def read_cross(w: Floats, c: int) -> Vector:
    """The entries for the five states, of the waves from `c` on."""
    return (
        load(w, c),
        load(w, c + WIDTH),
        load(w, c + 2 * WIDTH),
        load(w, c + 3 * WIDTH),
        load(w, c + 4 * WIDTH),
    )


@inlined
def write_cross(w: Floats, c: int, v: Vector) -> None:
    store(w, c, v[0])
    store(w, c + WIDTH, v[1])
    store(w, c + 2 * WIDTH, v[2])
    store(w, c + 3 * WIDTH, v[3])
    store(w, c + 4 * WIDTH, v[4])


@inlined
def plus_totals(x: Vector, v: Vector) -> Vector:
    return x[0] + total(v[0]), x[1] + total(v[1]), x[2] + total(v[2]), x[3] + total(v[3]), x[4] + total(v[4])
