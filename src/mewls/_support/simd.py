"""A matrix update in vector instructions, for matrices too small for BLAS or the compiler's own loops."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mewls._support.arrays import Floats

LANES = 8


def aligned(size: int) -> Floats:
    """Zeros that start on a vector's boundary."""
    flat = np.zeros(size + LANES)
    return flat[-flat.ctypes.data // 8 % LANES :]


@intrinsic
def _rank_two(_context: Any, w: Any, places: Any, _size: Any, v: Any, _start: Any) -> Any:
    """M += a b' + b a', and then out = M v[start:], where `places` are those of M, a, b and out in `w`.

    `size` is a multiple of LANES, and M is held as one block of LANES columns after another.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        work, other = (context.make_array(kind)(context, builder, arguments[k]).data for kind, k in arrays)
        (matrix, a, b, out), size = cgutils.unpack_tuple(builder, arguments[1]), arguments[2]
        vector, index = ir.VectorType(ir.DoubleType(), LANES), size.type

        def lanes(start: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(work, [builder.add(start, offset)]), vector.as_pointer())

        def plus(total: Any, data: Any, start: Any, offset: Any, factor: Any) -> Any:
            value = builder.load(builder.gep(data, [builder.add(start, offset)]))
            one = builder.insert_element(vector(None), value, index(0))
            every = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))
            return builder.fadd(total, builder.fmul(every, factor, flags=["contract"]), flags=["contract"])

        total = cgutils.alloca_once(builder, vector)
        with cgutils.for_range_slice(builder, index(0), size, index(LANES)) as (column, _):
            own_a, own_b = (builder.load(lanes(own, column), align=8) for own in (a, b))
            block = builder.add(matrix, builder.mul(column, size))
            builder.store(vector(None), total)
            with cgutils.for_range(builder, size) as loop:
                place = lanes(block, builder.mul(loop.index, index(LANES)))
                row = plus(builder.load(place, align=8), work, a, loop.index, own_b)
                builder.store(row := plus(row, work, b, loop.index, own_a), place, align=8)
                builder.store(plus(builder.load(total), other, arguments[4], loop.index, row), total)
            builder.store(builder.load(total), lanes(out, column), align=8)

    arrays = (w, 0), (v, 3)
    return types.none(w, types.UniTuple(types.intp, len(places)), types.intp, v, types.intp), generate


rank_two: Any = _rank_two
