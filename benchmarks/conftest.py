"""Every benchmark adds rows to a table, which is printed and kept in .benchmarks/results.md."""

import os
import time
from contextlib import suppress
from pathlib import Path

for _name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import pytest  # noqa: E402

from benchmarks import release  # noqa: E402

RESULTS = Path(__file__).parents[1] / ".benchmarks"
_tables = {}


@pytest.fixture
def results():
    RESULTS.mkdir(exist_ok=True)
    return RESULTS


@pytest.fixture(scope="module")
def trees(tmp_path_factory):
    if (old := release.unpack(tmp_path_factory.mktemp("release"))) is None:
        pytest.skip(f"commit {release.RELEASE} is not in this copy")
    with release.serving(release.ROOT) as ours, release.serving(old) as theirs:
        yield ours, theirs


@pytest.fixture
def record(benchmark):
    def add(table, row):
        _tables.setdefault(table, []).append(row)
        benchmark.extra_info.setdefault(table, []).append(row)

    return add


@pytest.fixture
def one_core():
    """For every thread of this process, since JAX has its own."""
    cores = os.sched_getaffinity(0)

    def pin(allowed):
        for thread in os.listdir("/proc/self/task"):
            with suppress(ProcessLookupError):  # it has ended since it was listed
                os.sched_setaffinity(int(thread), allowed)

    pin({max(cores)})
    yield
    pin(cores)


@pytest.fixture
def race(benchmark):
    """The best time of each job. They take turns, so that a busy host slows them alike."""

    def run(jobs, rounds=5):
        best = dict.fromkeys(jobs, float("inf"))

        def one_round():
            for name, job in jobs.items():
                start = time.perf_counter()
                job()
                best[name] = min(best[name], time.perf_counter() - start)

        benchmark.pedantic(one_round, rounds=rounds)
        return best

    return run


def pytest_terminal_summary(terminalreporter):
    lines = []
    for title, rows in _tables.items():
        cells = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
        lines += [f"## {title}", "", *(f"| {' | '.join(map(str, row))} |" for row in cells), ""]
    if lines:
        RESULTS.mkdir(exist_ok=True)
        (RESULTS / "results.md").write_text("\n".join(lines), encoding="utf-8")
        terminalreporter.write("\n".join(["", *lines]))
