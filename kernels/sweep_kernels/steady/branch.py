"""Every equilibrium on the branch that an invading infection opens.

Multiply the invader's new infections by kappa. Where it is absent, equilibria that hold a little
of it branch off at kappa = 1/R. This kernel follows that curve by pseudo-arclength continuation
in (total infection, kappa) until the hosts run out. The model's own equilibria are its crossings
of kappa = 1, so both sides of a backward bifurcation are met in turn, stable or not.

A pass is one Newton step in all lanes. Between passes each lane decides alone what to do next.
"""

import math
from typing import NamedTuple

from sweep_kernels.arrays import Bools, Floats, Ints
from sweep_kernels.simd.codegen import Constants, load_constants
from sweep_kernels.simd.lanes import bits, lowest_bit, select, splat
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
    roots: Floats  # (root, state, sample)
    count: Ints
    complete: Bools  # followed to its end


class Walk(NamedTuple):
    """By lane: the last accepted point, its unit tangent, the roles, and the rows named below."""

    point: Rows
    tangent: Rows
    role: Rows
    lane: Rows


# The extra equation is BY_TOTAL*total + BY_KAPPA*kappa = TARGET. Progress from `point` is
# measured in the same way, with ALONG_TOTAL and ALONG_KAPPA, from ORIGIN.
BY_TOTAL, BY_KAPPA, TARGET, ALONG_TOTAL, ALONG_KAPPA, ORIGIN = range(6)
SAMPLE, MODE, PASSES, MAX_PASSES, TOLERANCE, STRIDE, REACH, SIDE, TRIES = range(6, 15)
GROWTH, LEAST_KAPPA, MOST_TOTAL = range(15, 18)
LANE_ROWS = 18
_ENTERING, _ADVANCING, _LANDING = range(3)
_GOING, _ENDED, _LOST = range(3)


@inlined
def _aim(v: Walk, lane: int, mode: int, by_total: float, by_kappa: float, target: float) -> None:
    v.lane[BY_TOTAL, lane], v.lane[BY_KAPPA, lane] = by_total, by_kappa
    v.lane[TARGET, lane], v.lane[MODE, lane], v.lane[PASSES, lane] = target, mode, 0.0
    v.lane[MAX_PASSES, lane] = 7 if mode == _ADVANCING else 14
    v.lane[TOLERANCE, lane] = STEP_TOLERANCE if mode == _LANDING else 0.02
    v.lane[TRIES, lane] += 1


@inlined
def _enter(b: Branches, w: Linear, v: Walk, lane: int, total: float) -> None:
    n, sample = w.m - 1, int(v.lane[SAMPLE, lane])
    for i in range(n):
        w.x[i, lane] = b.start[i, sample] + total * b.direction[i, sample]
    w.x[n, lane] = 1 / b.reproduction[sample] if b.reproduction[sample] > 0 else 1.0
    w.report[FLOOR, lane] = NEGLIGIBLE * min(total * 1e6, b.scale[sample])
    _aim(v, lane, _ENTERING, 1 / total, 0.0, 1.0)
    v.lane[TOLERANCE, lane] = 1e-5


@inlined
def _advance(w: Linear, v: Walk, lane: int, stride: float) -> int:
    """Predict the next point. What falls does so like 1/x, as susceptibles do, and stays positive."""
    n, total = w.m - 1, 0.0
    if not stride > 1e-9 or v.lane[TRIES, lane] > 500:
        return _LOST
    for i in range(n + 1):
        x, change, role = v.point[i, lane], stride * v.tangent[i, lane], v.role[i, lane]
        new = x * x / (x - change) if change < 0 < x and role != RESIDENT else x + change
        w.x[i, lane] = new
        total += new if role == INVADER else 0.0
    by_total, by_kappa = v.lane[ALONG_TOTAL, lane], v.lane[ALONG_KAPPA, lane]
    _aim(v, lane, _ADVANCING, by_total, by_kappa, by_total * total + by_kappa * w.x[n, lane])
    v.lane[STRIDE, lane] = stride
    return _GOING


@inlined
def _slope(w: Linear, i: int, lane: int) -> float:
    """d x[i] / d TARGET, which the spare column holds."""
    return w.matrix[i * (w.m + 2) + w.m + 1, lane]


