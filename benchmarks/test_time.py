"""Events and the periodic R0 beside SciPy, on one core. SciPy is loosened until it is no better."""

import math
from functools import partial

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import brentq

import sweep
from benchmarks.test_kernels import row
from tests.support import case

TOLERANCES = 10.0 ** -np.arange(4, 13, 0.5)
STOPS = sorted([(t, "treat") for t in (100, 130, 160)] + [(t, "spray") for t in (90, 455, 820)])


def loosest(solve, exact, error):
    """`solve` at the loosest tolerance at which its worst relative error is within `error`."""
    jobs = (partial(solve, tolerance) for tolerance in TOLERANCES)
    return next(
        job for job in jobs if np.abs(np.array(job())[: len(exact)] / exact - 1).max() <= error
    )


def rounds_by_scipy(a, coverage, kill, tolerance):
    decay = math.log(2) / 90

    def rates(y, t):
        x, s, i, residue, _ = y.tolist()
        g, cases, bitten = 0.12 + kill * residue, a * 0.1 * i * (1 - x), a * 0.3 * x * s
        return cases - x / 150, 0.18 - bitten - g * s, bitten - g * i, -decay * residue, cases

    y, now = np.array([0.4, 1.35, 0.15, 0, 0]), 0
    for time, what in [*STOPS, (1095, None)]:
        y, now = (
            odeint(rates, y, [now, time], rtol=tolerance, atol=tolerance, mxstep=10**5)[-1],
            time,
        )
        y[0] *= 1 - coverage * (what == "treat")
        y[3] = 1 if what == "spray" else y[3]
    return y[0], y[4]


def test_rounds(one_core, race, record):
    model, rng, size = sweep.load_model(case("rounds")), np.random.default_rng(0), 2**15
    ranges = {"a": (0.25, 0.35), "coverage": (0.5, 0.9), "kill": (0.05, 0.15)}
    values = {name: rng.uniform(*span, size) for name, span in ranges.items()}
    some, outputs = np.transpose(list(values.values()))[:100].tolist(), ["final_x", "total_cases"]

    def ours(tolerance):
        found = model.evaluate(values, outputs, t_end=1095, rtol=tolerance, atol=tolerance)
        return found[outputs].to_array().values.T

    def theirs(tolerance):
        return [rounds_by_scipy(*p, tolerance) for p in some]

    exact = np.array(theirs(1e-13))
    best = race({"ours": loosest(ours, exact, 1e-6), "SciPy": loosest(theirs, exact, 1e-6)})
    what = "`rounds`, six events in three years, to 1e-6"
    record("Time", row(what, best["ours"] / size, "SciPy odeint", best["SciPy"] / len(some)))


def periodic_r0_by_scipy(b0, eps, tolerance):
    """Floquet multipliers by odeint, inside brentq, from a close bracket."""

    def log_multiplier(r0):
        def rates(w, t):
            e1, i1, e2, i2 = w.tolist()
            b = b0 / r0 * (1 + eps * math.cos(2 * math.pi / 365 * t))
            return b * i1 - e1 / 30, e1 / 30 - i1 / 4, b * i2 - e2 / 30, e2 / 30 - i2 / 4

        w = odeint(rates, [1.0, 0, 0, 1], [0, 365], rtol=tolerance, atol=tolerance, mxstep=10**5)[
            -1
        ]
        half = (w[0] + w[3]) / 2
        return math.log(half + math.sqrt(max(half**2 - w[0] * w[3] + w[1] * w[2], 0)))

    return brentq(log_multiplier, 3.6 * b0, 4.1 * b0, xtol=tolerance)


def test_periodic_r0(one_core, race, record):
    model, rng, size = sweep.load_model(case("seasonal-seir")), np.random.default_rng(0), 2**14
    values = {"b0": rng.uniform(0.2, 0.35, size), "eps": rng.uniform(0, 1, size)}
    some = np.transpose(list(values.values()))[:50].tolist()

    def theirs(tolerance):
        return [periodic_r0_by_scipy(*p, tolerance) for p in some]

    ours, exact = partial(model.evaluate, values), np.array(theirs(1e-13))
    error = np.abs(ours()["R0"].values[: len(some)] / exact - 1).max()
    best = race({"ours": ours, "SciPy": loosest(theirs, exact, error)})
    what = f"periodic R0 of `seasonal-seir`, to {error:.0e}"
    record(
        "Time", row(what, best["ours"] / size, "SciPy odeint, brentq", best["SciPy"] / len(some))
    )
