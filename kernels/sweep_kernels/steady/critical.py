"""The value of one parameter at which R0 = 1."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sweep_kernels.arrays import Batch, Floats, Ints
from sweep_kernels.steady.solver import SteadySolver

Excess = Callable[[Ints, Floats], Floats]  # R0 - 1 for some samples, at these values


def critical_value(
    solver: SteadySolver, batch: Batch, name: str, low: float, high: float
) -> Floats:
    """The crossing in [low, high] nearest to each sample's own value, or NaN."""

    def excess(samples: Ints, values: Floats) -> Floats:
        return solver.threshold(batch.take(samples).updated({name: values})).r0 - 1

    own = np.array(np.broadcast_to(batch.values[name], batch.size), float)
    at_own = excess(np.arange(batch.size), own)
    # With no min given, a rate or a share is still not meant to change sign.
    floor = np.where(np.isinf(low) & (own >= 0), 0.0, low)
    with np.errstate(all="ignore"):
        below, above = (_search(excess, own, at_own, end) for end in (floor, own * 0 + high))
        nearest = np.where(np.isnan(above) | (own - below < above - own), below, above)
    return np.where(at_own == 0, own, nearest)


def _stations(own: Floats, end: Floats) -> Iterator[Floats]:
    """Values from `own` to `end`: even and then closing in, or growing if there is no end."""
    unit = np.where(own == 0, 1e-6, np.abs(own)) * np.sign(end)
    shares = [*(np.arange(7, 0, -1) / 8), *(8.0 ** -np.array([2, 3, 5, 8, 12])), 0.0]
    growths = [0.25, 0.5, 1, 2, 4, 10, 30, 1e2, 1e3, 1e4, 1e6, 1e9, 1e12]
    for share, growth in zip(shares, growths, strict=True):
        yield np.where(np.isfinite(end), end + (own - end) * share, own + unit * growth)


def _search(excess: Excess, own: Floats, at_own: Floats, end: Floats) -> Floats:
    a, f_a = own.copy(), at_own.copy()
    b, f_b = np.full((2, len(own)), np.nan)
    live = np.flatnonzero(np.isfinite(at_own) & (own != end))
    for station in _stations(own, end):
        if not len(live):
            break
        value = excess(live, station[live])
        crossed = value * f_a[live] <= 0
        b[live[crossed]], f_b[live[crossed]] = station[live[crossed]], value[crossed]
        passed = value * f_a[live] > 0
        a[live[passed]], f_a[live[passed]] = station[live[passed]], value[passed]
        live = live[~crossed]
    return _refine(excess, a, f_a, b, f_b)


def _refine(excess: Excess, a: Floats, f_a: Floats, b: Floats, f_b: Floats) -> Floats:
    """Regula falsi with the Anderson-Björck weights, and a bisection now and then."""
    live = np.flatnonzero(np.abs(f_b) > 0)
    for iteration in range(200):
        if not len(live):
            break
        old, f_old, new, f_new = a[live], f_a[live], b[live], f_b[live]
        x = new + (old - new) * (0.5 if iteration % 6 == 5 else f_new / (f_new - f_old))
        f_x = excess(live, x)
        flipped, weight = f_x * f_new < 0, 1 - f_x / f_new
        a[live] = np.where(flipped, new, old)
        f_a[live] = np.where(flipped, f_new, f_old * np.where(weight > 0.01, weight, 0.5))
        b[live], f_b[live] = x, f_x
        live = live[(np.abs(f_x) > 1e-14) & (np.abs(x - a[live]) > 4 * math.ulp(1.0) * np.abs(x))]
    return np.where(np.abs(f_b) < 1e-7, b, np.nan)  # else R0 jumps past 1 and never equals it
