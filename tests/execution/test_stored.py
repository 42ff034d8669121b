"""Studies that store only their first samples, and sums of the rest."""

import json
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from SALib.analyze import sobol

import sweep
from sweep.study.parts import part_edges
from tests.support import assert_same_bits, case, function_study, quietly, write

# Far from 0 and skewed, so that parts have centres and scales of their own.
SKEWED = function_study("1000 + exp(4*a)*b + c", "abc", 2**14, second_order=True, stored=300)
MIXED = {
    "model": str(case("closed-sir")),
    "outputs": ["R0", "root", "trajectory_I"],
    "derived": {"root": "sqrt(R0 - 1.5)"},
    "vary": {"beta": [0.1, 0.5]},
    "levers": {"gamma": [0.1, 0.11, 0.12]},
    "design": {"n": 9000, "method": "lhs", "stored": 500},
    "solver": {"t_end": 30, "times": [10, 30]},
}


def whole(study):
    return study | {"design": {k: v for k, v in study["design"].items() if k != "stored"}}


@pytest.mark.parametrize("replicates", [1, 8])
def test_indices_are_those_of_every_sample(replicates):
    study = SKEWED | {"design": SKEWED["design"] | {"replicates": replicates}}
    found, every = quietly(sweep.run, study), quietly(sweep.run, whole(study))
    y = every["samples"]["y"].values
    np.testing.assert_array_equal(found["samples"]["y"], y[: 300 * 8])
    expected = sobol.analyze({"num_vars": 3, "names": list("abc")}, y, num_resamples=2)
    for key in ("S1", "ST"):
        np.testing.assert_allclose(found["sobol"][key][0], expected[key], atol=1e-6)
    upper = np.triu_indices(3, 1)
    np.testing.assert_allclose(
        found["sobol"]["S2"].values[0][upper], expected["S2"][upper], atol=1e-6
    )
    fair = y.reshape(-1, 8)[:, [0, 7]]
    summary = found["summary"].to_dataset().squeeze()
    np.testing.assert_allclose(
        [summary["mean"], summary["sd"]], [fair.mean(), fair.std(ddof=1)], 1e-12
    )
    assert summary["n_used"] == 2**15 and found["prcc"]["n_used"] == 600
    assert "600 of 32,768" in " ".join(found.attrs["warnings"])
    if replicates > 1:
        np.testing.assert_allclose(found["sobol"]["ST_high"], every["sobol"]["ST_high"], 1e-9)


