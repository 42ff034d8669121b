"""Real processes, really killed. Each run must end with the bits of an undisturbed one."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import sweep
from tests.support import assert_same_bits, chunks_done, function_study, succeeds, wait_until, write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def test_kill_9_at_random_moments(study, launch, undisturbed):
    rng = random.Random(0)
    moments = [lambda: Path(".s.zarr.lock").exists()]
    moments += [lambda k=k: chunks_done() >= k for k in (*sorted(rng.sample(range(1, 28), 3)), 32)]
    for moment in moments:
        process = launch("run", study, "--workers", 2)
        wait_until(moment)
        time.sleep(rng.uniform(0, 0.03))
        process.kill()
        process.wait()
        if chunks_done() < 32:
            with pytest.raises(sweep.InputError):
                sweep.open_result("s.zarr")
    succeeds(launch("run", study))
    assert_same_bits("s.zarr", undisturbed)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_keeps_what_is_finished(number, study, launch, undisturbed, cli):
    process = launch("run", study, "--workers", 1)
    wait_until(lambda: chunks_done() >= 2)
    assert psutil.Process(process.pid).net_connections() == []
    process.send_signal(number)
    assert process.wait(60) == 130 and "Traceback" not in process.stderr.read()
    progress = json.loads(cli("status", "s.zarr", "--json")[1])
    assert 0 < progress["done"] < progress["total"] and not progress["complete"]
    cli("run", study)
    assert_same_bits("s.zarr", undisturbed)


def test_the_same_command_started_twice(study, launch, undisturbed):
    first, second = launch("run", study), launch("run", study)
    assert succeeds(first) == succeeds(second)
    assert_same_bits("s.zarr", undisturbed)


def test_simultaneous_shards_on_a_cold_cache_and_then_nothing_is_compiled(
    study, launch, undisturbed
):
    cache = Path("cache").absolute()
    cold = os.environ | {"SWEEP_CACHE_DIR": str(cache)}
    for shard in [launch("run", study, "--shard", f"{k}/3", env=cold) for k in range(3)]:
        succeeds(shard)
    succeeds(launch("run", study, env=cold))
    assert_same_bits("s.zarr", undisturbed)
    log = succeeds(launch("run", study, "--overwrite", env=cold | {"NUMBA_DEBUG_CACHE": "1"}))
    assert "data loaded" in log and "saved" not in log


def test_a_killed_dask_worker(study, launch, undisturbed):
    dask = {"program": [sys.executable, "-m", "dask"], "stderr": subprocess.DEVNULL}
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    launch("scheduler", *private, "--port", 0, "--scheduler-file", "scheduler.json", **dask)
    wait_until(lambda: "}" in "".join(p.read_text() for p in Path().glob("scheduler.json")))
    address = json.loads(Path("scheduler.json").read_text())["address"]
    Path("elsewhere").mkdir()
    worker = ["worker", address, *private, "--no-nanny", "--nthreads", 1]
    dask |= {"cwd": "elsewhere"}
    doomed, client = launch(*worker, **dask), launch("run", study, "--scheduler", address)
    wait_until(lambda: chunks_done() >= 3, 300)
    doomed.kill()
    assert chunks_done() < 32
    launch(*worker, **dask)
    succeeds(client)
    assert_same_bits("s.zarr", undisturbed)


def test_a_disk_that_fills_up(small_disk, study, launch, undisturbed):
    store = small_disk / "s.zarr"
    process = launch("run", study, "-o", store, "--workers", 1)
    wait_until(lambda: chunks_done(store) >= 1)
    with pytest.raises(OSError, match="No space"):
        (small_disk / "hog").write_bytes(bytes(25 * 2**20))
    _, err = process.communicate()
    assert process.returncode == 1 and "No space left" in err and "Traceback" not in err
    assert launch("run", study, "-o", store).wait() == 2
    (small_disk / "hog").unlink()
    succeeds(launch("run", study, "-o", store))
    assert_same_bits(store, undisturbed)


def test_a_write_that_is_cut_short(study, launch, undisturbed, cli):
    import resource

    process = launch(
        "run", study, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000,) * 2)
    )
    _, err = process.communicate()
    assert (
        process.returncode == 1 and "run the same command again" in err and "Traceback" not in err
    )
    cli("run", study)
    assert_same_bits("s.zarr", undisturbed)


def test_a_cache_that_cannot_be_written(launch):
    Path("file").touch()
    study = write(
        "s.toml", function_study("a*t", "a", 64) | {"outputs": ["total_y"], "solver": {"t_end": 1}}
    )
    process = launch("run", study, env=os.environ | {"SWEEP_CACHE_DIR": "file/cache"})
    out, err = process.communicate()
    assert "0 failed" in out and "SWEEP_CACHE_DIR" in err
