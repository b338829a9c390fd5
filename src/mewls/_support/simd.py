"""Vectors of a few floats for compiled loops that are too short for BLAS or the compiler's own vectors.

In compiled code they add, subtract and multiply with one another and with floats.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mewls._support.arrays import Floats

LANES = 8
CHAINS = 4  # partial sums, since each addition must wait for the one before
_VECTOR, _FLAGS = ir.VectorType(ir.DoubleType(), LANES), ("contract", "nsz")


class _Lanes(types.Type):
    """Numba's name for `_VECTOR`."""


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned(size: int) -> Floats:
    """Zeros that start on a vector's boundary."""
    flat = np.zeros(size + LANES)
    return flat[-flat.__array_interface__["data"][0] // 8 % LANES :]


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    one = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    kinds = (_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)
    type_callable(operation)(lambda _: lambda a, b: _LANES if (a, b) in kinds else None)

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, own) for own in arguments), flags=_FLAGS)

    for pair in kinds:
        lower_builtin(operation, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _place(context: Any, builder: Any, signature: Any, arguments: Any, k: int = 0) -> Any:
    """The address in the array that is argument `k`, at the index that is the next."""
    return builder.gep(
        context.make_array(signature.args[k])(context, builder, arguments[k]).data, [arguments[k + 1]]
    )


def _lanes(builder: Any, place: Any, offset: Any = 0) -> Any:
    offset = cgutils.intp_t(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(place, [offset]), _VECTOR.as_pointer())


@intrinsic
def _load(_context: Any, array: Any, _at: Any) -> Any:
    """The vector that starts at this index of the flattened array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_lanes(builder, _place(context, builder, signature, arguments)), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def _store(_context: Any, array: Any, _at: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _lanes(builder, _place(context, builder, signature, arguments)), align=8)

    return types.none(array, types.intp, _LANES), generate


@intrinsic
def _zeros(_context: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR(None)


@intrinsic
def _total(_context: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, size = arguments[0], LANES
        while size := size // 2:
            mask = ir.VectorType(ir.IntType(32), size)
            halves = (builder.shuffle_vector(value, value, mask([*range(k, k + size)])) for k in (0, size))
            value = builder.fadd(*halves)
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(_LANES), generate


@intrinsic
def _updated_product(
    _context: Any, w: Any, _block: Any, v: Any, _start: Any, _size: Any, columns: Any, rows: Any
) -> Any:
    """Add outer products to the matrix of `size` vectors at w[block], and then give v[start:] times it.

    Each product is of the column that starts at one of the places `columns` in `w`, and one of `rows`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, factors = (_place(context, builder, signature, arguments, k) for k in (0, 2))
        size, places, vectors = arguments[4], *(cgutils.unpack_tuple(builder, own) for own in arguments[5:])
        index, starts = size.type, [builder.gep(matrix, [builder.sub(own, arguments[1])]) for own in places]

        def plus(total: Any, column: Any, row: Any, vector: Any) -> Any:
            factor = _spread(builder, builder.load(builder.gep(column, [row])))
            return builder.fadd(total, builder.fmul(factor, vector, flags=_FLAGS), flags=_FLAGS)

        sums = [cgutils.alloca_once(builder, _VECTOR) for _ in range(CHAINS)]
        for own in sums:
            builder.store(_VECTOR(None), own)
        with cgutils.for_range_slice(builder, index(0), size, index(CHAINS)) as (first, _):
            for k, own in enumerate(sums):
                row = builder.add(first, index(k))
                entries = builder.load(
                    place := _lanes(builder, matrix, builder.mul(row, index(LANES))), align=8
                )
                for start, vector in zip(starts, vectors, strict=True):
                    entries = plus(entries, start, row, vector)
                builder.store(entries, place, align=8)
                builder.store(plus(builder.load(own), factors, row, entries), own)
        a, b, c, d = map(builder.load, sums)
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    places = types.UniTuple(types.intp, len(columns))
    return _LANES(w, types.intp, v, types.intp, types.intp, places, rows), generate


load: Any = _load
store: Any = _store
zeros: Any = _zeros
total: Any = _total
updated_product: Any = _updated_product
