"""The sums of one part of a design, in one block of cells. See study/parts.py."""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.store.arrays import DamagedChunk, Index, read_checked, write_checked
from sweep_kernels.arrays import Floats

FOLDER = Path("samples", "status", "sums")  # within an array, where Zarr readers do not look


class Part(NamedTuple):
    cells: Index
    start: int  # in blocks of the design
    stop: int

    def file(self, root: Path) -> Path:
        return root / FOLDER / ".".join(map(str, (*self.cells, self.start)))


class Sums(NamedTuple):
    by_status: Floats
    kept: Floats  # the blocks that are kept whole, in its first cell
    by_output: list[Floats]


def write_sums(root: Path, part: Part, sums: Sums) -> None:
    pieces = [sums.by_status, sums.kept, *sums.by_output]
    head = struct.pack(
        f"<{len(pieces) + 2}q", part.stop, len(pieces), *(piece.size for piece in pieces)
    )
    (root / FOLDER).mkdir(exist_ok=True)
    write_checked(part.file(root), head + np.concatenate(pieces, axis=None).astype("<f8").tobytes())


def read_sums(root: Path, part: Part) -> Sums:
    """Those of a shorter part, from before the study was extended, count as damaged."""
    data = read_checked(part.file(root))
    stop, count = struct.unpack_from("<2q", data)
    if stop != part.stop:
        raise DamagedChunk(part.file(root))
    ends = np.cumsum(struct.unpack_from(f"<{count}q", data, 16))
    by_status, kept, *by_output = np.split(
        np.frombuffer(data, "<f8", offset=16 + 8 * count), ends[:-1]
    )
    return Sums(by_status, kept, by_output)
