"""The integration loop. Each lane has its own time and step, and is refilled when it ends.

Every choice is a select or concerns one lane alone, so no sample depends on its neighbours.
"""

import math
from collections.abc import Callable

from sweep_kernels.arrays import Ints
from sweep_kernels.ode import events, peaks
from sweep_kernels.ode.layout import (
    CHECKPOINT,
    END,
    ERROR,
    FRESH,
    LAST_LOG_ERROR,
    LIMIT,
    LOWEST,
    REGROWN,
    RETRIES,
    SAMPLE,
    STEPS,
    STOP,
    TAKEN,
    WORST,
    Control,
    H,
    Problem,
    Samples,
    Work,
)
from sweep_kernels.ode.steppers import stepper, stepper_in_place, unrolled_step
from sweep_kernels.ode.tableaus import METHODS, Explicit
from sweep_kernels.simd.elementary import rough_exp2, rough_log2
from sweep_kernels.simd.lanes import (
    Lanes,
    Mask,
    bits,
    larger,
    lowest_bit,
    rough_reciprocal,
    select,
    smaller,
    splat,
)
from sweep_kernels.simd.options import WIDTH, inlined
from sweep_kernels.simd.rows import Rows, call

_BARE_STEPS = 63
_SMALLEST_ATOL = 1e-280  # clear of subnormal numbers, which are slow


@inlined
def _keep(mask: Mask, count: int, source: Rows, target: Rows) -> None:
    for i in range(count):
        target[i] = select(mask, source[i], target[i])


@inlined
def _refresh(p: Problem, control: Control, s: Samples, w: Work) -> None:
    """Bring the lanes that have just started, or passed a switch, up to date."""
    fresh = w.lane[FRESH] > 0.0
    w.lane[FRESH] = 0.0
    call(p.rates, w.y, p.constants.rows, w.error)
    _keep(fresh, p.n, w.error, w.k)
    if p.observe:
        call(p.observe, w.y, p.constants.rows, w.seen_new)
        _keep(fresh, 2 * p.peaked + p.traced, w.seen_new, w.seen)
    for j in range(p.peaked):
        value = w.seen[2 * j]
        higher = fresh & ((value > w.peak[j]) | ~(value == value))
        w.peak[j] = select(higher, value, w.peak[j])
        w.peak_time[j] = select(higher, w.y[p.n], w.peak_time[j])
    which = bits(fresh)
    while which:
        events.record(p, s, w, lowest_bit(which))
        which &= which - 1
    size, speed = splat(0.0), splat(0.0)
    for i in range(p.n):
        size, speed = larger(abs(w.y[i]), size), larger(abs(w.k[i]), speed)
    span = w.lane[STOP] - w.y[p.n]
    guess = larger(smaller(0.02 * size / speed, 0.01 * span), 1e-10 * span)
    guess = larger(guess, 1e-12 * w.y[p.n])
    first = splat(control.max_step) if control.fixed else smaller(guess, control.max_step)
    w.lane[H] = select(fresh & (w.lane[H] == 0.0), first, w.lane[H])


@inlined
def _watch_trough(p: Problem, control: Control, w: Work) -> None:
    """An infection lost below atol would come back at the wrong time, or never.

    So it is always followed roughly, which is cheap, and a sample in which it does come back is
    marked to be solved again with care.
    """
    level, atol = splat(0.0), w.given_atol[p.infected[0]]
    for i in p.infected:
        level += abs(w.y[i])
    present = select(level > 0.0, level, math.inf)
    for i in p.infected:
        w.atol[i] = smaller(control.trough_rtol * present + _SMALLEST_ATOL, w.given_atol[i])
    lowest = w.lane[LOWEST] = smaller(present, w.lane[LOWEST])
    carried = smaller(atol, control.trough_rtol * lowest) * level
    allowed = control.regrowth * (atol + control.rtol * level) * lowest
    w.lane[REGROWN] = select(carried > allowed, 1.0, 0.0)


@inlined
def _scaled_error(p: Problem, control: Control, w: Work) -> Lanes:
    """The largest error over its tolerance; infinite if anything is not finite."""
    worst, where, poison = splat(0.0), splat(0.0), splat(0.0)
    for i in range(p.n):
        tolerance = w.atol[i] + control.rtol * larger(abs(w.y[i]), abs(w.y_new[i]))
        error = abs(w.error[i]) * rough_reciprocal(tolerance)
        worst, where = larger(error, worst), select(error > worst, i, where)
        poison += w.error[i] + w.y_new[i]
    w.lane[WORST] = where
    return select(abs(poison) < 1e300, worst, math.inf)


