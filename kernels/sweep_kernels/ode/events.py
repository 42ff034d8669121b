"""What happens to one lane now and then: it starts, reaches a stop, is checked, or ends."""

import math

from sweep_kernels.ode.layout import (
    CHECKPOINT,
    ERROR,
    FRESH,
    HANDED_OVER,
    LAST_LOG_ERROR,
    LIMIT,
    RETRIES,
    SAMPLE,
    STEPS,
    STOP,
    SWITCH,
    TAKEN,
    Control,
    H,
    Problem,
    Samples,
    Work,
)
from sweep_kernels.simd.codegen import load_constants
from sweep_kernels.simd.options import inlined
from sweep_kernels.status import Status

RUNNING = 0
_CHECK_EVERY = 24


@inlined
def _enter_segment(p: Problem, s: Samples, w: Work, lane: int, sample: int) -> None:
    """Conditions on time read the clock, which stands mid-way between two switches."""
    t, k = w.y[p.n, lane], 0
    while s.switches[k, sample] <= t:
        k += 1
    end = min(s.switches[k, sample], s.t_end[sample])
    w.lane[SWITCH, lane] = end
    p.constants.rows[0, lane] = t + 0.5 * (end - t)
    w.lane[FRESH, lane] = 1.0


@inlined
def start(p: Problem, s: Samples, w: Work, lane: int, sample: int) -> None:
    load_constants(p.constants, lane, sample)
    for i in range(p.n):
        w.y[i, lane] = s.y[i, sample]
        w.atol[i, lane] = w.given_atol[i, lane] = s.atol[i, sample]
    for j in range(p.peaked):
        w.peak[j, lane], w.peak_time[j, lane] = s.peak[j, sample], s.peak_time[j, sample]
    w.y[p.n, lane] = s.t[sample]
    w.lane[SAMPLE, lane], w.lane[H, lane] = sample, s.h[sample]
    w.lane[STEPS, lane] = w.lane[RETRIES, lane] = 0.0
    w.lane[CHECKPOINT, lane], w.lane[LIMIT, lane] = _CHECK_EVERY, math.inf
    w.lane[LAST_LOG_ERROR, lane] = -4.0
    _enter_segment(p, s, w, lane, sample)


@inlined
def record(p: Problem, s: Samples, w: Work, lane: int) -> None:
    """Note the trajectory if its time has come, and aim at the next stop."""
    sample = int(w.lane[SAMPLE, lane])
    k = s.next_time[sample]
    while k < len(s.times) and s.times[k] <= w.y[p.n, lane]:
        for j in range(p.traced):
            s.trace[j, k, sample] = w.seen[2 * p.peaked + j, lane]
        k += 1
    s.next_time[sample] = k
    w.lane[STOP, lane] = min(w.lane[SWITCH, lane], s.times[k] if k < len(s.times) else math.inf)


@inlined
def _stiffness(p: Problem, control: Control, w: Work, lane: int, slopes: int) -> float:
    """h times the fastest rate, from the two slopes at the step's end (Hairer and Wanner)."""
    by_slope = by_state = 0.0
    for i in range(p.n):
        weight = 1.0 / (w.atol[i, lane] + control.rtol * abs(w.y_new[i, lane]))
        last = (slopes - 1) * p.n + i
        by_slope = max(by_slope, weight * abs(w.k[last, lane] - w.k[last - p.n, lane]))
        by_state = max(by_state, weight * abs(w.y_new[i, lane] - w.y_stage[i, lane]))
    return w.lane[TAKEN, lane] * by_slope / by_state


@inlined
def _cause_of_stall(p: Problem, control: Control, s: Samples, w: Work, lane: int) -> int:
    sample, now, at_first = int(w.lane[SAMPLE, lane]), 0.0, 0.0
    for i in range(p.n):
        now, at_first = max(now, abs(w.y[i, lane])), max(at_first, abs(s.y[i, sample]))
    if now > 1e6 * at_first > 0 or now > 1e100:
        return Status.BLOW_UP.value
    if not w.lane[ERROR, lane] < math.inf:
        return Status.NOT_FINITE.value
    return Status.FIXED_STEP_TOO_LARGE.value if control.fixed else Status.STEP_TOO_SMALL.value


@inlined
def review(
    p: Problem, control: Control, s: Samples, w: Work, lane: int, slopes: int, stability: float
) -> int:
    """Decide how a lane that has raised an event goes on. Returns its status, or RUNNING."""
    sample, t = int(w.lane[SAMPLE, lane]), w.y[p.n, lane]
    if w.lane[H, lane] == 0.0:
        cause = _cause_of_stall(p, control, s, w, lane)
        retry = cause == Status.STEP_TOO_SMALL.value and control.stiff_beyond < math.inf
        return HANDED_OVER if retry else cause
    if t >= w.lane[STOP, lane]:
        record(p, s, w, lane)
        if t >= s.t_end[sample]:
            return Status.OK.value
        if t >= w.lane[SWITCH, lane]:
            _enter_segment(p, s, w, lane, sample)
    steps = w.lane[STEPS, lane]
    if steps >= w.lane[CHECKPOINT, lane]:
        out_of_steps = steps >= control.max_steps
        to_go = (s.t_end[sample] - t) / w.lane[H, lane] - (len(s.times) - s.next_time[sample])
        if to_go > control.stiff_beyond and (
            out_of_steps or _stiffness(p, control, w, lane, slopes) > 0.7 * stability
        ):
            return HANDED_OVER
        if out_of_steps:
            return Status.TOO_MANY_STEPS.value
        pause = math.inf if control.stiff_beyond == math.inf else _CHECK_EVERY + steps // 4
        w.lane[CHECKPOINT, lane] = min(steps + pause, control.max_steps)
    return RUNNING


@inlined
def finish(p: Problem, s: Samples, w: Work, lane: int, status: int) -> None:
    sample = int(w.lane[SAMPLE, lane])
    for i in range(p.n):
        s.y[i, sample] = w.y[i, lane]
    for j in range(p.peaked):
        s.peak[j, sample], s.peak_time[j, sample] = w.peak[j, lane], w.peak_time[j, lane]
    s.t[sample], s.h[sample], s.status[sample] = w.y[p.n, lane], w.lane[H, lane], status
    w.lane[SAMPLE, lane] = -1.0
