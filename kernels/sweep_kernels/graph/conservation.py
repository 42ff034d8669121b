"""Conserved totals: the constant weights w with w·f = 0 at every state.

The rates are evaluated at random points in exact arithmetic modulo a large prime, so a total
that leaks by one part in 1e20 is not mistaken for a conserved one, and nothing is expanded.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from sweep_kernels.graph.expr import Expr, walk

PRIME = 2**255 - 19
Law = dict[int, float]  # weight by position in the list of rates


def conserved_totals(rates: Sequence[Expr], fixed: Mapping[str, float]) -> dict[int, Law]:
    """Independent laws, each under a position that has weight 1 in it and 0 in the others.

    They hold for the `fixed` values and for any value of every other symbol.
    """
    order = walk(rates)
    # The spare points make it unlikely that a branch of a where() goes unseen.
    points = range(len(rates) + 24)
    echelon = _row_reduce([_evaluate(order, rates, fixed, point) for point in points])
    laws = {}
    for free in range(len(rates)):
        if free not in echelon:
            law = {lead: _as_float(-row[free]) for lead, row in echelon.items() if row[free]}
            if all(map(math.isfinite, law.values())):
                laws[free] = {**law, free: 1.0}
    return laws


def _evaluate(
    order: Sequence[Expr], rates: Sequence[Expr], fixed: Mapping[str, float], point: int
) -> list[int]:
    known: dict[Expr, int] = {}
    for node in order:
        if node.op == "number":
            known[node] = _residue(node.value)
        elif node.op == "symbol":
            name = node.name
            known[node] = _residue(fixed[name]) if name in fixed else _scramble(name, point)
        else:
            known[node] = _operate(node.op, [known[arg] for arg in node.args]) % PRIME
    return [known[rate] for rate in rates]


def _operate(op: str, args: list[int]) -> int:
    a, b = args[0], args[-1]
    if op in ("add", "sub", "neg"):
        return a + b if op == "add" else a - b if op == "sub" else -a
    if op == "mul":
        return a * b
    if op == "div" and b:
        return a * pow(b, -1, PRIME)
    if op == "pow" and b < 64:
        return pow(a, b, PRIME)
    if op == "where":
        return args[1] if a % 2 else b
    return _scramble(op, *args)  # any other function is opaque, but the same for the same operands


def _scramble(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()) % PRIME


def _residue(value: float) -> int:
    """Numbers are taken as the short fractions they round from, so that 0.3 + 0.7 is 1."""
    if not math.isfinite(value):
        return _scramble(value)
    exact = Fraction(repr(float(value)))
    short = exact.limit_denominator(10**6)
    if abs(short - exact) <= abs(exact) * 4e-16:
        exact = short
    return exact.numerator * pow(exact.denominator, -1, PRIME) % PRIME


def _row_reduce(rows: list[list[int]]) -> dict[int, list[int]]:
    """The reduced echelon form, as rows by leading column."""
    echelon: dict[int, list[int]] = {}
    for row in rows:
        for lead, known in echelon.items():
            row = _subtract(row, row[lead], known)
        first = next((j for j, value in enumerate(row) if value), None)
        if first is not None:
            inverse = pow(row[first], -1, PRIME)
            row = [value * inverse % PRIME for value in row]
            echelon = {lead: _subtract(r, r[first], row) for lead, r in echelon.items()}
            echelon[first] = row
    return dict(sorted(echelon.items()))


def _subtract(row: list[int], factor: int, other: list[int]) -> list[int]:
    return [(a - factor * b) % PRIME for a, b in zip(row, other, strict=True)] if factor else row


def _as_float(residue: int) -> float:
    """The short fraction with this residue (Wang's rational reconstruction), or NaN."""
    bound = 2**100
    r0, r1, s0, s1 = PRIME, residue % PRIME, 0, 1
    while r1 > bound:
        quotient = r0 // r1
        r0, r1, s0, s1 = r1, r0 - quotient * r1, s1, s0 - quotient * s1
    return r1 / s1 if abs(s1) <= bound else math.nan
