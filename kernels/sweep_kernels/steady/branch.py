"""Every equilibrium on the branch that an invading infection opens.

Multiply the invader's new infections by kappa. Where it is absent, equilibria that hold a little
of it branch off at kappa = 1/R. This kernel follows that curve by pseudo-arclength continuation
until the hosts run out. The model's own equilibria are its crossings
of kappa = 1, so both sides of a backward bifurcation are met in turn, stable or not.

A pass is one Newton step in all lanes. Between passes each lane decides alone what to do next.
"""

import math
from typing import NamedTuple

from sweep_kernels.arrays import Bools, Floats, Ints
from sweep_kernels.simd.codegen import Constants, load_constants
from sweep_kernels.simd.lanes import bits, lowest_bit, select
from sweep_kernels.simd.options import WIDTH, inlined
from sweep_kernels.simd.rows import Rows
from sweep_kernels.steady.newton import (
    FLOOR,
    NEGLIGIBLE,
    RESIDUAL,
    ROUNDING,
    STEP,
    STEP_TOLERANCE,
    Linear,
    linearise,
    newton_step,
)

MAX_ROOTS = 7
AT_THRESHOLD = 1e-13  # R this near to 1 cannot be told from it
OTHER, SUSCEPTIBLE, RESIDENT, INVADER, FROZEN = range(5)  # a state's role in one sample


class Branches(NamedTuple):
    start: Floats
    direction: Floats  # sums to 1 over the invader's states
    reproduction: Floats
    scale: Floats
    role: Ints
    ceiling: Floats  # by state: a level that no equilibrium can reach
    longest_stride: float
    roots: Floats  # (root, state, sample)
    found: Ints
    complete: Bools  # followed to its end


class Walk(NamedTuple):
    """By lane: the last accepted point, its unit tangent, and what else is named below."""

    point: Rows
    tangent: Rows
    normal: Rows  # progress from `point` is normal·x - ORIGIN; the extra equation fixes it
    guess: Rows
    role: Rows
    lane: Rows


SAMPLE, MODE, ORIGIN, TARGET, PASSES, MAX_PASSES, TOLERANCE, STRIDE, GROWTH, REACH = range(10)
SIDE, TRIES, LEAST_KAPPA, MOST_TOTAL, TOTAL, TOO_LITTLE = range(10, 16)
LANE_ROWS = 16
_ENTERING, _ADVANCING, _LANDING = range(3)
_GOING, _ENDED, _LOST = range(3)


@inlined
def _aim(v: Walk, lane: int, mode: int, target: float, tolerance: float) -> None:
    v.lane[MODE, lane], v.lane[TARGET, lane], v.lane[TOLERANCE, lane] = mode, target, tolerance
    v.lane[PASSES, lane], v.lane[MAX_PASSES, lane] = 0.0, 7 if mode == _ADVANCING else 14
    v.lane[TRIES, lane] += 1


@inlined
def _enter(b: Branches, w: Linear, v: Walk, lane: int, total: float) -> None:
    n, sample = w.m - 1, int(v.lane[SAMPLE, lane])
    for i in range(n):
        w.x[i, lane] = b.start[i, sample] + total * b.direction[i, sample]
        v.normal[i, lane] = (v.role[i, lane] == INVADER) / total
    w.x[n, lane] = 1 / b.reproduction[sample] if b.reproduction[sample] > 0 else 1.0
    w.report[FLOOR, lane] = NEGLIGIBLE * min(total * 1e6, b.scale[sample])
    v.normal[n, lane], v.lane[TOO_LITTLE, lane], v.lane[TOTAL, lane] = 0.0, 0.0, total
    _aim(v, lane, _ENTERING, 1.0, 1e-5)


@inlined
def _advance(w: Linear, v: Walk, lane: int, stride: float) -> int:
    """Predict the next point. What falls does so like 1/x, as susceptibles do."""
    total = target = 0.0
    if not stride > 1e-9 or v.lane[TRIES, lane] > 500:
        return _LOST
    for i in range(w.m):
        x, change, role = v.point[i, lane], stride * v.tangent[i, lane], v.role[i, lane]
        new = x * x / (x - change) if change < 0 < x and role != RESIDENT else x + change
        w.x[i, lane] = v.guess[i, lane] = new
        total, target = total + new * (role == INVADER), target + new * v.normal[i, lane]
    _aim(v, lane, _ADVANCING, target, 0.02 if v.point[w.m - 1, lane] < 5 else 0.2)
    # No infection at all solves the equations for any kappa, and can draw Newton's method in.
    v.lane[STRIDE, lane], v.lane[TOO_LITTLE, lane] = stride, 0.1 * min(total, v.lane[TOTAL, lane])
    return _GOING


