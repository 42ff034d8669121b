"""Run a study on Slurm workers: python slurm_cluster.py STUDY DIR [--jobs 8] [--cores 16]"""

import argparse

from dask.distributed import Client
from dask_jobqueue import SLURMCluster

import sweep

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("study")
parser.add_argument("out", help="a folder that the compute nodes can reach")
parser.add_argument("--jobs", type=int, default=8)
parser.add_argument("--cores", type=int, default=16)
parser.add_argument("--interface", help="the network to the compute nodes, such as ib0")
given = parser.parse_args()

cluster = SLURMCluster(
    cores=given.cores,
    processes=1,  # the kernels release the GIL, and with more, dead workers are not replaced
    memory=f"{1 + given.cores / 4}GB",
    walltime="01:00:00",
    interface=given.interface,
    scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    worker_extra_args=["--no-dashboard"],
)
with cluster, Client(cluster) as client:
    cluster.scale(jobs=given.jobs)
    result = sweep.run(given.study, out=given.out, client=client, progress=True)
print(result["summary"]["mean"].to_series())
