"""Newton's method on lanes, indifferent to the units of states and equations."""

from typing import NamedTuple

from sweep_kernels.arrays import Floats, Ints
from sweep_kernels.simd.codegen import Constants, load_constants
from sweep_kernels.simd.lanes import Lanes, bits, larger, rough_reciprocal, select, splat
from sweep_kernels.simd.options import WIDTH, inlined, kernel
from sweep_kernels.simd.rows import Rows, call

FAILED, SINGULAR, CONVERGED = 0, 1, 2  # SINGULAR is a root too, but may be one of a continuum
STEP_TOLERANCE = 1e-8  # the error that is left after such a step is about its square
ROUNDING = 4e-15  # a residual this small, relative to the flows, cannot be improved
NEGLIGIBLE = 1e-16  # of the largest state
_SINGULAR_FROM = 1e13  # a pivot this many times below its column is what rounding leaves of 0
_MOST_STEPS = 40  # beside a double root a step only halves the error, and 2^-40 is enough
_WORTH_SWAPPING = 4.0  # threshold pivoting: most rows then stay put in all lanes


class Linear(NamedTuple):
    """Workspace for m unknowns. Each row of `matrix` is m derivatives, a residual, and a spare."""

    m: int
    x: Rows
    matrix: Rows
    size: Rows
    column_size: Rows
    report: Rows


# Rows of `report`, all relative: the step, the residual, and one over the smallest pivot. The
# caller sets FLOOR, the size below which a state counts as 0.
STEP, RESIDUAL, WEAKNESS, FLOOR = range(4)


def workspace(m: int) -> Linear:
    return Linear(m, Rows(m), Rows(m * (m + 2)), Rows(m), Rows(m), Rows(4))


@inlined
def linearise(address: int, constants: Rows, w: Linear) -> None:
    for k in range(w.m * (w.m + 2)):
        w.matrix[k] = 0.0
    call(address, w.x, constants, w.matrix)


@inlined
def _balance(w: Linear) -> Lanes:
    """Divide each equation by its largest flow. Returns the largest residual."""
    m, residual = w.m, splat(0.0)
    for j in range(m):
        w.size[j], w.column_size[j] = abs(w.x[j]) + w.report[FLOOR], 0.0
    for i in range(m):
        row, flow = w.matrix + i * (m + 2), splat(1e-300)
        for j in range(m):
            flow = larger(abs(row[j]) * w.size[j], flow)
        scale = rough_reciprocal(flow)
        for j in range(m):
            row[j] *= scale
            w.column_size[j] = larger(abs(row[j]), w.column_size[j])
        row[m], row[m + 1] = row[m] * scale, row[m + 1] * scale
        residual += abs(row[m])
    return residual * (1.0 / m)


@kernel
def eliminate(matrix: Rows, m: int, width: int) -> None:
    """Gaussian elimination of m rows, pivoting lane by lane. The pivots are left inverted."""
    for k in range(m):
        top = matrix + k * width
        for i in range(k + 1, m):
            row = matrix + i * width
            swap = abs(row[k]) > _WORTH_SWAPPING * abs(top[k])
            if bits(swap):
                for j in range(k, width):
                    top[j], row[j] = select(swap, row[j], top[j]), select(swap, top[j], row[j])
        inverse = top[k] = 1.0 / top[k]
        for i in range(k + 1, m):
            row = matrix + i * width
            if bits(~(row[k] == 0.0)):
                multiplier = row[k] * inverse
                for j in range(k + 1, width):
                    row[j] -= multiplier * top[j]


@kernel
def newton_step(w: Linear) -> None:
    """Move x by one step and fill in the report. The spare column is solved for as well."""
    m = w.m
    w.report[RESIDUAL] = _balance(w)
    eliminate(w.matrix, m, m + 2)
    largest_step, weakness, poison = splat(0.0), splat(0.0), splat(0.0)
    for i in range(m - 1, -1, -1):
        row = w.matrix + i * (m + 2)
        step, spare = row[m], row[m + 1]
        for j in range(i + 1, m):
            step -= row[j] * w.matrix[j * (m + 2) + m]
            spare -= row[j] * w.matrix[j * (m + 2) + m + 1]
        step = row[m] = step * row[i]
        row[m + 1] = spare * row[i]
        w.x[i] -= step
        largest_step = larger(abs(step) * rough_reciprocal(w.size[i]), largest_step)
        weakness = larger(abs(row[i]) * w.column_size[i], weakness)
        poison += step
    w.report[STEP], w.report[WEAKNESS] = largest_step + 0.0 * poison, weakness + 0.0 * poison


@inlined
def polish(
    address: int, constants: Constants, w: Linear, x: Floats, scale: Floats, outcome: Ints
) -> None:
    """Iterate from each column of x, in place."""
    count = x.shape[1]
    for first in range(0, count, WIDTH):
        lanes = min(WIDTH, count - first)
        for lane in range(lanes):
            load_constants(constants, lane, first + lane)
            w.report[FLOOR, lane] = NEGLIGIBLE * scale[first + lane]
            for i in range(w.m):
                w.x[i, lane] = x[i, first + lane]
        running = (1 << lanes) - 1
        for _ in range(_MOST_STEPS):
            linearise(address, constants.rows, w)
            newton_step(w)
            singular = bits(~(w.report[WEAKNESS] < _SINGULAR_FROM))
            done = bits((w.report[STEP] < STEP_TOLERANCE) | (w.report[RESIDUAL] < ROUNDING))
            ending = running & (singular | done)
            for lane in range(lanes):
                if ending >> lane & 1:
                    outcome[first + lane] = (done >> lane & 1) * (
                        SINGULAR if singular >> lane & 1 else CONVERGED
                    )
                    for i in range(w.m):
                        x[i, first + lane] = w.x[i, lane]
            running &= ~ending
            if not running:
                break
