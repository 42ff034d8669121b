"""What happens to one lane now and then: it starts, reaches a stop, is checked, or ends."""

import math

from sweep_kernels.ode.layout import (
    CHECKPOINT,
    END,
    ERROR,
    FRESH,
    HANDED_OVER,
    LAST_LOG_ERROR,
    LIMIT,
    LOWEST,
    REGROWN,
    RETRIES,
    SAMPLE,
    STEPS,
    STOP,
    SWITCH,
    TAKEN,
    TROUGH_TOO_ROUGH,
    WORST,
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
_CHECK_EVERY = 16
CALM = 1000.0  # (h * rate)^5 over the error of a stiff step, as measured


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
    w.y[p.n, lane], w.lane[END, lane] = s.t[sample], s.t_end[sample]
    w.lane[SAMPLE, lane], w.lane[H, lane] = sample, s.h[sample]
    w.lane[STEPS, lane] = w.lane[RETRIES, lane] = 0.0
    w.lane[CHECKPOINT, lane], w.lane[LIMIT, lane] = _CHECK_EVERY, math.inf
    w.lane[LAST_LOG_ERROR, lane], w.lane[LOWEST, lane] = -4.0, s.lowest[sample]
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
def _is_stiff(p: Problem, control: Control, w: Work, lane: int, last: int, bound: float) -> bool:
    """Whether stability holds the step back, judged by the state with the largest error.

    The two slopes at the end of the step give that state's rate (Hairer and Wanner, IV.2).
    """
    i = int(w.lane[WORST, lane])
    by_slope = abs(w.k[last * p.n + i, lane] - w.k[(last - 1) * p.n + i, lane])
    return w.lane[TAKEN, lane] * by_slope > 0.7 * bound * abs(w.y_new[i, lane] - w.y_stage[i, lane])


@inlined
def _is_calm(p: Problem, control: Control, w: Work, lane: int) -> bool:
    """Whether the states change slowly enough for stiff steps to pay for themselves."""
    for i in range(p.n):
        size = abs(w.y[i, lane])
        tolerance = w.atol[i, lane] + control.rtol * size
        change = max(w.lane[H, lane] * abs(w.k[i, lane]) - 10 * tolerance, 0.0)
        if (control.stiff_cost * change / (size + tolerance)) ** 5 * size > CALM * tolerance:
            return False
    return True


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
    if w.lane[REGROWN, lane]:
        return TROUGH_TOO_ROUGH
    if w.lane[H, lane] == 0.0:
        cause = _cause_of_stall(p, control, s, w, lane)
        retry = cause == Status.STEP_TOO_SMALL.value and control.stiff_cost > 0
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
        saving = to_go / control.stiff_cost if control.stiff_cost else 0.0
        stiff = saving > 15 and _is_stiff(p, control, w, lane, slopes - 1, stability)
        if (stiff and (saving > 1000 or _is_calm(p, control, w, lane))) or (
            out_of_steps and saving
        ):
            return HANDED_OVER
        if out_of_steps:
            return Status.TOO_MANY_STEPS.value
        pause = _CHECK_EVERY + steps // 16 if saving > 15 else 8 * _CHECK_EVERY + steps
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
    s.lowest[sample], w.lane[SAMPLE, lane] = w.lane[LOWEST, lane], -1.0
