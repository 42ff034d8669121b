"""The product's values for a generated model, beside the oracle's."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

import sweep
from tests.soak.generator import generate
from tests.soak.oracle import Oracle
from tests.soak.rewrites import REWRITES, as_written
from tests.support import quietly, statuses

RTOL = 1e-6


@dataclass
class Tally:
    regimes: Counter = field(default_factory=Counter)  # of the samples that the oracle answers
    failed: list = field(default_factory=list)
    wrong: list = field(default_factory=list)

    @property
    def answered(self):
        return self.regimes.total()

    def add(self, other):
        self.regimes += other.regimes
        self.failed += other.failed
        self.wrong += other.wrong


def answers_for(case, size):
    oracle = Oracle(case)
    return [oracle(row) for row in np.transpose(list(case.samples(size).values()))]


def _evaluated(model, values, outputs):
    try:
        return quietly(model.evaluate, values, outputs)
    except sweep.InputError:
        return None


def _threshold_faults(found, answer, k):
    for name in ("R0", "R0_at_start", "critical_beta"):
        if (expected := getattr(answer, name)) is not None:
            value = found[name][name].values[k] if found[name] else np.nan
            if not np.isclose(value, expected, RTOL, 1e-12):
                silent = found[name] and statuses(found[name]["status"])[k] == "ok"
                yield "wrong" if silent else "failed", f"{name} = {value}, not {expected}"


def _long_run_faults(regime, levels, answer):
    if regime == "unknown":
        yield "failed", f"no regime, not {answer.regime}"
        return
    faults = [f"{regime}, not {answer.regime}"] * (regime != answer.regime)
    for name, expected in (answer.levels or {}).items():
        if np.isnan(levels[name]) and not np.isnan(expected):
            yield "failed", f"no level of {name}, not {expected}"
        elif not np.isclose(levels[name], expected, RTOL, 1e-10, equal_nan=True):
            faults.append(f"{name} = {levels[name]}, not {expected}")
    if faults:
        yield "wrong", "; ".join(faults)


def _corrected(case, oracle, values, answer):
    """With a stable equilibrium of more infection, if `inspect` has one and SciPy confirms it."""
    found = quietly(sweep.inspect, case.model(), values)
    for x in found["equilibria"].values[(found["stable"] & found["endemic"]).values]:
        infection, levels = oracle.confirms(values.values(), x)
        if infection > answer.infection * (1 + RTOL):
            regime = "endemic" if answer.R0 is None or answer.R0 > 1 else "bistable"
            return replace(answer, regime=regime, levels=levels)
    return answer


def compare(case, answers, rewrite, tally):
    samples, oracle = case.samples(len(answers)), Oracle(case)
    source, values, factor = rewrite(case.model(), samples)
    model, names = sweep.load_model(source), [*case.initial, "prevalence"]
    found = {k: _evaluated(model, values, k) for k in ("R0", "R0_at_start", "critical_beta")}
    long_run = _evaluated(model, values, ["regime", *(f"endemic_{name}" for name in names)])
    for k, answer in enumerate(answers):
        faults = list(_threshold_faults(found, answer, k))
        if answer.regime and long_run is None:
            faults.append(("failed", "refused"))
        elif answer.regime:
            levels = {name: long_run[f"endemic_{name}"].values[k] / factor for name in case.initial}
            levels["prevalence"] = long_run["endemic_prevalence"].values[k]
            regime = statuses(long_run["regime"])[k]
            if "wrong" in dict(_long_run_faults(regime, levels, answer)):
                answer = _corrected(case, oracle, {p: v[k] for p, v in samples.items()}, answer)
            faults += _long_run_faults(regime, levels, answer)
        tally.regimes.update([answer.regime] if answer.regime else [])
        for kind in {kind for kind, _ in faults}:
            what = "; ".join(text for other, text in faults if other == kind)
            getattr(tally, kind).append(f"model {case.seed} {rewrite.__name__}, sample {k}: {what}")
    return tally


def tallies(job):
    """For one seed, as written and rewritten."""
    seed, size = job
    case = generate(seed)
    answers = answers_for(case, size)
    return [
        compare(case, answers, way, Tally()) for way in (as_written, REWRITES[seed % len(REWRITES)])
    ]