@inlined
def _accept(b: Branches, w: Linear, v: Walk, lane: int, total: float, rise: float) -> float:
    """Make x the current point. Returns the next stride, or 0 at the end of the branch."""
    n, sample = w.m - 1, int(v.lane[SAMPLE, lane])
    kappa = w.x[n, lane]
    by_total, by_kappa = rise / total, _slope(w, n, lane) / kappa
    unit = 1 / math.sqrt(by_total**2 + by_kappa**2)
    if v.lane[MODE, lane] == _LANDING:
        unit *= v.lane[SIDE, lane]
    by_total, by_kappa = by_total * unit, by_kappa * unit
    overfull, fastest = False, abs(by_kappa)
    for i in range(n + 1):
        x = v.point[i, lane] = w.x[i, lane]
        change = v.tangent[i, lane] = _slope(w, i, lane) * unit
        if i < n and b.start[i, sample] != 0:
            fastest = max(fastest, abs(change / x))
        elif i < n:
            overfull |= x > kappa * b.ceiling[i, sample]  # kappa itself inflates x
    v.lane[ALONG_TOTAL, lane], v.lane[ALONG_KAPPA, lane] = by_total / total, by_kappa / kappa
    v.lane[ORIGIN, lane] = by_total + by_kappa
    least = v.lane[LEAST_KAPPA, lane] = min(v.lane[LEAST_KAPPA, lane], max(kappa, 1.0))
    most = v.lane[MOST_TOTAL, lane] = max(v.lane[MOST_TOTAL, lane], total)
    spent = overfull or (kappa > 1e3 * least and by_kappa > 0)
    if (kappa > 1 and spent) or not 1e-9 * most < total < 1e18 * b.scale[sample]:
        return 0.0
    growth = v.lane[GROWTH, lane] if v.lane[PASSES, lane] < 5 else 1.0
    v.lane[GROWTH, lane] = 3.0
    if fastest < 0.01 and growth > 1:
        return min(0.5 / fastest, 1e9)
    return min(v.lane[STRIDE, lane] * growth, 6 * max(math.sqrt(kappa), 1))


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
def _decide(b: Branches, w: Linear, v: Walk, lane: int, converged: bool) -> int:
    n, sample, mode = w.m - 1, int(v.lane[SAMPLE, lane]), v.lane[MODE, lane]
    kappa, floor = w.x[n, lane], w.report[FLOOR, lane]
    total = rise = 0.0
    feasible, displaced = kappa > 0, False
    for i in range(n):
        role, negative = v.role[i, lane], w.x[i, lane] < -floor
        if role == INVADER:
            total, rise = total + w.x[i, lane], rise + _slope(w, i, lane)
        displaced |= negative and role == RESIDENT
        feasible &= not negative or role in (OTHER, RESIDENT)
    sound = converged and feasible and total > 0
    by_total, by_kappa = v.lane[ALONG_TOTAL, lane], v.lane[ALONG_KAPPA, lane]
    progress = by_total * total + by_kappa * kappa - v.lane[ORIGIN, lane]
    share = 1.0 if sound and progress > 0 else 0.3
    if mode == _ENTERING:
        outcome, shrink = _after_entering(b, w, v, lane, sound)
        if outcome != _GOING or v.lane[TRIES, lane] > 8:
            return _LOST if outcome == _GOING else outcome
        if shrink:
            _enter(b, w, v, lane, shrink / v.lane[BY_TOTAL, lane])
            return _GOING
        share, v.lane[SIDE, lane] = 1.0, 1.0 if kappa > 1 else -1.0
    elif mode == _LANDING:
        onward = (by_total * rise + by_kappa) * v.lane[SIDE, lane] < 0
        if sound and onward and -1e-7 < progress < v.lane[REACH, lane] + 1e-7:
            if b.count[sample] == MAX_ROOTS:
                return _LOST
            for i in range(n):
                b.roots[b.count[sample], i, sample] = w.x[i, lane]
            b.count[sample] += not displaced
            share, v.lane[SIDE, lane], w.x[n, lane] = 1.0, -v.lane[SIDE, lane], 1.0
        else:
            share = 0.4
    elif share == 1:
        before, after = v.point[n, lane] - 1, kappa - 1
        share = _inspect_stride(w, v, lane, progress)
        if share == 1 and after * v.lane[SIDE, lane] < 0:
            part = before / (before - after)
            for i in range(n + 1):
                w.x[i, lane] = v.point[i, lane] + part * (w.x[i, lane] - v.point[i, lane])
            v.lane[REACH, lane] = progress
            _aim(v, lane, _LANDING, 0.0, 1.0, 1.0)
            share = 0.5 if before == 0 else 0.0
    if share == 0:
        return _GOING
    stride = share * v.lane[STRIDE, lane] if share < 1 else _accept(b, w, v, lane, total, rise)
    if stride == 0 or (share == 1 and displaced):
        return _ENDED
    if share < 1:
        v.lane[GROWTH, lane] = 1.0
    outcome = _advance(w, v, lane, stride)
    hosts_ran_out = converged and not feasible and v.point[n, lane] > 1
    return _ENDED if outcome == _LOST and hosts_ran_out else outcome


@inlined
def _constrain(w: Linear, v: Walk, any_frozen: bool) -> None:
    """Add the extra equation, and hold at zero the strains that take no part."""
    n, width = w.m - 1, w.m + 2
    last, total = w.matrix + n * width, splat(0.0)
    for i in range(n):
        invades = v.role[i] == INVADER
        last[i] = select(invades, v.lane[BY_TOTAL], 0.0)
        total += select(invades, w.x[i], 0.0)
        if any_frozen:
            frozen, row = v.role[i] == FROZEN, w.matrix + i * width
            for j in range(width):
                row[j] = select(frozen, 1.0 if j == i else 0.0, row[j])
    last[n], last[n + 2] = v.lane[BY_KAPPA], 1.0
    last[n + 1] = v.lane[BY_TOTAL] * total + v.lane[BY_KAPPA] * w.x[n] - v.lane[TARGET]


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
            if started < len(b.count):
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