@pytest.mark.parametrize("keep", [{}, {"keep": "R0 < 4"}])
def test_means_probabilities_and_failures_count_every_sample(keep, cli):
    found, every = quietly(sweep.run, MIXED | keep, "a.zarr"), quietly(sweep.run, whole(MIXED))
    samples = every["samples"].to_dataset()
    kept = samples.where(samples["R0"][0] < 4) if keep else samples
    for name in ("R0", "root"):
        np.testing.assert_allclose(
            found["summary"]["mean"].sel(output=name), kept[name].mean("sample")
        )
    np.testing.assert_allclose(
        found["summary_time"]["mean"].squeeze(), kept["trajectory_I"].mean("sample")
    )
    below = (kept["R0"] < 1).sum("sample") / kept["R0"].count("sample")
    np.testing.assert_allclose(found["summary"]["p_R0_below_1"], below)
    progress = json.loads(cli("status", "a.zarr", "--json")[1])
    assert progress["done"] == 27_000 and progress["failed"] == (samples["R0"] < 1.5).sum() > 0
    assert cli("report", "a.zarr", "-o", "a.html")[0] == 0
    assert "only the samples that were stored" in Path("a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("study", [SKEWED, MIXED])
def test_threads_shards_and_a_cluster_give_the_same_bits(study):
    quietly(sweep.run, study, "a.zarr", workers=1)
    for k in (2, 0, 1):
        quietly(sweep.run, study, "b.zarr", shard=f"{k}/3", chunk_size=200)
    quietly(sweep.run, study, "b.zarr")
    assert_same_bits("a.zarr", "b.zarr")
    with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        quietly(sweep.run, study, "c.zarr", client=client)
    assert_same_bits("a.zarr", "c.zarr")


def test_the_last_step_computes_nothing_and_reads_little(monkeypatch):
    study = function_study("a*b", "ab", 2**20, stored=64)
    for k in range(2):
        quietly(sweep.run, study, "a.zarr", shard=f"{k}/2")
    monkeypatch.setattr("sweep.execution.schedulers.run_task", None)
    assert quietly(sweep.run, study, "a.zarr")["sobol"]["n_used"] == 2**20
    assert sum(path.stat().st_size for path in Path("a.zarr").rglob("*")) < 8 * 2**22 / 10


def test_it_extends_and_mends():
    quietly(sweep.run, SKEWED, "a.zarr")
    for n in (200, 5000, 2**14):
        quietly(sweep.run, SKEWED, "b.zarr", n=n)
    assert_same_bits("a.zarr", "b.zarr")
    first, second, *rest = sorted(Path("b.zarr/samples/status/sums").iterdir())
    first.unlink()
    second.write_bytes(second.read_bytes()[:-9])
    stamps = [path.stat().st_mtime_ns for path in rest]
    with pytest.raises(sweep.InputError, match="unfinished or damaged"):
        sweep.open_result("b.zarr")
    quietly(sweep.run, SKEWED, "b.zarr")
    assert_same_bits("a.zarr", "b.zarr")
    assert stamps == [path.stat().st_mtime_ns for path in rest]


def test_a_rare_loss_that_no_stored_row_shows_decides():
    study = function_study(
        "where(k > 0, 0.8, b + where(a > 0.999, 1000, 0))", "abk", 2**16, stored=16
    )
    del study["vary"]["k"]
    study |= {"scenarios": {"nothing": {"k": 0}, "insure": {"k": 1}}}
    result = quietly(sweep.run, study | {"decision": {"minimise": "y", "require": "y < 2"}})
    decision = result["decision"]
    assert result["samples"]["y"].max() < 2 and decision["best"].values.tolist() == [False, True]
    np.testing.assert_allclose(decision["expected"], [1.5, 0.8], atol=0.03)
    np.testing.assert_allclose(decision["p_required"], [0.999, 1], atol=3e-5)
    assert decision["shortfall_low"][0] + 0.1 < 0.7 < decision["shortfall_high"][0] - 0.1
    assert "stored" not in sweep.plot.sobol(result, at={"scenario": "nothing"}).get_suptitle()
    assert "128 runs that are stored" in sweep.plot.scenarios(result).get_suptitle()


def test_the_sums_of_another_study_are_computed_again():
    for name, y in (("a.zarr", "a"), ("b.zarr", "9*a")):
        quietly(sweep.run, function_study(y, "ab", 2**13, stored=64), name)
    shutil.copytree("b.zarr/samples/status/sums", "a.zarr/samples/status/sums", dirs_exist_ok=True)
    again = quietly(sweep.run, function_study("a", "ab", 2**13, stored=64), "a.zarr")
    assert again["summary"]["mean"].item() == pytest.approx(0.5, abs=1e-4)


def test_precision_doubles_it():
    study = function_study("a/(b + 1)", "ab", 256, stored=256, precision=0.02)
    found = quietly(sweep.run, study)
    assert found.attrs["precision_reached"] and found.attrs["n"] > 256 == found.attrs["stored"]


def test_the_count_of_stored_samples_is_right_after_n_has_doubled(cli):
    study = function_study("a/(b + 1)", "ab", 256, stored=128, precision=0.02)
    _, printed, _ = cli("run", write("s.toml", study), "-o", "s.zarr")
    assert sweep.open_result("s.zarr").attrs["n"] > 256 and "512 stored in s.zarr" in printed


def test_a_larger_n_keeps_all_parts_but_the_last():
    rng = np.random.default_rng(0)
    for stored, more, block in rng.integers(1, [10**5, 10**8, 300], (50, 3)).tolist():
        edges, longer = (part_edges(stored, stored + k * more, block) for k in (1, 3))
        assert edges[0] == stored and all(a < b for a, b in pairwise(edges))
        assert edges[:-1] == longer[: len(edges) - 1] and edges[-1] == stored + more


def test_it_is_refused_where_no_sums_would_do(cli):
    study = write("s.toml", function_study("a", "a", 64, method="morris", stored=8))
    status, _, err = cli("run", study)
    assert status == 2 and "stored" in err
