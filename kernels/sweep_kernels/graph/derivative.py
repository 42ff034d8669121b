"""Exact derivatives, by the chain rule over the graph."""

from collections.abc import Iterable, Mapping, Sequence

from sweep_kernels.graph.expr import ONE, OPERATIONS, ZERO, Expr, terms_of, walk, weighted

Gradient = dict[int, Expr]  # the entries that are not zero, by the variable's position


def gradients(rows: Sequence[Expr], variables: Iterable[Expr]) -> list[Gradient]:
    """The work grows with the non-zero entries only. Any node may be taken as a variable."""
    partials: dict[Expr, Gradient] = {v: {j: ONE} for j, v in enumerate(variables)}
    for node in walk(rows, partials.__contains__):
        if node in partials:
            continue
        if node.op == "sum":
            terms: dict[int, list[tuple[float, Expr]]] = {}
            for weight, term in terms_of(node):
                for j, d in partials[term].items():
                    terms.setdefault(j, []).append((weight, d))
            found = {j: weighted(terms[j]) for j in sorted(terms)}
        else:
            inner = [partials[arg] for arg in node.args]
            found = {
                j: OPERATIONS[node.op].derivative(
                    node, *node.args, *(d.get(j, ZERO) for d in inner)
                )
                for j in sorted(set().union(*inner))
            }
        partials[node] = {j: d for j, d in found.items() if d is not ZERO}
    return [partials[row] for row in rows]


def jacobian(rows: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]]:
    """d rows[i] / d variables[j]."""
    return [[row.get(j, ZERO) for j in range(len(variables))] for row in gradients(rows, variables)]


def along(rows: Sequence[Expr], direction: Mapping[Expr, Expr]) -> list[Expr]:
    """How fast the rows change, when each variable does at the rate given."""
    rates = dict(direction)
    for node in walk(rows):
        if node not in rates:
            inner = [rates[arg] for arg in node.args]
            still = all(rate is ZERO for rate in inner)
            rates[node] = (
                ZERO if still else OPERATIONS[node.op].derivative(node, *node.args, *inner)
            )
    return [rates[row] for row in rows]
