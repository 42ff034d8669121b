"""Newton's method on lanes, indifferent to the units of states and equations."""

from typing import NamedTuple

from sweep_kernels.arrays import Floats, Ints
from sweep_kernels.simd.codegen import Constants, load_constants
from sweep_kernels.simd.lanes import Lanes, bits, larger, rough_reciprocal, select, smaller, splat
from sweep_kernels.simd.options import WIDTH, inlined, kernel
from sweep_kernels.simd.rows import Rows, call

FAILED, SINGULAR, CONVERGED = 0, 1, 2
STEP_TOLERANCE = 1e-8  # the error that is left after such a step is about its square
ROUNDING = 4e-15  # a residual this small, relative to the flows, cannot be improved
NEGLIGIBLE = 1e-16  # of the largest state


class Linear(NamedTuple):
    """Workspace for m unknowns. Each row of `matrix` is m derivatives, a residual, and a spare."""

    m: int
    x: Rows
    matrix: Rows
    size: Rows
    column_size: Rows
    report: Rows


STEP, RESIDUAL, PIVOT, FLOOR = range(4)  # rows of `report`; FLOOR is set by the caller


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


@inlined
def _eliminate(w: Linear) -> Lanes:
    """Gaussian elimination, pivoting lane by lane. Returns the smallest relative pivot."""
    m, weakest = w.m, splat(1.0)
    for k in range(m):
        top = w.matrix + k * (m + 2)
        for i in range(k + 1, m):
            row = w.matrix + i * (m + 2)
            swap = abs(row[k]) > 4.0 * abs(top[k])
            if bits(swap):
                for j in range(k, m + 2):
                    top[j], row[j] = select(swap, row[j], top[j]), select(swap, top[j], row[j])
        weakest = smaller(weakest, abs(top[k]) * rough_reciprocal(w.column_size[k] + 1e-300))
        inverse = top[k] = 1.0 / top[k]
        for i in range(k + 1, m):
            row = w.matrix + i * (m + 2)
            if bits(~(row[k] == 0.0)):
                multiplier = row[k] * inverse
                for j in range(k + 1, m + 2):
                    row[j] -= multiplier * top[j]
    return weakest


@kernel
def newton_step(w: Linear) -> None:
    """Move x by one step and fill in the report. The spare column is solved for as well."""
    m = w.m
    w.report[RESIDUAL] = _balance(w)
    w.report[PIVOT] = _eliminate(w)
    largest_step, poison = splat(0.0), splat(0.0)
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
        poison += step
    w.report[STEP] = largest_step + 0.0 * poison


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
        for _ in range(40):
            linearise(address, constants.rows, w)
            newton_step(w)
            singular = bits(~(w.report[PIVOT] > 1e-13))
            done = bits((w.report[STEP] < STEP_TOLERANCE) | (w.report[RESIDUAL] < ROUNDING))
            ending = running & (singular | done)
            for lane in range(lanes):
                if ending >> lane & 1:
                    outcome[first + lane] = SINGULAR if singular >> lane & 1 else CONVERGED
                    for i in range(w.m):
                        x[i, first + lane] = w.x[i, lane]
            running &= ~ending
            if not running:
                break
