"""The work that every solver is given, with its equations written out again for the peers."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import sweep
from tests import age_structure

HERE = Path(__file__).parent
MODELS = HERE.parent / "tests" / "models"


@dataclass(frozen=True, eq=False)
class Workload:
    name: str
    source: object
    ranges: dict
    y0: list
    t_end: float
    rates: Callable  # given sin, makes f(t, y, p): for floats, Numba, JAX and heyoka alike
    size: int
    floor: float  # error is |difference| / (|value| + floor)
    targets: tuple = (1e-6,)
    stiff: bool = False
    array_rates: Callable | None = None  # the same with matrices, given numpy or jax.numpy

    @cached_property
    def model(self):
        return sweep.load_model(self.source)

    @cached_property
    def samples(self):
        unit = qmc.LatinHypercube(len(self.ranges), rng=1).random(self.size)
        return qmc.scale(unit, *np.transpose(list(self.ranges.values())))


def dengue_rates(sin):
    def rates(t, y, p):
        n, mu_h = 480000.0, 1 / (71 * 365)
        to_human = p[0] * p[1] / n * y[5] * y[0]
        to_mosquito = p[0] * p[2] / n * y[1] * y[4]
        return (
            mu_h * n - to_human - mu_h * y[0],
            to_human - (p[4] + mu_h) * y[1],
            p[4] * y[1] - mu_h * y[2],
            p[5] * (1 - y[3] * (1 / (3 * n))) * (y[4] + y[5]) - 0.33 * y[3],
            0.08 * y[3] - to_mosquito - p[3] * y[4],
            to_mosquito - p[3] * y[5],
        )

    return rates


def robertson_rates(sin):
    def rates(t, y, p):
        slow, fast = p[0] * y[0] - p[2] * y[1] * y[2], p[1] * y[1] * y[1]
        return (-slow, slow - fast, fast)

    return rates


def seasonal_rates(sin):
    def rates(t, y, p):
        new = p[0] * (1 + p[1] * sin(2 * np.pi / 365 * t)) * y[0] * y[1]
        return (1 / 18250 - new - 1 / 18250 * y[0], new - (p[2] + 1 / 18250) * y[1])

    return rates


CLASSES = 30
CONTACTS = age_structure.contacts(CLASSES)
MU = age_structure.DEFAULTS["mu"]
FLOWS = age_structure.flows(CLASSES, MU, age_structure.DEFAULTS["ageing"])
BIRTHS = MU * np.eye(CLASSES)[0]


def age_array_rates(xp):
    def rates(t, y, p):
        s, i = y[0::2].copy(), y[1::2].copy()
        new = p[0] * (CONTACTS @ i) * s
        return xp.stack((BIRTHS + FLOWS @ s - new, new + FLOWS @ i - p[1] * i), 1).ravel()

    return rates


def age_rates(sin):
    def rates(t, y, p):
        import heyoka

        def row(matrix, k, states):
            return heyoka.sum([float(w) * x for w, x in zip(matrix[k], states, strict=True) if w])

        s, i, result = y[0::2], y[1::2], []
        for k in range(CLASSES):
            new = p[0] * row(CONTACTS, k, i) * s[k]
            result += [
                float(BIRTHS[k]) + row(FLOWS, k, s) - new,
                new + row(FLOWS, k, i) - p[1] * i[k],
            ]
        return result

    return rates


_study = tomllib.loads((HERE / "dengue-benchmark.toml").read_text())
DENGUE = Workload(
    "dengue",
    _study["model"],
    _study["vary"],
    [479990, 10, 0, 1440000, 1440000, 0],
    _study["solver"]["t_end"],
    dengue_rates,
    size=_study["design"]["n"],
    floor=1,
    targets=(1e-6, 1e-9),
)
ROBERTSON = Workload(
    "robertson",
    MODELS / "robertson.toml",
    {"k1": [0.02, 0.08], "k2": [1.5e7, 6e7], "k3": [5e3, 2e4]},
    [1, 0, 0],
    1e11,
    robertson_rates,
    size=8192,
    floor=1e-14,
    stiff=True,
)
SEASONAL = Workload(
    "seasonal",
    MODELS / "seasonal-sir.toml",
    {"beta0": [1.1, 1.5], "amplitude": [0, 0.05], "gamma": [1 / 15, 1 / 11]},
    [1 / 17, 1e-4],
    3650,
    seasonal_rates,
    size=8192,
    floor=1e-4,
)
AGES = Workload(
    "60 states",
    age_structure.model(CLASSES),
    {"beta": [0.15, 0.5], "gamma": [0.08, 0.2]},
    [1 / CLASSES, 1e-4 / CLASSES] * CLASSES,
    365,
    age_rates,
    size=2048,
    floor=1e-4,
    array_rates=age_array_rates,
)
STRATA = replace(AGES, name="60 states with strata", source=age_structure.with_strata(CLASSES))
WORKLOADS = [DENGUE, ROBERTSON, SEASONAL, AGES]
