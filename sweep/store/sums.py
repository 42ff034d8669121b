"""The sums of one part of a design, in one block of cells. See study/parts.py."""

import hashlib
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


def write_sums(root: Path, origin: str, part: Part, sums: Sums) -> None:
    pieces = [sums.by_status, sums.kept, *sums.by_output]
    head = struct.pack(f"<{len(pieces) + 1}q", len(pieces), *(piece.size for piece in pieces))
    (root / FOLDER).mkdir(exist_ok=True)
    write_checked(
        part.file(root),
        _label(origin, part) + head + np.concatenate(pieces, axis=None).astype("<f8").tobytes(),
    )


def _label(origin: str, part: Part) -> bytes:
    return hashlib.sha256(
        repr((origin, *map(int, (*part.cells, part.start, part.stop)))).encode()
    ).digest()


def read_sums(root: Path, origin: str, part: Part) -> Sums:
    """Those of another study, or of a part that has since been extended, count as damaged."""
    if not (data := read_checked(part.file(root))).startswith(label := _label(origin, part)):
        raise DamagedChunk(part.file(root))
    (count,) = struct.unpack_from("<q", data, start := len(label))
    ends = np.cumsum(struct.unpack_from(f"<{count}q", data, start + 8))
    values = np.frombuffer(data, "<f8", offset=start + 8 + 8 * count)
    by_status, kept, *by_output = np.split(values, ends[:-1])
    return Sums(by_status, kept, by_output)
