"""Run chunks through Dask: on threads here, which opens no port, or on a distributed client."""

import os
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from sweep.errors import RunError
from sweep.execution.task import Job, run_chunk
from sweep.store.arrays import Index

Advance = Callable[[int], None]
_JOB_LIMITS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)
_TASKS_IN_FLIGHT = 20_000


def available_cpus() -> int:
    """The cores this process may use: by affinity, cgroup quota, and what a batch job was given."""
    from dask.system import cpu_count

    given = (os.environ.get(name, "") for name in _JOB_LIMITS)
    return min([cpu_count(), *(int(text) for text in given if text.isdecimal() and int(text))])


def run_on_threads(job: Job, chunks: list[Index], advance: Advance, workers: int) -> None:
    import dask.threaded

    stopping = threading.Event()

    def between() -> None:
        if stopping.is_set():
            raise CancelledError

    def task(index: Index) -> None:
        advance(run_chunk(job, index, between))

    graph: Any = {f"chunk-{k:09}": (partial(task, index),) for k, index in enumerate(chunks)}
    with ThreadPoolExecutor(workers) as pool:
        try:
            dask.threaded.get(graph, list(graph), pool=pool)
        finally:
            stopping.set()


def _same(job: Job) -> Job:
    return job


def run_on_client(job: Job, chunks: list[Index], advance: Advance, client: Any) -> None:
    from distributed import KilledWorker, as_completed

    run = uuid.uuid4().hex
    # A task rather than scattered data, which would be lost with the worker that held it.
    shared = client.submit(_same, job, key=f"sweep-job-{run}")
    waiting, running, finished = iter(chunks), set(), as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for index in islice(waiting, count):
            future = client.submit(run_chunk, shared, index, key=(f"sweep-chunk-{run}", *index))
            running.add(future)
            finished.add(future)

    try:
        submit(_TASKS_IN_FLIGHT)
        for future in finished:
            advance(future.result())
            running.discard(future)
            future.release()
            submit(1)
    except (KilledWorker, CancelledError, ConnectionError) as error:
        raise RunError(
            f"the Dask cluster failed ({error}). Finished chunks are kept: run the same command "
            "again to go on."
        ) from None
    finally:
        for future in running:
            future.release()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(
            f"no Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    with client:
        yield client
