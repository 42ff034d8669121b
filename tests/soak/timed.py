"""Generated models with a campaign, rounds and a threshold, beside SciPy segment by segment."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit

import sweep
from tests.soak.compare import Tally
from tests.soak.generator import generate
from tests.soak.oracle import compiled
from tests.support import quietly, statuses

T_END, RTOL = 1500.0, 1e-4
RANGES = {"t0": (20, 1200), "days": (0.5, 30), "gap": (90, 400), "alarm": (20, 200)}
RAMP = "1/(1 + exp({} - t))"
# Each kind of campaign as a function, and in ways to write it that must all give the same.
CAMPAIGNS = {
    "box": (
        lambda t, t0, days: float(t0 <= t < t0 + days),
        [
            {"define": {"on": "where(t0 <= t < t0 + days, 1, 0)"}},
            {"define": {"on": "where(not (t < t0 or (t - t0)^2 > days^2), 1, 0)"}},
            {"define": {"on": "max(0, 1 - abs(floor((t - t0)/days)))"}},
            {
                "series": {
                    "on": {"times": [0, "t0", "t0 + days"], "values": [0, 1, 0], "between": "step"}
                }
            },
            {
                "initial": {"on": 0},
                "equations": {"on": "0"},
                "events": {
                    "begin": {"at": "t0", "set": {"on": 1}},
                    "end": {"when": "t >= t0 + days", "set": {"on": 0}},
                },
            },
        ],
    ),
    "logistic": (
        lambda t, t0, days: expit(t - t0) - expit(t - t0 - days),
        [
            {"define": {"on": f"{RAMP.format('t0')} - {RAMP.format('t0 + days')}"}},
            {"define": {"on": "(tanh((t - t0)/2) - tanh((t - t0 - days)/2))/2"}},
            {"define": {"on": f"(1 - exp(-days))*{RAMP.format('t0')}/(1 + exp(t - t0 - days))"}},
        ],
    ),
}
EVENTS = {
    "round": {"at": {"from": "gap", "every": "gap"}, "set": {"I": "0.5*I"}},
    "alarm": {"when": "I > alarm", "set": {"I": "0.1*I"}},
}


def by_scipy(model, curve, values):
    """The final states. The campaign raises the recovery rate by 0.3 a day."""
    names, p = list(model["equations"]), dict(zip(model["parameters"], values, strict=True))
    rates, i = compiled(model, model["equations"], names, math.exp), names.index("I")
    rounds, t0, days = np.arange(p["gap"], T_END, p["gap"]), p["t0"], p["days"]

    def alarm(t, y, middle):
        return y[i] - p["alarm"]

    def function(t, y, middle):
        f = rates(y.tolist(), values)
        f[i] -= 0.3 * curve(t + 1e-11 * np.sign(middle - t), t0, days) * y[i]
        return f

    alarm.terminal, alarm.direction = True, 1
    y = np.array(list(model["initial"].values()), float)
    for t, end in pairwise(np.unique([0, *rounds, max(t0 - 20, 0), t0, t0 + days, T_END])):
        options = {"args": ((t + end) / 2,), "rtol": 1e-11, "atol": 1e-80, "first_step": 1e-6}
        while t < end:
            run = solve_ivp(function, [t, end], y, "LSODA", events=alarm, max_step=5, **options)
            if not run.success:
                return None
            t, y = run.t[-1], run.y[:, -1].copy()
            y[i] *= 0.1 if run.status == 1 else 1
        y[i] *= 0.5 if end in rounds else 1
    return y


def timed_tally(seed, size=10):
    case, rng, tally = generate(seed), np.random.default_rng([seed, 2]), Tally()
    values = case.samples(size) | {name: rng.uniform(*span, size) for name, span in RANGES.items()}
    plain = case.model() | {"parameters": {name: float(v[0]) for name, v in values.items()}}
    kind, (curve, spellings) = list(CAMPAIGNS.items())[seed % 2]
    exact = [by_scipy(plain, curve, row) for row in np.transpose(list(values.values())).tolist()]
    timed = plain | {"events": EVENTS}
    timed["equations"] = plain["equations"] | {"I": plain["equations"]["I"] + " - 0.3*on*I"}
    outputs = [f"final_{name}" for name in plain["equations"]]
    for way, spelling in enumerate(spellings):
        source = timed | {table: timed.get(table, {}) | more for table, more in spelling.items()}
        found = quietly(
            sweep.load_model(source).evaluate, values, outputs, t_end=T_END, rtol=1e-10, atol=1e-12
        )
        for k, expected in ((k, y) for k, y in enumerate(exact) if y is not None):
            tally.regimes[kind] += 1
            place, final = (
                f"model {seed}, {kind} {way}, sample {k}",
                [found[o].values[k] for o in outputs],
            )
            if (status := statuses(found["status"])[k]) != "ok":
                tally.failed.append(f"{place}: {status}")
            elif not np.allclose(final, expected, RTOL, 1e-6):
                tally.wrong.append(f"{place}: {np.array(final)}, not {expected}")
    return tally
