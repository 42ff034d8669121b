"""Open a stored result."""

import os

import xarray as xr

from sweep.errors import InputError
from sweep.store.store import Store


def open_result(path: str | os.PathLike[str], *, partial: bool = False) -> xr.DataTree:
    """Open a result lazily. One that is unfinished or damaged is refused, unless `partial`."""
    return open_checked(path, partial=partial, quick=True)


def open_checked(
    path: str | os.PathLike[str], partial: bool = False, quick: bool = False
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
    tree = xr.open_datatree(
        store.path.absolute(),
        engine="zarr",
        consolidated=False,
        chunks={},
        decode_times=False,
        decode_timedelta=False,
    )
    tree.attrs["complete"] = complete
    # The indices are small, and `float()` or `.item()` on them should just work.
    for name, node in tree.children.items():
        if name != "samples" and node.dataset.nbytes < 10**7:
            node.load()
    return tree


def label_names(samples: xr.Dataset) -> list[str]:
    """The label columns of a table design, in the table's order."""
    labels = [str(name) for name, data in samples.items() if data.attrs.get("kind") == "label"]
    return sorted(labels, key=lambda name: samples[name].attrs["column"])