@inlined
def _slope(w: Linear, i: int, lane: int) -> float:
    """d x[i] / d TARGET, which the spare column holds."""
    return w.matrix[i * (w.m + 2) + w.m + 1, lane]


@inlined
def _turn(w: Linear, v: Walk, lane: int, total: float) -> None:
    """Make x the current point. Length is relative change in infection, susceptibles and kappa."""
    rise = length = origin = 0.0
    for i in range(w.m):
        x = v.point[i, lane] = w.x[i, lane]
        counts = i == w.m - 1 or (v.role[i, lane] == SUSCEPTIBLE and x > 1e-9 * total)
        per_unit = 1 / x if counts else 0.0
        relative = _slope(w, i, lane) * per_unit
        v.normal[i, lane], length = relative * per_unit, length + relative**2
        rise += _slope(w, i, lane) * (v.role[i, lane] == INVADER)
    unit = 1 / math.sqrt(length + (rise / total) ** 2)
    unit *= v.lane[SIDE, lane] if v.lane[MODE, lane] == _LANDING else 1.0
    by_total = rise / total**2
    for i in range(w.m):
        v.tangent[i, lane] = unit * _slope(w, i, lane)
        v.normal[i, lane] = unit * (by_total if v.role[i, lane] == INVADER else v.normal[i, lane])
        origin += v.normal[i, lane] * w.x[i, lane]
    v.lane[ORIGIN, lane], v.lane[TOTAL, lane] = origin, total


@inlined
def _next_stride(b: Branches, w: Linear, v: Walk, lane: int) -> float:
    """0 at the end of the branch."""
    n, sample, total = w.m - 1, int(v.lane[SAMPLE, lane]), v.lane[TOTAL, lane]
    kappa, overfull = w.x[n, lane], False
    fastest = abs(v.tangent[n, lane] / kappa)
    for i in range(n):
        if b.start[i, sample] != 0:
            fastest = max(fastest, abs(v.tangent[i, lane] / w.x[i, lane]))
        else:
            overfull |= w.x[i, lane] > kappa * b.ceiling[i, sample]  # kappa itself inflates x
    least = v.lane[LEAST_KAPPA, lane] = min(v.lane[LEAST_KAPPA, lane], max(kappa, 1.0))
    most = v.lane[MOST_TOTAL, lane] = max(v.lane[MOST_TOTAL, lane], total)
    spent = overfull or (kappa > 1e3 * least and v.tangent[n, lane] > 0)
    if (kappa > 1 and spent) or not 1e-9 * most < total < 1e18 * b.scale[sample]:
        return 0.0
    growth = v.lane[GROWTH, lane] if v.lane[PASSES, lane] < 5 else 1.0
    v.lane[GROWTH, lane] = 3.0
    if fastest < 0.01 and growth > 1:
        return min(0.5 / fastest, 1e9)
    return min(v.lane[STRIDE, lane] * growth, b.longest_stride * max(math.sqrt(kappa), 1))


@inlined
def _safe_share(before: float, after: float, slope_before: float, slope_after: float) -> float:
    """1 if kappa - 1 cannot have hidden roots between these ends; else the share to retry with."""
    change, nearest = after - before, min(abs(before), abs(after))
    mismatch = abs(change - 0.5 * (slope_before + slope_after))
    monotone = slope_before * change > 0 and slope_after * change > 0
    allowed = 0.3 * nearest * (before * after > 0) + 0.2 * abs(change) * monotone + 1e-14
    if mismatch > allowed:
        return 0.4
    if slope_before * slope_after < 0 and slope_before * before < 0:
        share = slope_before / (slope_before - slope_after)
        if before * after <= 0 or nearest < 2 * abs(slope_after * share):
            return min(max(share, 0.1), 0.9)
    return 1.0


