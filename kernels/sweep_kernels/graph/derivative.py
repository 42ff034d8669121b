"""Exact derivatives, by the chain rule over the graph."""

from collections.abc import Callable, Sequence

from sweep_kernels.graph.expr import ONE, ZERO, Expr, apply, walk


def _where_le(a: Expr, b: Expr, then: Expr, otherwise: Expr) -> Expr:
    return apply("where", apply("le", a, b), then, otherwise)


def _power(node: Expr, base: Expr, exponent: Expr, d_base: Expr, d_exponent: Expr) -> Expr:
    by_base = exponent * apply("pow", base, exponent - 1) * d_base
    by_exponent = _where_le(apply("abs", base), ZERO, ZERO, node * apply("log", base))
    return by_base + by_exponent * d_exponent


# Each rule takes the node, its operands, and their derivatives.
_RULES: dict[str, Callable[..., Expr]] = {
    "add": lambda n, a, b, da, db: da + db,
    "sub": lambda n, a, b, da, db: da - db,
    "mul": lambda n, a, b, da, db: da * b + a * db,
    "div": lambda n, a, b, da, db: (da - n * db) / b,
    "neg": lambda n, a, da: -da,
    "pow": _power,
    "exp": lambda n, a, da: n * da,
    "log": lambda n, a, da: da / a,
    "sqrt": lambda n, a, da: 0.5 * da / n,
    "sin": lambda n, a, da: apply("cos", a) * da,
    "cos": lambda n, a, da: -apply("sin", a) * da,
    "tanh": lambda n, a, da: (1 - n * n) * da,
    "abs": lambda n, a, da: _where_le(ZERO, a, da, -da),
    "min": lambda n, a, b, da, db: _where_le(a, b, da, db),
    "max": lambda n, a, b, da, db: _where_le(b, a, da, db),
    "lt": lambda *_: ZERO,
    "le": lambda *_: ZERO,
    "where": lambda n, test, a, b, d_test, da, db: apply("where", test, da, db),
}


def jacobian(rows: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]]:
    """d rows[i] / d variables[j]. The work grows with the non-zero entries only."""
    partials: dict[Expr, dict[int, Expr]] = {v: {j: ONE} for j, v in enumerate(variables)}
    for node in walk(rows):
        if node in partials:
            continue
        inner = [partials[arg] for arg in node.args]
        found = {
            j: _RULES[node.op](node, *node.args, *(d.get(j, ZERO) for d in inner))
            for j in sorted(set().union(*inner))
        }
        partials[node] = {j: d for j, d in found.items() if d is not ZERO}
    return [[partials[row].get(j, ZERO) for j in range(len(variables))] for row in rows]
