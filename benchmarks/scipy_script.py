"""The headline study as a careful modeller would write it with SciPy and SALib.

Its right-hand side uses plain floats, it has a process on each core, and R0 is in closed form. The
endemic level comes either from `odeint` and `root`, as for any model, or from a quadratic that
was derived by hand for this one.
"""

import math
import tomllib
from functools import partial
from multiprocessing import get_context

import numpy as np
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample
from scipy.integrate import odeint
from scipy.optimize import root
from scipy.stats import rankdata

from sweep.catalogue import studies

STUDY = tomllib.loads(studies()["vaccine-vs-spraying"].read_text())
RANGES = {k: [v["low"], v["high"]] if isinstance(v, dict) else v for k, v in STUDY["vary"].items()}
PROBLEM = {"num_vars": len(RANGES), "names": list(RANGES), "bounds": list(RANGES.values())}
NU, SIGMA, MU, MU_M, HUMANS, MOSQUITOES, BLOOD = 1 / 365, 1 / 730, 1 / 25550, 0.1, 1e4, 4e4, 5e-5
DAYS = np.arange(0, 1095.5, 1.0)
RTOL = 3e-8  # the loosest at which its error is like ours; the benchmark shows both


def rates(y, t, bite, blood, back, vaccinate, gamma, die):
    s, i, r, s_m, i_m, _ = y.tolist()
    new, new_m = (bite * i_m + blood * i) * s, back * i * s_m
    return (
        MU * HUMANS + SIGMA * r - (vaccinate + MU) * s - new,
        new - (MU + gamma) * i,
        gamma * i + vaccinate * s - (SIGMA + MU) * r,
        MU_M * MOSQUITOES - new_m - die * s_m,
        new_m - die * i_m,
        new,
    )


def steady(bite, blood, back, vaccinate, gamma, die):
    """R0, and the endemic prevalence from the quadratic for I_h."""
    out, wane, mosquitoes = MU + gamma, SIGMA + MU, MU_M * MOSQUITOES / die
    s0, drop = HUMANS * wane / (wane + vaccinate), (wane + gamma) / (wane + vaccinate)
    direct, loop = blood * s0 / out, bite * s0 * back * mosquitoes / (out * die)
    r0 = direct / 2 + math.sqrt(direct**2 / 4 + loop)
    if r0 <= 1:
        return r0, 0.0
    force = bite * back * mosquitoes + blood * die
    a, b, c = drop * blood * back, drop * force + (out - s0 * blood) * back, s0 * force - out * die
    return r0, 2 * c / (b + math.sqrt(b * b + 4 * a * c)) / HUMANS


def evaluate(row, general=False, rtol=RTOL):
    e, rho, beta1, beta3, a, gamma = row
    p = (
        (1 - e) * a * beta1 / HUMANS,
        (1 - e) * BLOOD / HUMANS,
        a * beta3 / HUMANS,
        NU * e,
        gamma,
        MU_M + rho,
    )
    path = odeint(rates, [9900, 100, 0, MOSQUITOES, 0, 0], DAYS, p, rtol=rtol, atol=rtol)
    k = int(path[:, 1].argmax())
    peak = path[k, 1]
    if 0 < k < len(DAYS) - 1:
        before, after = path[k - 1, 1], path[k + 1, 1]
        peak += (after - before) ** 2 / (8 * (2 * peak - before - after))
    r0, prevalence = steady(*p)
    if general and r0 > 1:
        near = odeint(rates, path[-1], [0, 2e5], p, rtol=1e-4, atol=1e-6, mxstep=10**5)[-1, :5]
        level = root(lambda y: rates(np.append(y, 0), 0, *p)[:5], near).x
        prevalence = level[1] / level[:3].sum()
    return r0, prevalence, peak, path[-1, 5]


def prcc(x, y):
    precision = np.linalg.inv(np.corrcoef(rankdata(np.c_[x, y], axis=0).T))
    return -precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1])


def study(n, cores, general):
    x = sample(PROBLEM, n, calc_second_order=False, seed=1)
    with get_context("fork").Pool(cores) as pool:
        y = np.array(pool.map(partial(evaluate, general=general), x.tolist()))
    fair = np.isin(np.arange(len(x)) % (len(RANGES) + 2), [0, len(RANGES) + 1])
    return [
        (analyze(PROBLEM, c.copy(), calc_second_order=False), prcc(x[fair], c[fair])) for c in y.T
    ]
