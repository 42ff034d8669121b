"""Exact derivatives, by the chain rule over the graph."""

from collections.abc import Sequence

from sweep_kernels.graph.expr import ONE, OPERATIONS, ZERO, Expr, walk


def jacobian(rows: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]]:
    """d rows[i] / d variables[j]. The work grows with the non-zero entries only."""
    partials: dict[Expr, dict[int, Expr]] = {v: {j: ONE} for j, v in enumerate(variables)}
    for node in walk(rows):
        if node in partials:
            continue
        inner = [partials[arg] for arg in node.args]
        found = {
            j: OPERATIONS[node.op].derivative(node, *node.args, *(d.get(j, ZERO) for d in inner))
            for j in sorted(set().union(*inner))
        }
        partials[node] = {j: d for j, d in found.items() if d is not ZERO}
    return [[partials[row].get(j, ZERO) for j in range(len(variables))] for row in rows]