@inlined
def _inspect_stride(w: Linear, v: Walk, lane: int, progress: float) -> float:
    """A stride is safe if kappa is smooth over it on a linear or on a logarithmic scale."""
    n = w.m - 1
    a, b, slope_a, slope_b = v.point[n, lane], w.x[n, lane], v.tangent[n, lane], _slope(w, n, lane)
    if progress < 1e-7 or _safe_share(a - 1, b - 1, progress * slope_a, progress * slope_b) == 1:
        return 1.0
    span = math.log1p(progress)
    slope_a, slope_b = span * slope_a / a, span * (1 + progress) * slope_b / b
    return _safe_share(math.log(a), math.log(b), slope_a, slope_b)


@inlined
def _after_entering(b: Branches, w: Linear, v: Walk, lane: int, sound: bool) -> tuple[int, float]:
    """Go on, or try again with less infection if this is already past a bend or a root."""
    reproduction, kappa = b.reproduction[int(v.lane[SAMPLE, lane])], w.x[w.m - 1, lane]
    if reproduction == 0:
        return (_GOING if sound else _ENDED), 0.0
    if sound and abs(reproduction - 1) > AT_THRESHOLD and (kappa > 1) != (reproduction < 1):
        return _GOING, 0.1 * (1 - reproduction) / (1 - kappa * reproduction)
    bent = abs(kappa * reproduction - 1) > 1e-3 and v.lane[TRIES, lane] < 4
    return _GOING, 1e-4 if bent or not sound else 0.0


@inlined
def _survey(w: Linear, v: Walk, lane: int) -> tuple[float, float, bool, bool, bool]:
    """Of x: its infection and progress; if it is feasible, has lost a resident, or has jumped."""
    n, floor = w.m - 1, w.report[FLOOR, lane]
    total, progress = 0.0, v.normal[n, lane] * w.x[n, lane] - v.lane[ORIGIN, lane]
    feasible, displaced, jumped = w.x[n, lane] > 0, False, False
    for i in range(n):
        x, role, guess = w.x[i, lane], v.role[i, lane], v.guess[i, lane]
        total, progress = total + x * (role == INVADER), progress + x * v.normal[i, lane]
        displaced |= x < -floor and role == RESIDENT
        feasible &= x >= -floor or role in (OTHER, RESIDENT)
        jumped |= role == SUSCEPTIBLE and guess > floor and not 0.2 * guess < x < 5 * guess
    return total, progress, feasible, displaced, jumped and v.point[n, lane] < 10


@inlined
def _keep_root(b: Branches, w: Linear, v: Walk, lane: int, progress: float, counts: bool) -> bool:
    """Record x if it is the crossing that was aimed at."""
    sample, onward = int(v.lane[SAMPLE, lane]), 0.0
    for i in range(w.m):
        onward += v.normal[i, lane] * _slope(w, i, lane)
    inside = -1e-7 < progress < v.lane[REACH, lane] + 1e-7
    if not inside or onward * v.lane[SIDE, lane] >= 0 or b.found[sample] == MAX_ROOTS:
        return False
    for i in range(w.m - 1):
        b.roots[b.found[sample], i, sample] = w.x[i, lane]
    b.found[sample] += counts
    v.lane[SIDE, lane], w.x[w.m - 1, lane] = -v.lane[SIDE, lane], 1.0
    return True


