"""Sixteen float32 numbers as one value in a kernel, which LLVM keeps in vector registers.

They have + − × ÷ and `abs`, among themselves or with a number. `<` and `>` give an integer with a
bit for each lane. Tables of them are C-contiguous float32 arrays of the shape (rows, fields, 16).
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from meshplan.core.arrays import Floats

LANES = 16
ZERO = cast(int, np.int64(0))  # A literal 0 would compile each helper that it is passed to twice.
Lanes: TypeAlias = Any
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_Operation = Callable[[Any, Any, Any], Any]


def as_table(rows: Floats) -> Floats:
    """(n, fields) numbers, sixteen to a row of the table. The last lanes are zero."""
    padded = np.zeros((-(-len(rows) // LANES) * LANES, rows.shape[1]), np.float32)
    padded[: len(rows)] = rows
    return np.ascontiguousarray(padded.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1))


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number, blank = context.cast(builder, value, kind, types.float32), _VECTOR(ir.Undefined)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), LANES)(None))


def _lowering(operation: _Operation) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = (_spread(context, builder, *it) for it in zip(values, signature.args, strict=True))
        return operation(builder, *pair)

    return generate


def _define(function: Any, result: Any, operation: _Operation) -> None:
    type_callable(function)(lambda _: lambda a, b: result if _LANES in (a, b) else None)
    for pair in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(function, *pair)(_lowering(operation))


def _bits(comparison: str) -> _Operation:
    return lambda builder, a, b: builder.zext(
        builder.bitcast(builder.fcmp_ordered(comparison, a, b), ir.IntType(LANES)), ir.IntType(64)
    )


def _choice(comparison: str) -> _Operation:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def least(a: Lanes, b: Lanes) -> Lanes:
    """In each lane; `b` where either is NaN."""
    raise NotImplementedError("Only kernels have lanes.")


def most(a: Lanes, b: Lanes) -> Lanes:
    """In each lane; `b` where either is NaN."""
    raise NotImplementedError("Only kernels have lanes.")


def root(a: Lanes) -> Lanes:
    raise NotImplementedError("Only kernels have lanes.")


def _builtin(name: str) -> Callable[..., Any]:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
        return builder.call(function, values)

    return generate


_define(operator.add, _LANES, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, _LANES, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, _LANES, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, _LANES, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.lt, types.int64, _bits("<"))
_define(operator.gt, types.int64, _bits(">"))
_define(least, _LANES, _choice("<"))
_define(most, _LANES, _choice(">"))
for _function, _name in ((abs, "fabs"), (root, "sqrt")):
    type_callable(_function)(lambda _: lambda a: _LANES if a == _LANES else None)
    lower_builtin(_function, _LANES)(_builtin(_name))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    row = builder.mul(values[1], builder.extract_value(table.shape, 1))
    first = builder.mul(builder.add(row, values[2]), row.type(LANES))
    return builder.gep(table.data, [first])


def _is_table(kind: Any) -> bool:
    return bool((kind.dtype, kind.ndim, kind.layout) == (types.float32, 3, "C"))


@intrinsic  # type: ignore[untyped-decorator]
def load(_context: Any, table: Any, row: Any, field: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return (_LANES(table, types.intp, types.intp), generate) if _is_table(table) else None


@intrinsic  # type: ignore[untyped-decorator]
def one(_context: Any, table: Any, number: Any, field: Any) -> Any:
    """A field of the table's entry of this number, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = values[1].type(LANES)
        row, lane = builder.udiv(values[1], width), builder.urem(values[1], width)
        address = _address(context, builder, signature, (values[0], row, values[2]))
        return _spread(context, builder, builder.load(builder.gep(address, [lane])), types.float32)

    return (_LANES(table, types.intp, types.intp), generate) if _is_table(table) else None


@intrinsic  # type: ignore[untyped-decorator]
def pick(_context: Any, lanes: Any, lane: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float32(_LANES, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def any_set(_context: Any, masks: Any) -> Any:
    """Of sixteen contiguous 16-bit masks, a bit for each that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        kind = ir.VectorType(ir.IntType(16), LANES)
        loaded = builder.load(builder.bitcast(data, kind.as_pointer()), align=2)
        bits = builder.bitcast(builder.icmp_unsigned("!=", loaded, kind(None)), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    fits = (masks.dtype, masks.ndim, masks.layout) == (types.uint16, 1, "C")
    return (types.int64(masks), generate) if fits else None
