"""The same calls in this tree and in the last release, on one core."""

import numpy as np
import pytest

import sweep
from benchmarks import release
from benchmarks.workloads import DENGUE, WORKLOADS
from sweep.study.study import load_study
from tests import age_structure
from tests.support import case


@pytest.fixture(scope="module")
def trees(tmp_path_factory):
    if (old := release.unpack(tmp_path_factory.mktemp("release"))) is None:
        pytest.skip(f"commit {release.RELEASE} is not in this copy")
    with release.serving(release.ROOT) as ours, release.serving(old) as theirs:
        yield ours, theirs


def headline(size):
    columns = load_study("vaccine-vs-spraying").design.columns(0, size)
    return {name: values[:size] for name, values in columns.items()}


def scattered(model, size):
    rng, usual = np.random.default_rng(0), sweep.load_model(model).parameters
    return {name: value * rng.uniform(0.75, 1.25, size) for name, value in usual.items()}


LONG_RUN = {
    "malaria-sirs-si": ("malaria-sirs-si", ["R0", "endemic_I_h"], 2**16),
    "the same, with regime": ("malaria-sirs-si", ["R0", "endemic_I_h", "regime"], 2**16),
    "the same, critical_rho alone": ("malaria-sirs-si", ["critical_rho"], 2**16),
    "malaria-chitnis": ("malaria-chitnis", ["R0", "endemic_I_h"], 2**16),
    "dengue-sir-asi": ("dengue-sir-asi", ["R0", "endemic_I_h"], 2**16),
    "malaria-sis-si": ("malaria-sis-si", ["R0", "endemic_I_h"], 2**16),
    "boosted immunity, with cycles": (case("boosting-sirws"), ["R0", "endemic_I"], 2**16),
    "two strains": (case("two-strains"), ["R0", "endemic_I1"], 2**12),
    "60 states": (age_structure.model(), ["R0", "endemic_infectious"], 2**10),
}


@pytest.mark.parametrize("name", LONG_RUN)
def test_r0_and_the_long_run(name, trees, race, record):
    model, outputs, size = LONG_RUN[name]
    values = headline(size) if model == "malaria-sirs-si" else scattered(model, size)
    (new, ours), (old, theirs) = (prepare(model, values, outputs) for prepare in trees)
    for output in outputs:
        np.testing.assert_allclose(new[output], old[output], rtol=1e-7)
    best = race({"ours": ours, "release": theirs})
    figures = {"episweep, µs": f"{best['ours'] / size * 1e6:.3g}"}
    figures["release over ours"] = f"{best['release'] / best['ours']:.2f}×"
    record("R0 and the long run, beside the release", {"work": name, **figures})


DAYS = {"t_end": 1095, "times": list(range(1096))}
OVER_TIME = {
    "1,096 daily values of malaria-sirs-si": ("malaria-sirs-si", None, ["trajectory_I_h"], DAYS),
    "its peak and total": (
        "malaria-sirs-si",
        None,
        ["peak_I_h", "total_incidence"],
        {"t_end": 1095},
    ),
}
for _name, _work, _solver in [
    *((work.name, work, {"atol": 1e-6 * work.floor}) for work in WORKLOADS),
    ("dengue at 1e-9", DENGUE, {"rtol": 1e-9}),
    ("dengue by RK4", DENGUE, {"method": "rk4", "dt": 0.125}),
]:
    _values = dict(zip(_work.ranges, _work.samples[:8192].T, strict=True))
    _outputs = [f"final_{state}" for state in _work.model.states]
    OVER_TIME[_name] = _work.source, _values, _outputs, {"t_end": _work.t_end, **_solver}


@pytest.mark.parametrize("name", OVER_TIME)
def test_over_time(name, trees, race, record):
    """Ours is tightened, if it must be, until its worst error is no more than the release's."""
    model, values, outputs, solver = OVER_TIME[name]
    values, (ours, theirs) = values or headline(8192), trees
    rtol, atol = solver.get("rtol", 1e-6), solver.get("atol", 1e-9)
    tight = {k: v for k, v in solver.items() if k not in ("method", "dt")}
    some = {k: v[:512] for k, v in values.items()}
    exact, _ = theirs(model, some, outputs, **tight | {"rtol": 1e-12, "atol": 1e-6 * atol})

    def error(found):
        gaps = (abs(found[k][:512] - exact[k]) / (abs(exact[k]) + atol / rtol) for k in outputs)
        return max(gap.max() for gap in gaps)

    old, old_job = theirs(model, values, outputs, **solver)
    for factor in 0.7 ** np.arange(20):
        tightened = {"rtol": factor * rtol, "atol": factor * atol}
        new, job = ours(model, values, outputs, **solver | tightened)
        if error(new) <= 1.05 * error(old):
            break
    assert error(new) <= 1.05 * error(old)
    best, size = race({"ours": job, "release": old_job}, 9), len(new[outputs[0]])
    figures = {"error": f"{error(new):.0e}", "episweep, µs": f"{best['ours'] / size * 1e6:.3g}"}
    figures["release over ours"] = f"{best['release'] / best['ours']:.2f}×"
    record("Over time, beside the release", {"work": name, **figures})
