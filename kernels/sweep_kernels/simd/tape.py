"""Functions too long to compile in good time, run from a table of instructions instead.

With many lanes to an instruction this is about half as fast as compiled code. It serves the
Jacobians of large models, which cost far less to fill than to factorise.
"""

from collections.abc import Callable, Mapping, Sequence

from sweep_kernels.arrays import Floats, Ints
from sweep_kernels.graph.expr import Expr
from sweep_kernels.simd.lanes import Lanes, splat
from sweep_kernels.simd.options import inlined
from sweep_kernels.simd.rows import Rows

_COMMON = ("add", "sub", "mul", "div", "store")
_ADD, _SUB, _MUL, _DIV, STORE = range(5)
X, C, NUMBER = range(3)  # an operand is 4*row + one of these


def codes(steps: Sequence[Expr]) -> dict[str, int]:
    """The common operations come first, and then the others that these steps use."""
    return {op: k for k, op in enumerate(dict.fromkeys([*_COMMON, *(node.op for node in steps)]))}


def assemble(
    steps: Sequence[Expr], results: Mapping[int, Expr], places: Mapping[Expr, int], spare: int
) -> tuple[list[int], list[float], int]:
    """Instructions of five numbers each, the literals, and the rows of `c` that are needed.

    Intermediate values live in rows from `spare` on, which are reused once they are dead.
    """
    where, numbers, tape, free = dict(places), list[float](), list[int](), list[int]()
    last_use = {arg: node for node in steps for arg in node.args}
    computed, targets, code_of = set(steps), dict[Expr, list[int]](), codes(steps)
    for index, node in results.items():
        targets.setdefault(node, []).append(index)

    def emit(op: str, target: int, *args: Expr) -> None:
        for arg in args:
            if arg not in where:
                where[arg] = 4 * len(numbers) + NUMBER
                numbers.append(arg.value)
        tape.extend([code_of[op], target, *(where[arg] for arg in (args * 3)[:3])])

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


def runner(rare: Callable[..., Lanes]) -> Callable[[Ints, Floats, Rows, Rows, Rows], None]:
    """`rare(code, a, b, c)` does the operations that are not common."""

    @inlined
    def run(tape: Ints, numbers: Floats, x: Rows, c: Rows, out: Rows) -> None:
        for k in range(0, len(tape), 5):
            code, target = tape[k], tape[k + 1]
            a, b = _fetch(tape[k + 2], numbers, x, c), _fetch(tape[k + 3], numbers, x, c)
            if code == STORE:
                out[target] = a
            elif code <= _SUB:
                c[target] = a + b if code == _ADD else a - b
            elif code <= _DIV:
                c[target] = a * b if code == _MUL else a / b
            else:
                c[target] = rare(code, a, b, _fetch(tape[k + 4], numbers, x, c))

    return run
