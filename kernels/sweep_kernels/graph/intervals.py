"""Interval arithmetic: bounds on an expression while one symbol ranges over an interval."""

from functools import reduce

import numpy as np

from sweep_kernels.arrays import Batch, Floats, Value
from sweep_kernels.graph.expr import COMPARISONS, OPERATIONS, Expr, walk

Bounds = tuple[Value, Value]


def enclose(root: Expr, batch: Batch, variable: Expr, low: Floats, high: Floats) -> Bounds:
    known: dict[Expr, Bounds] = {variable: (low, high)}
    with np.errstate(all="ignore"):
        for node in walk([root]):
            if node.args:
                known[node] = _bounds(node, *(known[arg] for arg in node.args))
            elif node is not variable:
                value = batch.values[node.name] if node.name else node.value
                known[node] = (value, value)
    return known[root]


def _hull(values: list[Value]) -> Bounds:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _bounds(node: Expr, *args: Bounds) -> Bounds:
    op, function = node.op, OPERATIONS[node.op]
    (a, b), (c, d) = args[0], args[-1]
    nearest_zero = np.clip(0.0, a, b)
    if op in COMPARISONS:
        return np.nan_to_num(function(b, c)), np.nan_to_num(function(a, d))
    if op == "where":
        either = _hull([*args[1], c, d])
        low, high = (
            np.select([a == 1, b == 0], [args[1][k], args[2][k]], either[k]) for k in (0, 1)
        )
        return low, high
    if op in ("sin", "cos"):
        shift = 0.25 if op == "sin" else 0.0
        first, last = a / (2 * np.pi) - shift, b / (2 * np.pi) - shift
        low, high = _hull([function(a), function(b)])
        has_trough, has_crest = np.floor(last - 0.5) >= first - 0.5, np.floor(last) >= first
        return np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high)
    if len(args) == 1:
        return _hull([function(x) for x in (a, b, nearest_zero)])
    if op == "mul" and node.args[0] is node.args[1]:
        return _hull([x * x for x in (a, b, nearest_zero)])
    low, high = _hull([function(x, y) for x in (a, b, nearest_zero) for y in (c, d)])
    pole = (c <= 0) & (d >= 0) if op == "div" else (op == "pow") & (nearest_zero == 0) & (c < 0)
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
