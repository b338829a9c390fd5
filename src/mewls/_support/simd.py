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

LANES = 4  # with more, the sums of a loop outgrow the registers of most processors
STRIP = 8  # columns of a matrix that are stored together, row after row
_VECTOR, _STRIP = (ir.VectorType(ir.DoubleType(), size) for size in (LANES, STRIP))
_FLAGS = "contract", "nsz"


class _Lanes(types.Type):
    """Numba's name for `_VECTOR`."""


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned(size: int) -> Floats:
    """Zeros that start on a strip's boundary."""
    flat = np.zeros(size + STRIP)
    return flat[-flat.__array_interface__["data"][0] // 8 % STRIP :]


def _spread(builder: Any, value: Any, kind: Any = _VECTOR) -> Any:
    if value.type == kind:
        return value
    one = builder.insert_element(kind(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), kind.count)(None))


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


def _start(context: Any, builder: Any, signature: Any, arguments: Any, k: int = 0) -> Any:
    """The address of the array that is argument `k`."""
    return context.make_array(signature.args[k])(context, builder, arguments[k]).data


def _place(builder: Any, start: Any, at: Any, kind: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(start, [at]), kind.as_pointer())


@intrinsic
def _load(_context: Any, array: Any, _at: Any) -> Any:
    """The vector that starts at this index of the flattened array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = _start(context, builder, signature, arguments)
        return builder.load(_place(builder, start, arguments[1]), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def _store(_context: Any, array: Any, _at: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = _start(context, builder, signature, arguments)
        builder.store(arguments[2], _place(builder, start, arguments[1]), align=8)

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
def _sweep_strip(
    _context: Any, w: Any, v: Any, _strip: Any, _column: Any, _size: Any, updates: Any, products: Any
) -> Any:
    """Change, and then multiply by, the `size` rows at w[strip]: those of a matrix from `column` on.

    For each pair of places (a, b) in `updates`, the matrix gains the outer product of w[a:] and w[b:].
    For each pair (a, b) in `products`, v[a:] times the matrix goes to w[b:].
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        work, vectors = (_start(context, builder, signature, arguments, k) for k in (0, 1))
        strip, column, size = arguments[2:5]
        changes, wanted = (cgutils.unpack_tuple(builder, own) for own in arguments[5:])

        def part(at: Any, offset: Any = column) -> Any:
            return _place(builder, work, builder.add(at, offset), _STRIP)

        def plus(total: Any, start: Any, at: Any, vector: Any) -> Any:
            factor = _spread(builder, builder.load(builder.gep(start, [at])), _STRIP)
            return builder.fadd(total, builder.fmul(factor, vector, flags=_FLAGS), flags=_FLAGS)

        rights = [builder.load(part(at), align=8) for at in changes[1::2]]
        sums = [cgutils.alloca_once_value(builder, _STRIP(None)) for _ in wanted[::2]]
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(2)) as (even, _):
            for row in (even, builder.add(even, size.type(1))):
                entries = builder.load(place := part(strip, builder.mul(row, size.type(STRIP))), align=8)
                for at, right in zip(changes[::2], rights, strict=True):
                    entries = plus(entries, work, builder.add(at, row), right)
                builder.store(entries, place, align=8)
                for at, own in zip(wanted[::2], sums, strict=True):
                    builder.store(plus(builder.load(own), vectors, builder.add(at, row), entries), own)
        for at, own in zip(wanted[1::2], sums, strict=True):
            builder.store(builder.load(own), part(at), align=8)

    places = (types.UniTuple(types.intp, len(own)) for own in (updates, products))
    return types.none(w, v, types.intp, types.intp, types.intp, *places), generate


load: Any = _load
store: Any = _store
zeros: Any = _zeros
total: Any = _total
sweep_strip: Any = _sweep_strip
