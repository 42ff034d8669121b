"""The manual's two Slurm examples, on a private one-node Slurm that listens on loopback only."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, assert_same_bits, succeeds, wait_until

EXAMPLES = ROOT / "docs" / "examples"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
INSTALLED = all(shutil.which(name, path=PATH) for name in ("slurmctld", "slurmd", "sbatch"))
pytestmark = pytest.mark.skipif(not INSTALLED or os.geteuid() != 0, reason="needs Slurm, and root")
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=node Default=YES State=UP
"""


@pytest.fixture
def slurm(tmp_path, monkeypatch, launch):
    host = socket.gethostname().split(".")[0]
    if not socket.gethostbyname(host).startswith("127."):
        pytest.skip("the daemons would bind to the host's name, which is not loopback here")
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        ports = [a.getsockname()[1], b.getsockname()[1]]
    for name in ("state", "spool"):
        (tmp_path / name).mkdir()
    (tmp_path / "slurm.conf").write_text(
        CONFIGURATION.format(host=host, ports=ports, folder=tmp_path)
    )
    monkeypatch.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
    monkeypatch.setenv("PATH", PATH)

    def ask(*words):
        return subprocess.run(list(map(str, words)), capture_output=True, text=True).stdout.strip()

    for daemon in (["slurmctld", "-D"], ["slurmd", "-D", "-N", "node"]):
        launch(program=daemon, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_until(lambda: ask("sinfo", "-h", "-o", "%t") == "idle", 60)
    yield ask
    ask("scancel", "--user=root")
    wait_until(lambda: not ask("squeue", "-h"), 60)


def test_the_job_array_example(slurm, study, undisturbed):
    job = [EXAMPLES / "job-array.sbatch", study, "-o", "s.zarr"]
    shards = slurm("sbatch", "--parsable", "--array=0-2", *job)
    slurm("sbatch", "--wait", f"--dependency=afterany:{shards}", *job)
    logs = "".join(path.read_text() for path in Path().glob("sweep-*.log"))
    assert all(f"Shard {k}/3" in logs for k in range(3)) and "0 failed" in logs
    assert_same_bits("s.zarr", undisturbed)


def test_the_slurm_cluster_example(slurm, study, undisturbed, launch):
    options = ["--jobs", 2, "--cores", 1, "--interface", "lo"]
    succeeds(
        launch(EXAMPLES / "slurm_cluster.py", study, "s.zarr", *options, program=[sys.executable])
    )
    assert_same_bits("s.zarr", undisturbed)
