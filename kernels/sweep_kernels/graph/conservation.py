"""Conserved totals: the constant weights w with w·f = 0 at every state, by exact algebra."""

import math
from collections.abc import Mapping, Sequence

from sweep_kernels.graph.expr import Expr
from sweep_kernels.graph.identity import PRIME, SPARE_POINTS, residues

Law = dict[int, float]  # weight by position in the list of rates


def conserved_totals(rates: Sequence[Expr], fixed: Mapping[str, float]) -> dict[int, Law]:
    """Independent laws, each under a position that has weight 1 in it and 0 in the others.

    They hold for the `fixed` values and for any value of every other symbol.
    """
    echelon = _row_reduce(residues(rates, fixed, len(rates) + SPARE_POINTS))
    laws = {}
    for free in range(len(rates)):
        if free not in echelon:
            law = {lead: _as_float(-row[free]) for lead, row in echelon.items() if row[free]}
            if all(map(math.isfinite, law.values())):
                laws[free] = {**law, free: 1.0}
    return laws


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