@inlined
def _decide(b: Branches, w: Linear, v: Walk, lane: int, converged: bool) -> int:
    """`share` is 1 to accept x, or else the part of the stride to try again with."""
    n, mode = w.m - 1, v.lane[MODE, lane]
    before, after = v.point[n, lane] - 1, w.x[n, lane] - 1
    total, progress, feasible, displaced, jumped = _survey(w, v, lane)
    sound = converged and feasible and total > v.lane[TOO_LITTLE, lane]
    if mode == _ENTERING:
        outcome, shrink = _after_entering(b, w, v, lane, sound)
        if outcome != _GOING or v.lane[TRIES, lane] > 8:
            return _LOST if outcome == _GOING else outcome
        if shrink:
            _enter(b, w, v, lane, shrink * v.lane[TOTAL, lane])
            return _GOING
        share, v.lane[SIDE, lane] = 1.0, 1.0 if after > 0 else -1.0
    elif mode == _LANDING:
        share = 1.0 if sound and _keep_root(b, w, v, lane, progress, not displaced) else 0.4
    else:
        share = (
            _inspect_stride(w, v, lane, progress) if sound and progress > 0 and not jumped else 0.3
        )
        if share == 1 and after * v.lane[SIDE, lane] < 0:
            if before != 0:
                for i in range(n + 1):
                    w.x[i, lane] += after / (after - before) * (v.point[i, lane] - w.x[i, lane])
                v.lane[REACH, lane] = progress
                _aim(v, lane, _LANDING, 1.0, STEP_TOLERANCE)
                return _GOING
            share = 0.5
    if share == 1:
        _turn(w, v, lane, total)
        stride = _next_stride(b, w, v, lane)
        return _ENDED if stride == 0 or displaced else _advance(w, v, lane, stride)
    v.lane[GROWTH, lane] = 1.0
    outcome = _advance(w, v, lane, share * v.lane[STRIDE, lane])
    hosts_ran_out = converged and not feasible and before > 0
    return _ENDED if outcome == _LOST and hosts_ran_out else outcome


@inlined
def _constrain(w: Linear, v: Walk, any_frozen: bool) -> None:
    """Add the extra equation, and hold at zero the strains that take no part."""
    n, width, landing = w.m - 1, w.m + 2, v.lane[MODE] == _LANDING
    last, residual = w.matrix + n * width, -v.lane[TARGET]
    for i in range(w.m):
        last[i] = select(landing, 1.0 if i == n else 0.0, v.normal[i])
        residual += last[i] * w.x[i]
        if any_frozen and i < n:
            frozen, row = v.role[i] == FROZEN, w.matrix + i * width
            for j in range(width):
                row[j] = select(frozen, 1.0 if j == i else 0.0, row[j])
    last[n + 1], last[n + 2] = residual, 1.0


@inlined
def _begin(constants: Constants, b: Branches, w: Linear, v: Walk, lane: int, sample: int) -> None:
    load_constants(constants, lane, sample)
    for i in range(w.m - 1):
        v.role[i, lane] = b.role[i, sample]
    v.lane[SAMPLE, lane], v.lane[TRIES, lane], v.lane[STRIDE, lane] = sample, 0.0, 2.0
    v.lane[LEAST_KAPPA, lane], v.lane[MOST_TOTAL, lane], v.lane[GROWTH, lane] = math.inf, 0.0, 3.0
    _enter(b, w, v, lane, b.scale[sample] * (1e-10 if b.reproduction[sample] > 0 else 1e-7))


@inlined
def follow(
    address: int, constants: Constants, b: Branches, w: Linear, v: Walk, any_frozen: bool
) -> int:
    """Follow the branch of every sample. Returns the number of passes."""
    started = running = passes = converged = 0
    v.lane[SAMPLE] = -1.0
    attention = (1 << WIDTH) - 1
    while True:
        while attention:
            lane, attention = lowest_bit(attention), attention & (attention - 1)
            if v.lane[SAMPLE, lane] >= 0:
                outcome = _decide(b, w, v, lane, converged >> lane & 1 == 1)
                if outcome == _GOING:
                    continue
                b.complete[int(v.lane[SAMPLE, lane])] = outcome == _ENDED
                v.lane[SAMPLE, lane], running = -1.0, running - 1
            if started < len(b.found):
                _begin(constants, b, w, v, lane, started)
                started, running = started + 1, running + 1
        if not running:
            return passes
        linearise(address, constants.rows, w)
        _constrain(w, v, any_frozen)
        newton_step(w)
        passes += 1
        v.lane[PASSES] += 1.0
        # The nearer kappa is to 1, the better it must be known to tell which side it is on.
        step, gap = w.report[STEP], abs(w.x[w.m - 1] - 1.0)
        small = (step < v.lane[TOLERANCE]) & (step < 0.1 * gap + STEP_TOLERANCE)
        good = small | ((w.report[RESIDUAL] < ROUNDING) & (step < 0.5))
        stuck = (v.lane[PASSES] >= v.lane[MAX_PASSES]) | ~(step == step)
        converged, attention = bits(good), bits((good | stuck) & (v.lane[SAMPLE] >= 0.0))
