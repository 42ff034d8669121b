"""The same calls in this tree and in the last release, on one core."""

import numpy as np
import pytest

import sweep
from benchmarks import release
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
