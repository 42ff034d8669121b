"""What is read from an accepted step: crossings, peaks, trajectories and least values."""

import math
from collections.abc import Callable

from sweep_kernels.ode.dense import Interpolate, searcher
from sweep_kernels.ode.layout import STOPPED, Control, Problem, Samples, Work
from sweep_kernels.ode.stops import instant
from sweep_kernels.simd.lanes import (
    Lanes,
    Mask,
    bits,
    larger,
    lowest_bit,
    read_window,
    select,
    smaller,
    splat,
    write_window,
)
from sweep_kernels.simd.options import WIDTH, inlined
from sweep_kernels.simd.rows import call, keep

_JUMP_ERROR = 100.0  # a step across a jump can be this much worse than its error estimate
_FLAT_TOP = 4.0  # times rtol: a peak that bends by less is found well enough by a parabola
_FIXED_RTOL = 1e-9  # stands for rtol where steps are fixed
_AT_THE_END = 0.99  # of a step: an excursion that turns later than this is the next step's


@inlined
def look_ahead(p: Problem, w: Work, error: Lanes) -> Lanes:
    """Observe at y_new. Returns the step's error, allowing for any jump in the rates within it."""
    seen, t = w.observers, w.step.y[p.n]
    call(p.watch.observe, w.step.y_new, p.constants.rows, seen.seen_new)
    across = select(w.step.h[0] > instant(w, t), _JUMP_ERROR, 0.0) * error
    for j in range(p.watch.triggers, p.watch.jumps):
        error = select(_changes_sign(w, j) & (error < math.inf), across, error)
    return error


@inlined
def _changes_sign(w: Work, j: int) -> Mask:
    before, after = w.observers.seen[2 * j], w.observers.seen_new[2 * j]
    return (before < 0.0) & (after >= 0.0) | (before >= 0.0) & (after < 0.0)


@inlined
def _raise_peak(w: Work, j: int, lanes: Mask, value: Lanes, time: Lanes) -> None:
    seen = w.observers
    higher = lanes & ((value > seen.peak[j]) | ~(value == value))
    seen.peak[j] = select(higher, value, seen.peak[j])
    seen.peak_time[j] = select(higher, time, seen.peak_time[j])


@inlined
def restart(p: Problem, w: Work, fresh: Mask) -> None:
    """Observe at y. What comes just after the end is no part of the run."""
    seen, t = w.observers, w.step.y[p.n]
    call(p.watch.observe, w.step.y, p.constants.rows, seen.seen_new)
    keep(fresh, 2 * p.watch.quantities, seen.seen_new, seen.seen)
    for j in range(p.watch.peaks):
        _raise_peak(w, j, fresh & (t < w.stops.end[0]), seen.seen[2 * j], t)


@inlined
def note_least(p: Problem, w: Work) -> None:
    for k in range(len(p.watch.sinking)):
        w.observers.least[k] = smaller(w.step.y[p.watch.sinking[k]], w.observers.least[k])


