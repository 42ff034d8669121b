"""A whole Rosenbrock step as one expression graph, for small models.

The formulas are those of steppers.py. For a few states its loops over a sparse matrix cost as
much as the arithmetic, and unrolling them removes that. Explicit steps gain nothing this way.
"""

from collections.abc import Sequence

from sweep_kernels.graph.expr import ZERO, Expr, substitute, symbol
from sweep_kernels.ode.tableaus import Rosenbrock, Weights
from sweep_kernels.system import TIME

STEP = symbol("@h")
Vector = Sequence[Expr]


def rosenbrock_step(
    method: Rosenbrock, y: Vector, rates: Vector, jacobian: Sequence[Vector]
) -> Vector:
    """The new states, then their errors. The Jacobian's last column is by t."""
    inverse_h, zeros, u = 1 / STEP, [ZERO] * len(y), list[Vector]()
    factors = _factor(jacobian, (1 / method.gamma) * inverse_h)
    for a, c, node, d in zip(method.a, method.c, method.nodes, method.d, strict=True):
        point = _combine(a, u, y)
        slopes = substitute(rates, {**dict(zip(y, point, strict=True)), TIME: TIME + node * STEP})
        terms = zip(slopes, _combine(c, u, zeros), jacobian, strict=True)
        u.append(_solve(factors, [f + inverse_h * e + d * STEP * row[-1] for f, e, row in terms]))
    return [*_combine([1], u[-1:], point), *u[-1]]


def _combine(weights: Weights, vectors: Sequence[Vector], start: Vector) -> Vector:
    pairs = list(zip(weights, vectors, strict=True))
    return [sum((w * vector[i] for w, vector in pairs), first) for i, first in enumerate(start)]


def _factor(jacobian: Sequence[Vector], shift: Expr) -> list[list[Expr]]:
    """LU of shift - J, with the pivots inverted. Zeros drop out by themselves."""
    n = len(jacobian)
    a = [[(shift if i == j else ZERO) - jacobian[i][j] for j in range(n)] for i in range(n)]
    for k in range(n):
        a[k][k] = 1 / a[k][k]
        for i in range(k + 1, n):
            a[i][k] = a[i][k] * a[k][k]
            a[i][k + 1 :] = [a[i][j] - a[i][k] * a[k][j] for j in range(k + 1, n)]
    return a


def _solve(a: list[list[Expr]], right: Vector) -> Vector:
    x, n = list(right), len(a)
    for i in range(n):
        for j in range(i):
            x[i] = x[i] - a[i][j] * x[j]
    for i in reversed(range(n)):
        for j in reversed(range(i + 1, n)):
            x[i] = x[i] - a[i][j] * x[j]
        x[i] = x[i] * a[i][i]
    return x
