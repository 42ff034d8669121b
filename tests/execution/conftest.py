import subprocess
import sys

import pytest

import sweep
from tests.support import COMMAND, write

STUDY = {
    "model": "malaria-sirs-si",
    "outputs": ["R0", "endemic_prevalence", "peak_I_h"],
    "vary": {"e": [0.28, 0.75], "rho": [0, 0.3]},
    "design": {"n": 2**16, "seed": 3},
    "solver": {"t_end": 1095},
}


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed") / "result.zarr"
    sweep.run(STUDY, path, workers=1)
    return path


@pytest.fixture
def study():
    return write("s.toml", STUDY)


@pytest.fixture
def launch():
    """Start a process, which is killed when the test ends."""
    started = []

    def start(*words, program=COMMAND, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([*program, *map(str, words)], **pipes | options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", disk]
    if sys.platform != "linux" or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)
