"""Working memory for kernels, and calls between separately compiled functions.

In compiled code `rows[i]` is row i as `Lanes`, `rows[i, lane]` is one double, and `rows + k`
is the same memory from row k on. Indices are not checked.
"""

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.datamodel import models
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    register_model,
    typeof_impl,
    unbox,
)

from sweep_kernels.simd.lanes import DOUBLES, LanesType, Mask, as_vector, lanes_type, select
from sweep_kernels.simd.options import WIDTH, inlined


class Rows:
    """`count` rows of zeros, aligned for vector loads."""

    def __init__(self, count: int = 1) -> None:
        memory = np.zeros((count + 1) * WIDTH)
        address = memory.ctypes.data
        start = -address // 8 % WIDTH
        self.array = memory[start : start + count * WIDTH].reshape(count, WIDTH)
        self.address = address + 8 * start
        self.pointed_to: object = None  # what must live as long as addresses in these rows do

    if TYPE_CHECKING:

        def __getitem__(self, index: Any) -> Any: ...
        def __setitem__(self, index: Any, value: Any) -> None: ...
        def __add__(self, offset: Any) -> "Rows": ...


class RowsType(types.Type):
    pass


rows_type = RowsType(f"Rows{WIDTH}")
_POINTER = DOUBLES.as_pointer()
register_model(RowsType)(lambda manager, type_: models.PrimitiveModel(manager, type_, _POINTER))
typeof_impl.register(Rows)(lambda value, context: rows_type)


@unbox(RowsType)
def _unbox(type_: Any, rows: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(rows, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _POINTER)
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _index_type(index: Any) -> Any:
    return types.UniTuple(types.intp, 2) if isinstance(index, types.BaseTuple) else types.intp


def _declare(function: Any, result: Any) -> None:
    def generic(self: Any, args: Any, kws: Any) -> Any:
        if len(args) < 2 or not isinstance(args[0], RowsType):
            return None
        index = _index_type(args[1])
        values = [v if isinstance(v, LanesType) else types.float64 for v in args[2:]]
        element = lanes_type if index == types.intp else types.float64
        return signature(result or element, rows_type, index, *values)

    infer_global(function)(type("RowsOperator", (AbstractTemplate,), {"generic": generic}))


_declare(operator.getitem, None)
_declare(operator.setitem, types.none)
_declare(operator.add, rows_type)


@lower_builtin(operator.add, RowsType, types.Integer)
def _locate(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    if isinstance(sig.args[1], types.Integer):
        return builder.gep(args[0], [args[1]], inbounds=True)
    row, lane = (builder.extract_value(args[1], k) for k in range(2))
    start = builder.gep(args[0], [row], inbounds=True)
    return builder.gep(builder.bitcast(start, ir.DoubleType().as_pointer()), [lane], inbounds=True)


@lower_builtin(operator.getitem, RowsType, types.Integer)
@lower_builtin(operator.getitem, RowsType, types.UniTuple)
def _load(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.load(_locate(context, builder, sig, args))


@lower_builtin(operator.setitem, RowsType, types.Integer, types.Any)
@lower_builtin(operator.setitem, RowsType, types.UniTuple, types.Any)
def _store(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    whole_row = isinstance(sig.args[1], types.Integer)
    value = as_vector(context, builder, args[2], sig.args[2]) if whole_row else args[2]
    builder.store(value, _locate(context, builder, sig, args))
    return context.get_dummy_value()


def _call(typing: Any, address: Any, a: Any, b: Any, c: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        type_ = ir.FunctionType(ir.VoidType(), [_POINTER] * 3)
        builder.call(builder.inttoptr(args[0], type_.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.none(types.intp, a, b, c), lower


# call(address, x, c, out) runs a generated function, so solvers compile once for all models.
call: Any = intrinsic(_call)
GENERATED_SIGNATURE = types.none(rows_type, rows_type, rows_type)


def _tables(typing: Any, rows: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        addresses = builder.bitcast(builder.gep(args[0], [args[1]]), ir.IntType(64).as_pointer())
        loaded = (builder.load(builder.gep(addresses, [ir.IntType(64)(k)])) for k in range(2))
        kinds = map(context.get_value_type, sig.return_type)
        return context.make_tuple(
            builder, sig.return_type, list(map(builder.inttoptr, loaded, kinds))
        )

    pair = types.Tuple([types.CPointer(types.uint32), types.CPointer(types.float64)])
    return pair(rows, types.intp), lower


# tables(rows, row) gives the two arrays, of indices and of numbers, whose addresses begin that row.
tables: Any = intrinsic(_tables)


@inlined
def keep(mask: Mask, count: int, source: Rows, target: Rows) -> None:
    """Copy `count` rows, in the lanes of `mask` alone."""
    for i in range(count):
        target[i] = select(mask, source[i], target[i])


def weighted_sum(weights: Sequence[float]) -> Any:
    """Make `f(rows, stride)`, the sum of weights[j] * rows[j*stride]: unrolled, zeros dropped."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        total = None
        for j, weight in enumerate(weights):
            if weight:
                row = builder.load(builder.gep(args[0], [builder.mul(args[1], args[1].type(j))]))
                term = builder.fmul(DOUBLES([float(weight)] * WIDTH), row, flags=("contract",))
                total = term if total is None else builder.fadd(total, term, flags=("contract",))
        return DOUBLES(None) if total is None else total

    return intrinsic(lambda typing, rows, stride: (lanes_type(rows, types.intp), lower))
