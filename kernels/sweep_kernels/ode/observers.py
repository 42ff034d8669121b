"""Maxima to the solver's tolerance: a step that passes one is taken again, so as to land on it."""

import math

from sweep_kernels.ode.layout import ACCEPTED, LIMIT, RETRIES, TAKEN, Control, H, Problem, Work
from sweep_kernels.simd.lanes import Mask, bits, larger, lowest_bit, select
from sweep_kernels.simd.options import inlined, kernel

# Near a steady state the slope is noise and changes sign at will, so retries must be limited.
_MAX_RETRIES = 4


@kernel
def _crest(rise: float, start_slope: float, end_slope: float) -> tuple[float, float]:
    """Place in [0, 1] and height of the top of the cubic with these end conditions."""
    b = 3 * rise - 2 * start_slope - end_slope
    a = start_slope + end_slope - 2 * rise
    root = math.sqrt(max(b * b - 3 * a * start_slope, 0.0))
    place = start_slope / (root - b) if b < 0 else (root + b) / (-3 * a)
    place = min(place, 1.0) if place > 0 else 0.0
    return place, place * (start_slope + place * (b + place * a))


@inlined
def _pass_crest(p: Problem, control: Control, w: Work, j: int, lane: int) -> None:
    h, before, after = w.lane[TAKEN, lane], w.seen[2 * j, lane], w.seen_new[2 * j, lane]
    up, down = h * w.seen[2 * j + 1, lane], h * w.seen_new[2 * j + 1, lane]
    place, height = _crest(after - before, up, down)
    best, top_end = w.peak[j, lane], max(before, after)
    noise = 20 * control.rtol * abs(top_end) if not control.fixed else 1e-9 * abs(top_end)
    close = 1e-5 if control.fixed else 0.3 * math.sqrt(control.rtol)
    if (
        min(place, 1 - place) * h > close * w.lane[H, lane]
        and up - down > noise
        and before + height > best - 0.02 * abs(best)
        and w.lane[RETRIES, lane] < _MAX_RETRIES
    ):
        w.lane[ACCEPTED, lane] = 0.0
        w.lane[RETRIES, lane] += 1
        w.lane[LIMIT, lane] = min(w.lane[LIMIT, lane], place * h)
        return
    # Kept for `track`, as another quantity may still send the step back.
    w.peak[p.peaked + j, lane] = max(min(before + height, top_end + noise / 8), top_end)
    w.peak_time[p.peaked + j, lane] = w.y[p.n, lane] + place * h


@inlined
def track(p: Problem, control: Control, w: Work, accepted: Mask) -> Mask:
    """Update the maxima. Returns the lanes whose step still stands."""
    w.lane[ACCEPTED] = select(accepted, 1.0, 0.0)
    for j in range(p.peaked):
        w.peak[p.peaked + j] = select(w.seen_new[2 * j + 1] >= 0.0, w.seen_new[2 * j], -math.inf)
        w.peak_time[p.peaked + j] = w.y_new[p.n]
        top_end, best = larger(w.seen[2 * j], w.seen_new[2 * j]), w.peak[j]
        within_reach = top_end + 0.2 * abs(top_end) > best - 0.02 * abs(best)
        turns = (w.seen[2 * j + 1] > 0.0) & (w.seen_new[2 * j + 1] < 0.0)
        which = bits(accepted & turns & within_reach)
        while which:
            _pass_crest(p, control, w, j, lowest_bit(which))
            which &= which - 1
    accepted = w.lane[ACCEPTED] > 0.0
    for j in range(p.peaked):
        value, best = w.peak[p.peaked + j], w.peak[j]
        # After a landing just short of a crest, the crest is level with it but better timed.
        crest = (w.seen_new[2 * j + 1] < 0.0) & (value >= best)
        # A jump upward on a state's condition is a maximum that no slope announces.
        jump = w.seen_new[2 * j] > best + 1e-12 * abs(best)
        higher = accepted & ((value > best) | crest | jump)
        value = select(value > w.seen_new[2 * j], value, w.seen_new[2 * j])
        undefined = accepted & ~(value == value)
        w.peak[j] = select(higher | undefined, value, best)
        w.peak_time[j] = select(higher, w.peak_time[p.peaked + j], w.peak_time[j])
    return accepted
