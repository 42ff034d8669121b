import json
import os
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.execution.schedulers import available_cpus
from tests.support import assert_same_bits, function_study, quietly, write

SMALL = function_study("a*exp(b)", "ab", 4096)
TIMED = {
    "model": "dengue-sir-asi",
    "outputs": ["R0", "regime", "endemic_I_h", "time_of_peak_I_h", "trajectory_I_h"],
    "vary": {"B": [0.2, 1], "mu_m": {"dist": "loguniform", "low": 0.02, "high": 2}},
    "levers": {"phi": [4, 6, 8], "k": [1, 3]},
    "design": {"n": 128, "second_order": True},
    "solver": {"t_end": 365, "times": [0, 50, 100]},
}


def stamps(store):
    return {path: path.stat().st_mtime_ns for path in Path(store).glob("samples/y/c.*")}


@pytest.mark.parametrize(("workers", "chunk_size"), [(2, None), (1, 100), (2, 1700)])
def test_workers_and_chunk_sizes_change_no_bit(workers, chunk_size):
    quietly(sweep.run, TIMED, "a.zarr", workers=1)
    quietly(sweep.run, TIMED, "b.zarr", workers=workers, chunk_size=chunk_size)
    assert_same_bits("a.zarr", "b.zarr")


def test_a_larger_n_reuses_what_is_there():
    quietly(sweep.run, SMALL, "a.zarr", n=1000, chunk_size=1200)
    sweep.run(SMALL, "a.zarr")
    before = stamps("a.zarr")
    sweep.run(SMALL, "a.zarr", n=8192)
    sweep.run(SMALL, "b.zarr", n=8192)
    assert len(before.items() - stamps("a.zarr").items()) <= 1 < len(before)
    assert_same_bits("a.zarr", "b.zarr")


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        (
            {"vary": {"a": [0, 2], "b": [0, 1]}},
            "[vary] a: stored uniform(low = 0, high = 1), now uniform(low = 0, high = 2)",
        ),
        ({"design": {"n": 4096, "seed": 1}}, "seed: stored 0, now 1"),
        ({"design": {"n": 1024}}, "n: stored 4096, now 1024"),
        ({"solver": {"rtol": 1e-8}}, "rtol: stored 1e-06, now 1e-08"),
        ({"model": SMALL["model"] | {"define": {"y": "a*b"}}}, "y: stored a*exp(b), now a*b"),
    ],
)
def test_a_changed_study_is_refused_with_the_difference(changes, shown, cli):
    assert cli("run", write("s.toml", SMALL))[0] == 0
    before = stamps("s.zarr")
    status, _, err = cli("run", write("s.toml", SMALL | changes))
    assert status == 2 and shown in err and stamps("s.zarr") == before
    assert cli("run", "s.toml", "--overwrite")[0] == 0 and stamps("s.zarr") != before


def test_a_reworded_study_resumes():
    sweep.run(SMALL, "a.zarr")
    before = stamps("a.zarr")
    reworded = SMALL | {"title": "New", "model": SMALL["model"] | {"define": {"y": "a × exp( b )"}}}
    assert sweep.run(reworded, "a.zarr").attrs["title"] == "New" and stamps("a.zarr") == before


def test_overwrite_replaces_nothing_but_a_result(cli):
    write("s.toml", SMALL)
    xr.Dataset({"x": 1}).to_zarr("other.zarr", consolidated=False)
    cli("run", "s.toml")
    Path("s.zarr/notes.txt").write_text("mine")
    before = sorted(Path().glob("[!.]*/**/*"))
    for target in (".", "s.toml", "other.zarr", "s.zarr", "s.zarr/samples"):
        assert cli("run", "s.toml", "-o", target, "--overwrite")[0] == 2
    assert [path for path in sorted(Path().glob("[!.]*/**/*")) if path.name[0] != "."] == before


@pytest.mark.parametrize(
    "name", ["samples/y/c.1", "samples/a/c.0", "samples/status/c.1", "sobol/ST/c.0.0"]
)
@pytest.mark.parametrize("harm", ["remove", "truncate", "flip"])
def test_a_damaged_chunk_is_noticed_and_recomputed(name, harm, cli):
    sweep.run(SMALL, "a.zarr")
    cli("run", write("s.toml", SMALL))
    path = Path("s.zarr", name)
    data = path.read_bytes()
    path.unlink()
    if harm != "remove":
        path.write_bytes(data[:-9] if harm == "truncate" else bytes([data[0] ^ 1]) + data[1:])
    assert json.loads(cli("status", "s.zarr", "--json")[1])["complete"] is False
    assert cli("export", "s.zarr", "s.nc")[0] == cli("report", "s.zarr")[0] == 2
    assert cli("run", "s.toml")[0] == 0
    assert_same_bits("a.zarr", "s.zarr")


def test_shards_leave_an_unfinished_store_that_a_plain_run_completes(cli):
    write("s.toml", SMALL)
    for shard in ("0/4", "2/4"):
        assert cli("run", "s.toml", "--shard", shard, "--chunk-size", 2048, "--overwrite")[0] == 0
    expected = {"done": 8192, "total": 16384, "failed": 0, "complete": False, "failures": {}}
    assert json.loads(cli("status", "s.zarr", "--json")[1]) == expected
    with pytest.raises(sweep.InputError, match="unfinished"):
        sweep.open_result("s.zarr")
    partial = sweep.open_result("s.zarr", partial=True)
    assert list(partial.children) == ["samples"]
    assert partial["samples"]["y"].isnull().equals(partial["samples"]["status"] == 0)
    status, _, log = cli("run", "s.toml")
    assert status == 0 and log.startswith("running 8,192 of 16,384") and len(log.splitlines()) < 8
    sweep.run(SMALL, "a.zarr")
    assert_same_bits("a.zarr", "s.zarr")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--n", 2**20, "--max-size", "1MB"], "need 105 MB, but the limit given is 1 MB"),
        (["--n", 2**32], "need 42"),
        (["--shard", "4/4"], "I from 0 to N - 1"),
        (["--workers", 0], "1 or more"),
    ],
)
def test_what_cannot_be_run_is_refused_before_it_starts(flags, words, cli, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: type("Usage", (), {"free": 10**10}))
    status, _, err = cli("run", write("s.toml", SMALL), *flags)
    assert status == 2 and words in err and not Path("s.zarr").exists()


def test_a_batch_jobs_cpus_are_respected(monkeypatch):
    assert available_cpus() <= os.cpu_count()
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cpus() == 1
