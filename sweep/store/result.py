"""Open a stored result."""

import os
from collections.abc import Collection, Sequence
from itertools import product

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
