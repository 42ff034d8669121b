"""Points within a step, from the method's own interpolating polynomial, and searches along it."""

from collections.abc import Callable

from sweep_kernels.arrays import Ints
from sweep_kernels.ode.layout import Problem, Step, Work
from sweep_kernels.simd.lanes import Lanes, Mask, bits, larger, select, smaller, splat
from sweep_kernels.simd.options import kernel
from sweep_kernels.simd.rows import call

Interpolate = Callable[[Problem, Step, Ints], None]  # fills `dense` for these states
_MOST_PROBES = 80
_BISECT_EVERY = 6  # probes, so that the search ends even at a jump


def searcher(
    interpolate: Interpolate, degree: int
) -> tuple[Callable[..., None], Callable[..., Lanes]]:
    """Makes `probe` and `locate` for one method."""

    @kernel
    def probe(p: Problem, w: Work, theta: Lanes) -> None:
        """Observe at t + theta*h."""
        step, n = w.step, p.n
        if not w.observers.interpolated[0, 0]:
            interpolate(p, step, p.watch.everything)
            w.observers.interpolated[0, 0] = 1.0
        for i in range(n):
            value = step.dense[(degree - 1) * n + i]
            for power in range(degree - 2, -1, -1):
                value = value * theta + step.dense[power * n + i]
            step.between[i] = step.y[i] + value * theta
        step.between[n] = step.y[n] + theta * step.h[0]
        call(p.watch.observe, step.between, p.constants.rows, w.observers.seen_between)

    @kernel
    def locate(
        p: Problem, w: Work, row: int, going: Mask, right: Lanes, tolerance: Lanes, past: bool
    ) -> Lanes:
        """The theta in [0, right] at which a row of what is observed changes sign.

        This is regula falsi with the Anderson-Björck weights. With `past`, the answer is surely
        beyond the change. Otherwise it is the best estimate, and the last probe is close to it.
        """
        seen, left, theta = w.observers, splat(0.0), splat(-1.0)
        at_left, at_right = seen.seen[row], seen.seen_new[row]
        sense = select(at_left < at_right, 1.0, -1.0)
        zero_is_left = (at_left >= 0.0) if past else (at_left == 0.0)
        at_left, at_right, estimate = sense * at_left, sense * at_right, right
        for count in range(_MOST_PROBES):
            middle = 0.5 * (left + right)
            guess = (left * at_right - right * at_left) / (at_right - at_left)
            guess = select((at_left < 0.0) & (at_right > 0.0), guess, middle)
            estimate = select(going, right if past else guess, estimate)
            going &= (right - left > 2.0 * tolerance) if past else (abs(guess - theta) > tolerance)
            if not bits(going):
                break
            guess = middle if count % _BISECT_EVERY == _BISECT_EVERY - 1 else guess
            if past:  # so that the far end moves too
                guess = larger(smaller(guess, right - tolerance), left + tolerance)
            theta = select(going, guess, theta)
            probe(p, w, theta)
            value = sense * seen.seen_between[row]
            is_left = (value < 0.0) | ((value == 0.0) & zero_is_left)
            weight = 1.0 - value / select(is_left, at_left, at_right)
            weight = select(weight > 0.01, weight, 0.5) if count else splat(1.0)
            left, right = select(is_left, theta, left), select(is_left, right, theta)
            at_left = select(is_left, value, at_left * weight)
            at_right = select(is_left, at_right * weight, value)
        return estimate

    return probe, locate