@inlined
def _next_step(control: Control, w: Work, error: Lanes, order: int) -> Lanes:
    """A PI controller (Gustafsson 1991), in logarithms so that it needs no power."""
    passed, wanted, taken = error <= 1.0, w.lane[H], w.lane[TAKEN]
    if control.fixed:
        return select(passed, wanted, 0.0)
    log_error = rough_log2(error)
    smooth = (0.2 * w.lane[LAST_LOG_ERROR] - 0.85 * log_error - 0.6) * (1.0 / order)
    change = select(passed, smooth, (-log_error - 1.0) * (1.0 / order))
    h = taken * rough_exp2(larger(smaller(change, 3.0), -2.5))
    cut_short = passed & (taken < wanted)
    remember = passed & ~cut_short
    w.lane[LAST_LOG_ERROR] = select(remember, larger(log_error, -13.0), w.lane[LAST_LOG_ERROR])
    return smaller(select(cut_short, wanted, h), control.max_step)


def _coaster(name: str) -> Callable[[Problem, Control, Work], None]:
    """Fixed steps need no decisions, so most are taken bare. The rest look out for trouble."""
    method = METHODS[name]()
    if not isinstance(method, Explicit) or name != "rk4":
        return inlined(lambda p, control, w: None)
    step = stepper_in_place(method)

    @inlined
    def coast(p: Problem, control: Control, w: Work) -> None:
        if control.fixed and not p.peaked:
            under_way = (w.lane[SAMPLE] >= 0.0) & (w.lane[STEPS] > 0.0)
            for _ in range(_BARE_STEPS):
                moves = under_way & (w.lane[STOP] - w.y[p.n] > 1.5 * control.max_step)
                if not bits(moves):
                    break
                step(p, w, select(moves, control.max_step, 0.0))

    return coast


def driver(name: str, unrolled: bool) -> Callable[[Problem, Control, Samples, Work, Ints], int]:
    method = METHODS[name]()
    step, slopes = (unrolled_step, 1) if unrolled else (stepper(method), method.slopes)
    order, stability = method.error_order, method.stability
    is_explicit, coast = math.isfinite(stability), _coaster(name)

    @inlined
    def attempt(p: Problem, control: Control, w: Work) -> int:
        """Try one step in every lane. Returns, as bits, the lanes that need attention."""
        n, lane = p.n, w.lane
        t, active = w.y[n], lane[SAMPLE] >= 0.0
        h = smaller(lane[H], lane[LIMIT])
        if is_explicit and not control.fixed:
            # At the stability limit a stiff state rings at the size of the tolerance. Shorter
            # steps damp that, so the last few are halved.
            h = select(lane[END] - t < 2.0 * lane[H], smaller(h, 0.45 * lane[H]), h)
        lands = lane[STOP] - t <= h * (1 + 1e-6)
        h = lane[TAKEN] = select(lands, lane[STOP] - t, h)
        step(p, w, h)
        w.y_new[n] = select(lands, lane[STOP], t + h)
        if len(p.infected):
            _watch_trough(p, control, w)
        error = lane[ERROR] = _scaled_error(p, control, w)
        accepted = active & (error <= 1.0)
        h_next = _next_step(control, w, error, order)
        if p.observe:
            call(p.observe, w.y_new, p.constants.rows, w.seen_new)
            lane[LIMIT] = math.inf
            accepted = peaks.track(p, control, w, accepted)
            lane[RETRIES] = select(accepted & (h >= lane[H]), 0.0, lane[RETRIES])
            _keep(accepted, 2 * p.peaked + p.traced, w.seen_new, w.seen)
        _keep(accepted, n + 1, w.y_new, w.y)
        _keep(accepted, n, w.k + (slopes - 1) * n, w.k)
        stalled = ~(h_next > 2e-15 * t + 1e-100)
        lane[H] = select(stalled, 0.0, h_next)
        lane[STEPS] += 1.0
        due = (lane[STEPS] >= lane[CHECKPOINT]) | (lane[REGROWN] > 0.0)
        return bits(active & ((accepted & lands) | stalled | due))

    @inlined
    def integrate(p: Problem, control: Control, s: Samples, w: Work, queue: Ints) -> int:
        """Integrate the samples in `queue`. Returns the number of steps tried by the pack."""
        started = running = passes = 0
        w.lane[SAMPLE] = -1.0
        attention = (1 << WIDTH) - 1
        while True:
            if attention:
                while attention:
                    lane, attention = lowest_bit(attention), attention & (attention - 1)
                    if w.lane[SAMPLE, lane] >= 0:
                        status = events.review(p, control, s, w, lane, slopes, stability)
                        if status == events.RUNNING:
                            continue
                        events.finish(p, s, w, lane, status)
                        running -= 1
                    if started < len(queue):
                        events.start(p, s, w, lane, queue[started])
                        started, running = started + 1, running + 1
                if not running:
                    return passes
                if bits(w.lane[FRESH] > 0.0):
                    _refresh(p, control, s, w)
            coast(p, control, w)
            attention = attempt(p, control, w)
            passes += 1

    return integrate
