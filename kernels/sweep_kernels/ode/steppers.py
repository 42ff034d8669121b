"""One step of a method: from w.y and its slope to w.y_new, its slope, and w.error."""

from collections.abc import Callable

from sweep_kernels.ode import sparse
from sweep_kernels.ode.layout import INVERSE_H, Problem, Work
from sweep_kernels.ode.tableaus import Explicit, Rosenbrock
from sweep_kernels.simd.lanes import Lanes, larger, rough_reciprocal
from sweep_kernels.simd.options import inlined
from sweep_kernels.simd.rows import call, weighted_sum

Step = Callable[[Problem, Work, Lanes], None]


def stepper(method: Explicit | Rosenbrock) -> Step:
    if isinstance(method, Explicit):
        stages = [_explicit_stage(method, s) for s in range(len(method.a))]
        return _in_turn([*stages, _explicit_error(method)])
    stages = [_rosenbrock_stage(method, s) for s in range(len(method.a))]
    return _in_turn([_rosenbrock_matrix(method), *stages, _rosenbrock_solution(method)])


@inlined
def unrolled_step(p: Problem, w: Work, h: Lanes) -> None:
    """The model's own generated step, from unrolled.py."""
    p.constants.rows[1] = h
    call(p.step, w.y, p.constants.rows, w.matrix)
    for i in range(p.n):
        w.y_new[i], w.error[i] = w.matrix[i], w.matrix[p.n + i]


def stepper_in_place(method: Explicit) -> Step:
    """Moves w.y and its slope themselves, and estimates no error."""
    last = len(method.a) - 1
    return _in_turn([_explicit_stage(method, s, in_place=s == last) for s in range(last + 1)])


def _in_turn(parts: list[Step]) -> Step:
    if len(parts) == 1:
        return parts[0]
    first, second = _in_turn(parts[: len(parts) // 2]), _in_turn(parts[len(parts) // 2 :])

    @inlined
    def both(p: Problem, w: Work, h: Lanes) -> None:
        first(p, w, h)
        second(p, w, h)

    return both


def _explicit_stage(method: Explicit, stage: int, in_place: bool = False) -> Step:
    # With the first weight moved onto h, a stage of RK4 is one multiply-add.
    lead, node = next(filter(None, method.a[stage])), round(sum(method.a[stage]), 15)
    combine = weighted_sum([weight / lead for weight in method.a[stage]])
    is_last = stage == len(method.a) - 1

    @inlined
    def run(p: Problem, w: Work, h: Lanes) -> None:
        n, point = p.n, w.y if in_place else w.y_new if is_last else w.y_stage
        for i in range(n):
            point[i] = w.y[i] + (lead * h) * combine(w.k + i, n)
        point[n] = w.y[n] + node * h
        call(p.rates, point, p.constants.rows, w.k if in_place else w.k + (stage + 1) * n)

    return run


def _explicit_error(method: Explicit) -> Step:
    fine, coarse = weighted_sum(method.error), weighted_sum(method.coarse_error)
    has_coarse = bool(method.coarse_error)

    @inlined
    def run(p: Problem, w: Work, h: Lanes) -> None:
        for i in range(p.n):
            error = fine(w.k + i, p.n)
            if has_coarse:
                size = abs(error)
                error *= size * rough_reciprocal(larger(size, 0.1 * abs(coarse(w.k + i, p.n))))
            w.error[i] = h * error

    return run


def _rosenbrock_matrix(method: Rosenbrock) -> Step:
    inverse_gamma = 1 / method.gamma

    @inlined
    def run(p: Problem, w: Work, h: Lanes) -> None:
        call(p.jacobian, w.y, p.constants.rows, w.matrix)
        inverse_h = w.lane[INVERSE_H] = 1.0 / h
        sparse.factor(p.pattern, p.n, w.matrix + p.n, inverse_gamma * inverse_h, w.y_stage)

    return run


def _rosenbrock_stage(method: Rosenbrock, stage: int) -> Step:
    advance, couple = weighted_sum(method.a[stage]), weighted_sum(method.c[stage])
    node, d = float(method.nodes[stage]), float(method.d[stage])
    builds_on_last = stage > 1 and list(method.a[stage]) == [*method.a[stage - 1], 1]

    @inlined
    def run(p: Problem, w: Work, h: Lanes) -> None:
        n, factors = p.n, w.matrix + p.n
        earlier, u = w.k + n, w.k + (stage + 1) * n
        if stage:
            for i in range(n):
                if builds_on_last:
                    w.y_stage[i] += u[i - n]
                else:
                    w.y_stage[i] = w.y[i] + advance(earlier + i, n)
            w.y_stage[n] = w.y[n] + node * h
            call(p.rates, w.y_stage, p.constants.rows, u)
        inverse_h = w.lane[INVERSE_H]
        for i in range(n):
            value = u[i] + inverse_h * couple(earlier + i, n) if stage else w.k[i]
            if d and p.timed:
                value += d * h * w.matrix[i]
            u[i] = sparse.forward(p.pattern, factors, u, i, value)
        sparse.backward(p.pattern, n, factors, u)

    return run


def _rosenbrock_solution(method: Rosenbrock) -> Step:
    stages = len(method.a)

    @inlined
    def run(p: Problem, w: Work, h: Lanes) -> None:
        n = p.n
        for i in range(n):
            w.error[i] = w.k[stages * n + i]
            w.y_new[i] = w.y_stage[i] + w.error[i]
        w.y_new[n] = w.y_stage[n]
        call(p.rates, w.y_new, p.constants.rows, w.k + (stages + 1) * n)

    return run
