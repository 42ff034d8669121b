"""One lane's polynomial at a run of times. Here the vector's places are times, not samples."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

RUN = 8  # a step holds about ten times of a daily trajectory, so a whole pack would be mostly waste
_VECTOR = ir.VectorType(ir.DoubleType(), RUN)
_FUSE = ("contract",)


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), RUN)(None))


def _write_run(
    typing: Any, values: Any, times: Any, first: Any, span: Any, coefficients: Any
) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        arrays = (context.make_array(sig.args[k])(context, builder, args[k]) for k in (0, 1))
        target, source = (
            builder.bitcast(builder.gep(array.data, [args[2]]), _VECTOR.as_pointer())
            for array in arrays
        )
        (origin, scale, until), (value, *lower_terms) = (
            [_repeated(builder, x) for x in cgutils.unpack_tuple(builder, args[k])] for k in (3, 4)
        )
        time = builder.load(source, align=8)
        theta = builder.fmul(builder.fsub(time, origin), scale)
        for term in lower_terms:
            value = builder.fadd(builder.fmul(value, theta, flags=_FUSE), term, flags=_FUSE)
        within = builder.fcmp_ordered("<", time, until)
        operands = [value, target, ir.IntType(32)(8), within]
        type_ = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        name = f"llvm.masked.store.v{RUN}f64.p0"
        builder.call(cgutils.get_or_insert_function(builder.module, type_, name), operands)
        return builder.zext(builder.ctpop(builder.bitcast(within, ir.IntType(RUN))), ir.IntType(64))

    return types.intp(values, times, types.intp, span, coefficients), lower


# write_run(values, times, first, (origin, scale, until), coefficients) looks at RUN rising times
# from `first` on. For those before `until` it writes the polynomial in (time - origin)*scale, whose
# coefficients begin with the highest. It returns how many it wrote.
write_run: Any = intrinsic(_write_run)


def column(count: int) -> Any:
    """Make `f(rows, stride, lane)`: the tuple of rows[j*stride, lane], last j first."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        rows = (builder.gep(args[0], [builder.mul(args[1], args[1].type(j))]) for j in range(count))
        doubles = (builder.bitcast(row, ir.DoubleType().as_pointer()) for row in rows)
        values = [builder.load(builder.gep(row, [args[2]])) for row in doubles]
        return context.make_tuple(builder, sig.return_type, values[::-1])

    result = types.UniTuple(types.float64, count)
    return intrinsic(
        lambda typing, rows, stride, lane: (result(rows, types.intp, types.intp), lower)
    )
