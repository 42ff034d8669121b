"""The unit of work: make a chunk's points, evaluate them, and write them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sweep.errors import InputError, RunError
from sweep.store.arrays import Index
from sweep.store.store import Store
from sweep.study.designs import Design
from sweep.study.grid import Recipe, grid_for
from sweep.version import __version__

_building = threading.Lock()


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    design: Design
    path: Path
    identity: str
    version: str = __version__

    def open(self) -> Store:
        try:
            store = Store(self.path)
        except InputError:
            raise RunError(
                f"{self.path} is gone, or a worker cannot see it. Store the result on a file "
                "system that all workers share, under the same path."
            ) from None
        if store.attrs["identity"] != self.identity:
            raise RunError(f"another run has extended or replaced {self.path}, so this one stops")
        if self.version != __version__:
            raise RunError(f"a worker has episweep {__version__}; install {self.version} there")
        return store


def run_chunk(job: Job, index: Index, between: Callable[[], None] = lambda: None) -> int:
    """Returns the number of samples. Running it twice writes the same bytes twice."""
    store, block = job.open(), job.design.block
    *cells, rows = store.arrays["status"].region(index)
    design = job.design.columns(rows.start // block, rows.stop // block)
    with _building:
        evaluate = grid_for(job.recipe)
    results = evaluate(design, rows.stop - rows.start, cells, between)
    job.open()
    # The status comes last, so that a chunk counts as done only when all of it is there.
    for array, part in store.files_of(index):
        array.write(part, (design | results)[array.path.name])
    return results["status"].size
