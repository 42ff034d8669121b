"""The dengue work beside heyoka's bare solver: as a whole study, and with AVX2 alone."""

import os
import subprocess
import sys
import time
import tomllib
from dataclasses import replace
from functools import partial

import pytest

import sweep
from benchmarks.release import ROOT
from benchmarks.solvers import SOLVERS
from benchmarks.test_solvers import error, ladder, reference
from benchmarks.workloads import DENGUE, HERE
from sweep_kernels.simd.options import CPU_FEATURES
from tests.support import quietly

OURS, HEYOKA = SOLVERS[:2]
TARGET = 1e-6
pytestmark = pytest.mark.skipif(not HEYOKA.installed, reason="heyoka is not installed")


def fastest(solver, exact):
    trials = ladder(replace(DENGUE, targets=(TARGET,)), solver, exact)
    return min(
        (trial for trial in trials if trial.error <= TARGET), key=lambda trial: trial.seconds
    )


def test_a_whole_study(one_core, race, record, tmp_path):
    exact = reference(DENGUE)
    peer, tolerance = fastest(HEYOKA, exact), fastest(OURS, exact).tolerance
    study = tomllib.loads((HERE / "dengue-benchmark.toml").read_text())
    study["solver"] |= {"rtol": tolerance, "atol": tolerance}
    run = partial(quietly, sweep.run, study, tmp_path / "r", overwrite=True, workers=1)
    rows = run()["samples"].to_dataset().load()
    points = rows[list(DENGUE.ranges)].to_array().values.T
    found = rows[study["outputs"]].to_array().values.T
    worst = error(DENGUE, found, next(HEYOKA.variants(DENGUE))[1](1e-15)(points))
    best = race({"ours": run, "heyoka": peer.job})
    ours, theirs = best["ours"] / DENGUE.size, best["heyoka"] / len(peer.job.args[-1])
    row = {
        "error": f"{worst:.0e}",
        "episweep, µs": f"{1e6 * ours:.1f}",
        "heyoka over ours": f"{theirs / ours:.1f}×",
    }
    record("Dengue beside heyoka's bare solver", {"work": "a whole lhs study", **row})


def test_with_avx2_alone(one_core, benchmark, record):
    """heyoka has no switch for it, so it keeps every instruction that this CPU has."""
    features = ",".join(f.replace("+avx512", "-avx512") for f in CPU_FEATURES.split(","))
    env = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-m", "benchmarks.test_dengue"]
    output = benchmark.pedantic(
        lambda: subprocess.check_output(command, env=env, cwd=ROOT), rounds=1
    )
    worst, ours, theirs = map(float, output.split())
    row = {
        "error": f"{worst:.0e}",
        "episweep, µs": f"{1e6 * ours:.1f}",
        "heyoka over ours": f"{theirs / ours:.1f}×",
    }
    record(
        "Dengue beside heyoka's bare solver",
        {"work": "AVX2 for us, all of this CPU for heyoka", **row},
    )


def _in_turns():
    exact = reference(DENGUE)
    trials, times = [fastest(solver, exact) for solver in (OURS, HEYOKA)], [[], []]
    for _ in range(5):
        for trial, seconds in zip(trials, times, strict=True):
            start = time.perf_counter()
            trial.job()
            seconds.append((time.perf_counter() - start) / len(trial.job.args[-1]))
    print(trials[0].error, *map(min, times))


if __name__ == "__main__":
    _in_turns()
