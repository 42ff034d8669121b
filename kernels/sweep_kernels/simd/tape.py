"""Functions too long to compile in good time, run from a table of instructions instead.

With many lanes to an instruction this is about half as fast as compiled code. It serves the
Jacobians of large models, which cost far less to fill than to factorise.
"""

from collections.abc import Mapping, Sequence

from sweep_kernels.arrays import Floats, Ints
from sweep_kernels.graph.expr import OPERATIONS, Expr
from sweep_kernels.simd import elementary as e
from sweep_kernels.simd.lanes import Lanes, splat, sqrt
from sweep_kernels.simd.options import inlined, kernel
from sweep_kernels.simd.rows import Rows

_NAMES = ("add", "sub", "mul", "div", "neg", "abs", "sqrt", "exp", "log", "sin", "cos", "tanh")
_NAMES_OF_SEVERAL = ("pow", "min", "max", "lt", "le", "where")
_CODES = {name: code for code, name in enumerate([*_NAMES, *_NAMES_OF_SEVERAL, "store"])}
assert _CODES.keys() > OPERATIONS.keys()
_ADD, _SUB, _MUL, _DIV, _NEG, _ABS, _SQRT, _EXP, _LOG, _SIN, _COS, _TANH = range(12)
_POW, _MIN, _MAX, _LT, _LE, _WHERE, _STORE = range(12, 19)
X, C, NUMBER = range(3)  # an operand is 4*row + one of these


def assemble(
    steps: Sequence[Expr], results: Mapping[int, Expr], places: Mapping[Expr, int], spare: int
) -> tuple[list[int], list[float], int]:
    """Instructions of five numbers each, the literals, and the rows of `c` that are needed.

    Intermediate values live in rows from `spare` on, which are reused once they are dead.
    """
    where, numbers, tape, free = dict(places), list[float](), list[int](), list[int]()
    last_use = {arg: node for node in steps for arg in node.args}
    computed, targets = set(steps), dict[Expr, list[int]]()
    for index, node in results.items():
        targets.setdefault(node, []).append(index)

    def emit(op: str, target: int, *args: Expr) -> None:
        for arg in args:
            if arg not in where:
                where[arg] = 4 * len(numbers) + NUMBER
                numbers.append(arg.value)
        tape.extend([_CODES[op], target, *(where[arg] for arg in (args * 3)[:3])])

    for node in steps:
        free += [
            where[a] // 4 for a in dict.fromkeys(node.args) if a in computed and last_use[a] is node
        ]
        row, spare = (free.pop(), spare) if free else (spare, spare + 1)
        emit(node.op, row, *node.args)
        where[node] = 4 * row + C
        for index in targets.pop(node, ()):
            emit("store", index, node)
        free += [row] * (node not in last_use)
    for node, indices in targets.items():
        for index in indices:
            emit("store", index, node)
    return tape, numbers or [0.0], spare


@inlined
def _fetch(operand: int, numbers: Floats, x: Rows, c: Rows) -> Lanes:
    if operand & 3 == NUMBER:
        return splat(numbers[operand >> 2])
    return (x if operand & 3 == X else c)[operand >> 2]


@kernel
def _rare(code: int, a: Lanes, b: Lanes, third: Lanes) -> Lanes:
    if code <= _SQRT:
        return -a if code == _NEG else abs(a) if code == _ABS else sqrt(a)
    if code <= _LOG:
        return e.exp(a) if code == _EXP else e.log(a)
    if code <= _TANH:
        return e.sin(a) if code == _SIN else e.cos(a) if code == _COS else e.tanh(a)
    if code <= _MAX:
        return (
            e.power(a, b) if code == _POW else e.minimum(a, b) if code == _MIN else e.maximum(a, b)
        )
    return (
        e.less(a, b) if code == _LT else e.less_equal(a, b) if code == _LE else e.where(a, b, third)
    )


@inlined
def run(tape: Ints, numbers: Floats, x: Rows, c: Rows, out: Rows) -> None:
    for k in range(0, len(tape), 5):
        code, target = tape[k], tape[k + 1]
        a, b = _fetch(tape[k + 2], numbers, x, c), _fetch(tape[k + 3], numbers, x, c)
        if code == _STORE:
            out[target] = a
        elif code <= _DIV:
            c[target] = (
                a * b
                if code == _MUL
                else a + b
                if code == _ADD
                else a - b
                if code == _SUB
                else a / b
            )
        else:
            c[target] = _rare(code, a, b, _fetch(tape[k + 4], numbers, x, c))