def observer(interpolate: Interpolate, degree: int) -> Callable[..., Mask]:
    """Makes `observe` for one method."""
    probe, locate = searcher(interpolate, degree)

    @inlined
    def refuse_excursions(p: Problem, w: Work, accepted: Mask, tolerance: Lanes) -> Mask:
        """A gap that changes sign and changes back must be landed on, so that both ends differ."""
        seen, h = w.observers, w.step.h[0]
        for j in range(p.watch.peaks, p.watch.quantities):
            before, after = seen.seen[2 * j], seen.seen_new[2 * j]
            toward = select(before < 0.0, h, -h)
            nearing, leaving = toward * seen.seen[2 * j + 1], -toward * seen.seen_new[2 * j + 1]
            turns = accepted & (nearing > 0.0) & (leaving > 0.0) & ~_changes_sign(w, j)
            turns &= smaller(abs(before), abs(after)) < nearing + leaving
            if bits(turns):
                theta = locate(p, w, 2 * j + 1, turns, splat(1.0), tolerance, False)
                hidden = turns & (seen.seen_between[2 * j] * toward > 0.0) & (theta < _AT_THE_END)
                limit = select(hidden, larger(theta, 1 - _AT_THE_END) * h, math.inf)
                w.controller.limit[0] = smaller(limit, w.controller.limit[0])
                accepted &= ~hidden
        return accepted

    @inlined
    def cut_at_triggers(p: Problem, w: Work, accepted: Mask) -> Lanes:
        """End the step just past the first change in an event's condition. Returns its theta."""
        step, seen, reach = w.step, w.observers, splat(1.0)
        for j in range(p.watch.peaks, p.watch.triggers):
            crosses = accepted & _changes_sign(w, j)
            if bits(crosses):
                tolerance = 0.1 * instant(w, step.y[p.n]) / step.h[0]
                theta = locate(p, w, 2 * j, crosses, reach, tolerance, True)
                earlier = crosses & (theta < reach)
                probe(p, w, theta)
                keep(earlier, p.n + 1, step.between, step.y_new)
                keep(earlier, 2 * p.watch.quantities, seen.seen_between, seen.seen_new)
                reach = select(earlier, theta, reach)
                w.stops.fresh[0] = select(crosses, STOPPED, w.stops.fresh[0])
        return reach

    @inlined
    def track_peaks(p: Problem, w: Work, accepted: Mask, reach: Lanes, rtol: float) -> None:
        seen, h, t = w.observers, w.step.h[0], w.step.y[p.n]
        for j in range(p.watch.peaks):
            before, after = seen.seen[2 * j], seen.seen_new[2 * j]
            up, down = reach * h * seen.seen[2 * j + 1], reach * h * seen.seen_new[2 * j + 1]
            top, bend = larger(before, after), up - down
            turns = (
                accepted & (up >= 0.0) & (down <= 0.0) & (bend > 0.0) & (top + bend > seen.peak[j])
            )
            if bits(turns):
                theta, value = reach * up / bend, before + 0.5 * up * up / bend
                sharp = turns & (bend > _FLAT_TOP * rtol * abs(top))
                if bits(sharp):
                    tolerance = splat(0.1 * math.sqrt(rtol))
                    theta = select(
                        sharp, locate(p, w, 2 * j + 1, sharp, reach, tolerance, False), theta
                    )
                    value = select(sharp, seen.seen_between[2 * j], value)
                _raise_peak(w, j, turns, larger(top, value), t + theta * h)
            _raise_peak(w, j, accepted, after, w.step.y_new[p.n])

    @inlined
    def trace(p: Problem, s: Samples, w: Work, lane: int, until: float) -> None:
        step, n, sample = w.step, p.n, int(w.lane.sample[0, lane])
        t, inverse_h = step.y[n, lane], 1 / step.h[0, lane]
        first, count = s.next_time[sample], WIDTH
        while count == WIDTH:  # here the lanes are times of one sample
            times = read_window(s.times, first)
            within, theta = times < until, (times - t) * inverse_h
            for j in range(len(p.watch.traced)):
                i, value = p.watch.traced[j], splat(0.0)
                for power in range(degree - 1, -1, -1):
                    value = (value + step.dense[power * n + i, lane]) * theta
                write_window(s.trace[j, sample], first, step.y[i, lane] + value, within)
            count = lowest_bit(~bits(within))
            first += count
        s.next_time[sample], w.observers.due[0, lane] = first, s.times[first]

    @inlined
    def observe(p: Problem, control: Control, s: Samples, w: Work, accepted: Mask) -> Mask:
        """Returns the lanes whose step still stands."""
        seen, rtol = w.observers, _FIXED_RTOL if control.fixed else control.rtol
        seen.interpolated[0, 0] = 0.0
        if p.watch.quantities:
            accepted = refuse_excursions(p, w, accepted, splat(0.1 * math.sqrt(rtol)))
            track_peaks(p, w, accepted, cut_at_triggers(p, w, accepted), rtol)
            keep(accepted, 2 * p.watch.quantities, seen.seen_new, seen.seen)
        # A time at the very end of a step belongs to the next, since an event may come between.
        until = w.step.y_new[p.n] - instant(w, w.step.y_new[p.n])
        due = bits(accepted & (seen.due[0] < until))
        if due and not seen.interpolated[0, 0]:
            interpolate(p, w.step, p.watch.traced)
        w.step.results[0] = until
        while due:
            lane, due = lowest_bit(due), due & (due - 1)
            trace(p, s, w, lane, w.step.results[0, lane])
        return accepted

    return observe
