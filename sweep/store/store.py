"""A result folder, and how far its study has got. The files are the only record of progress."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.names import KEPT, MET
from sweep.store.arrays import Array, DamagedChunk, Index, read_metadata, write_group
from sweep_kernels.status import Status

FORMAT_VERSION = 1
GENERATOR = "episweep"
ANALYSES = (
    "sobol",
    "prcc",
    "morris",
    "given_data",
    "given_data_time",
    "sobol_time",
    "prcc_time",
    "summary",
    "summary_time",
    "convergence",
    "decision",
)


def is_store(path: Path) -> bool:
    try:
        return read_metadata(path)["attributes"]["generator"] == GENERATOR
    except (OSError, ValueError, KeyError, TypeError):
        return False


@dataclass(frozen=True)
class Progress:
    total: int
    by_status: dict[int, int]
    missing: list[Index]

    @property
    def done(self) -> int:
        return sum(self.by_status.values())

    @property
    def failed(self) -> int:
        return self.done - self.by_status.get(Status.OK, 0)


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not is_store(self.path):
            cause = "is not a result store" if os.path.exists(path) else "does not exist"
            raise InputError(f"{self.path} {cause}. Give the folder that `sweep run` wrote.")
        self.attrs: dict[str, Any] = read_metadata(self.path)["attributes"]
        version = self.attrs.get("format_version")
        if version != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, from a newer episweep; this one reads "
                f"up to version {FORMAT_VERSION}. Upgrade episweep to open it."
            )

    def update(self, **attributes: Any) -> None:
        self.attrs |= attributes
        write_group(self.path, self.attrs)

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The variables that are written chunk by chunk, with `status` last."""
        kept = [KEPT] * ("keep" in self.attrs["meaning"])
        met = [MET] * ("[decision] require" in self.attrs["meaning"])
        names = [*self.attrs["varied"], *kept, *self.attrs["outputs"], *met, "status"]
        try:
            return {name: Array.open(self.path / "samples" / name) for name in names}
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{self.path} is damaged ({error}). Run its study again.") from None

    def files_of(self, index: Index) -> list[tuple[Array, Index]]:
        """What the task for a chunk writes. Along a dimension that an array lacks, the first."""
        files, places = [], dict(zip(self.arrays["status"].dims, index, strict=True))
        for array in self.arrays.values():
            if not any(k for dim, k in places.items() if dim not in array.dims):
                files.append((array, tuple(places.get(dim, 0) for dim in array.dims)))
        return files

    def progress(self, chunks: list[Index] | None = None, quick: bool = False) -> Progress:
        """Of these chunks, or all. `quick` trusts any file of the right size."""
        status, counts, missing, total = self.arrays["status"], np.zeros(256, int), [], 0
        for index in status.indices() if chunks is None else chunks:
            total += math.prod(r.stop - r.start for r in status.region(index))
            try:
                codes = np.bincount(status.read(index).ravel(), minlength=256)
            except DamagedChunk:
                missing.append(index)
                continue
            others = self.files_of(index)[:-1]
            if codes[Status.NOT_RUN] or not all(a.is_intact(k, quick) for a, k in others):
                missing.append(index)
            else:
                counts += codes
        return Progress(total, {int(k): int(counts[k]) for k in np.flatnonzero(counts)}, missing)

    def is_complete(self, progress: Progress) -> bool:
        """Every sample is there, and so is every index and coordinate."""
        if not self.attrs["complete"] or progress.missing:
            return False
        try:
            arrays = [Array.open(self.path / name) for name in self.attrs["small_arrays"]]
            return all(array.is_intact((0,) * len(array.shape)) for array in arrays)
        except (OSError, ValueError, KeyError):
            return False
