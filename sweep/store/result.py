"""Open a stored result.

Zarr reads a chunk that it cannot find as NaN, and a path as a URL. So chunks are read here.
"""

import os
import uuid
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError, RunError
from sweep.store.arrays import Array, DamagedChunk, Index, read_metadata
from sweep.store.folders import TRUE_NAME
from sweep.store.store import ANALYSES, Store, origin_of

_SMALL = 10**7  # bytes of indices that are read at once, so that float() and .item() just work


def open_result(path: str | os.PathLike[str], *, partial: bool = False) -> xr.DataTree:
    """Open a result lazily. One that is unfinished or damaged is refused, unless `partial`."""
    return open_checked(path, partial=partial, quick=True)


def open_checked(
    path: str | os.PathLike[str], partial: bool = False, quick: bool = False, lazy: bool = True
) -> xr.DataTree:
    """Unless `quick`, every checksum is verified now, and not when its chunk is first read."""
    store = Store(path)
    progress = store.progress(quick=quick)
    complete = store.is_complete(progress)
    if not complete and not partial:
        raise InputError(
            f"{path} is unfinished or damaged: {progress.done:,} of {progress.total:,} samples are "
            "there, and no valid indices. Run the same `sweep run` command again to complete it."
        )
    source = _Source(store.path.resolve(), store.origin, complete)
    names = [name for name in ("samples", *ANALYSES) if (store.path / name).is_dir()]
    groups = {name: _group(store, source, name, lazy) for name in names}
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=store.attrs | {"complete": complete}), **groups}
    )


@lru_cache(maxsize=16)
def _origin_at(root: Path, *stamp: int) -> str:
    return origin_of(read_metadata(root)["attributes"])


@dataclass(frozen=True)
class _Source:
    root: Path
    origin: str
    is_complete: bool

    def _check(self) -> None:
        try:
            stat = (self.root / "zarr.json").stat()
            origin = _origin_at(self.root, stat.st_ino, stat.st_mtime_ns, stat.st_size)
        except (OSError, ValueError, KeyError):
            raise RunError(
                f"{self.root} has been moved or removed since it was opened, or a Dask worker "
                "cannot "
                'see it. Open it again; or read it here, with .compute(scheduler="threads").'
            ) from None
        if origin != self.origin:
            raise RunError(
                f"another run has replaced {self.root} since it was opened. Open it again."
            )

    def read(self, array: Array, index: Index) -> np.ndarray:
        try:
            values = array.read(index).copy()
        except (DamagedChunk, ValueError):
            self._check()
            if self.is_complete:
                raise RunError(
                    f"{array.file(index)} is missing or damaged. Run its study again to mend it."
                ) from None
            shape = [span.stop - span.start for span in array.region(index)]
            return np.full(
                shape, {"float64": np.nan, "string": ""}.get(array.dtype, 0), array.numpy_type
            )
        self._check()
        return values

    def whole(self, array: Array) -> np.ndarray:
        values = np.empty(array.shape, array.numpy_type)
        for index in array.indices():
            region: Any = (*array.region(index), ...)
            values[region] = self.read(array, index)
        return values

    def lazily(self, array: Array) -> Any:
        import dask.array

        name = f"sweep-{uuid.uuid4().hex}"
        graph = {(name, *index): (partial(self.read, array, index),) for index in array.indices()}
        sizes = zip(array.shape, array.chunks, strict=True)
        chunks = [[min(step, size - k) for k in range(0, size, step)] for size, step in sizes]
        return dask.array.Array(
            graph,
            name,
            tuple(map(tuple, chunks)),
            meta=np.empty((0,) * len(chunks), array.numpy_type),
        )


def _group(store: Store, source: _Source, group: str, lazy: bool) -> xr.Dataset:
    """Its variables come in the order in which they were made."""
    by_chunk = [array.path.resolve() for array in store.arrays.values()] * (group == "samples")
    small = [source.root / name for name in store.attrs.get("small_arrays", ())]
    order = {path: k for k, path in enumerate([*by_chunk, *small])}
    folders = (file.parent for file in sorted((source.root / group).glob("*/zarr.json")))
    arrays = list(map(Array.open, sorted(folders, key=lambda path: order.get(path, len(order)))))
    is_large = group == "samples" or sum(8 * np.prod(array.shape) for array in arrays) > _SMALL
    variables = {}
    for array in arrays:
        attributes = read_metadata(array.path)["attributes"]
        name = attributes.pop(TRUE_NAME, array.path.name)
        is_lazy = lazy and is_large and array.shape and array.dims != (name,)
        variables[name] = xr.Variable(
            array.dims, (source.lazily if is_lazy else source.whole)(array), attributes
        )
    return xr.Dataset(variables)


def elements_of(data: xr.DataArray, strata: Sequence[str]) -> dict[str, dict[str, int]]:
    """By the name of each element, such as peak_I[child], its place along these dimensions."""
    labels = product(*(map(str, data[dim].values) for dim in strata))
    places = product(*(range(data.sizes[dim]) for dim in strata))
    return {
        f"{data.name}[{', '.join(label)}]" if strata else str(data.name): dict(
            zip(strata, place, strict=True)
        )
        for label, place in zip(labels, places, strict=True)
    }


def by_element(data: xr.Dataset, strata: Collection[str]) -> xr.Dataset:
    """With a variable for each element of an array."""
    variables = {
        name: array.variable.isel(place)
        for array in data.data_vars.values()
        for name, place in elements_of(array, [str(d) for d in array.dims if d in strata]).items()
    }
    return xr.Dataset(variables, {k: v for k, v in data.coords.items() if k not in strata})


def label_names(samples: xr.Dataset) -> list[str]:
    """The label columns of a table design, in the table's order."""
    labels = [str(name) for name, data in samples.items() if data.attrs.get("kind") == "label"]
    return sorted(labels, key=lambda name: samples[name].attrs["column"])
