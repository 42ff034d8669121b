"""LU on lanes for 1/(h*gamma) - J, touching only the entries that can be non-zero.

There is no pivoting, so that one pattern serves every lane. A bad pivot shows as a large error
estimate, and the shorter step that follows makes the diagonal dominant.
"""

from typing import NamedTuple

import numpy as np

from sweep_kernels.arrays import Bools, Ints
from sweep_kernels.simd.lanes import Lanes
from sweep_kernels.simd.options import inlined
from sweep_kernels.simd.rows import Rows


class Pattern(NamedTuple):
    """Compressed rows, fill-in included."""

    start: Ints
    diagonal: Ints
    column: Ints


def pattern_of(non_zero: Bools) -> Pattern:
    filled = non_zero | np.eye(len(non_zero), dtype=bool)
    for k in range(len(filled)):
        filled[k + 1 :, k + 1 :] |= np.outer(filled[k + 1 :, k], filled[k, k + 1 :])
    row, column = np.nonzero(filled)
    start = np.searchsorted(row, np.arange(len(filled) + 1))
    # Unsigned, so that Numba adds no test for negative indices.
    return Pattern(*(a.astype(np.uint32) for a in (start, np.flatnonzero(row == column), column)))


@inlined
def factor(pattern: Pattern, n: int, matrix: Rows, shift: Lanes, row: Rows) -> None:
    """Replace J by the factors of shift - J, with the pivots inverted. `row` is scratch."""
    start, diagonal, column = pattern
    for i in range(n):
        for p in range(start[i], start[i + 1]):
            row[column[p]] = -matrix[p]
        row[i] += shift
        for p in range(start[i], diagonal[i]):
            k = column[p]
            multiplier = row[k] * matrix[diagonal[k]]
            matrix[p] = multiplier
            for q in range(np.uint32(diagonal[k] + 1), start[k + 1]):
                row[column[q]] -= multiplier * matrix[q]
        matrix[diagonal[i]] = 1.0 / row[i]
        for p in range(np.uint32(diagonal[i] + 1), start[i + 1]):
            matrix[p] = row[column[p]]


@inlined
def forward(pattern: Pattern, factors: Rows, b: Rows, i: int, value: Lanes) -> Lanes:
    """Row i of the forward substitution, for a caller that builds b row by row."""
    for p in range(pattern.start[i], pattern.diagonal[i]):
        value -= factors[p] * b[pattern.column[p]]
    return value


@inlined
def backward(pattern: Pattern, n: int, factors: Rows, b: Rows) -> None:
    start, diagonal, column = pattern
    for i in range(n - 1, -1, -1):
        value = b[i]
        for p in range(np.uint32(diagonal[i] + 1), start[i + 1]):
            value -= factors[p] * b[column[p]]
        b[i] = value * factors[diagonal[i]]
