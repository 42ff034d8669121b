"""Columns of numbers from arrays, DataFrames, Datasets and dicts, with their rows matched."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep_kernels.arrays import Floats

BY_POSITION = "or pass .values to go by position."


def refuse_other_rows(given: Mapping[str, Any]) -> None:
    """Rows go by position, so row labels must not say otherwise. Wholly unlike ones say nothing."""
    labelled = [found for label, data in given.items() for found in _row_labels(label, data)]
    distinct: list[tuple[str, pd.Index]] = []
    for label, index in labelled:
        if any(index.equals(other) for _, other in distinct):
            continue
        for other_label, other in distinct:
            if len(index) == len(other) and (shared := set(index) & set(other)):
                same = len(shared) == len(set(index)) == len(set(other))
                cause = "the same row labels in different orders" if same else "different rows"
                raise InputError(
                    f"{other_label} and {label} have {cause}. Align them, as with "
                    f'a.align(b, join="inner", axis=0), {BY_POSITION}'
                )
        distinct.append((label, index))


def refuse_shuffled(label: str, data: Any) -> None:
    """For rows whose order is their meaning."""
    refuse_other_rows({label: data})
    for name, index in _row_labels(label, data):
        if index.dtype.kind in "iu" and index.is_unique and not index.is_monotonic_increasing:
            raise InputError(
                f"the row labels of {name} are out of order. Put the rows in the order of the "
                f"sample, as with sort_index(), {BY_POSITION}"
            )


def _row_labels(label: str, data: Any) -> Iterator[tuple[str, pd.Index]]:
    if isinstance(data, xr.Dataset | xr.DataArray):
        dim = "sample" if "sample" in data.dims else next(iter(data.dims), None)
        if dim in data.indexes:
            yield label, data.indexes[dim]
    elif isinstance(data, pd.DataFrame | pd.Series):
        yield label, data.index
    elif isinstance(data, Mapping):
        for name, column in data.items():
            yield from _row_labels(f"{label}[{name!r}]", column)


def named_columns(data: Any, label: str) -> tuple[dict[str, Floats], bool]:
    """Masked values become NaN. Also returns whether `data` was a single one."""
    if isinstance(data, xr.DataArray) and data.ndim == 2:
        data = data.transpose("sample", ...) if "sample" in data.dims else data
        data = data.to_pandas() if data.dims[1] in data.coords else data.values
    single = False
    try:
        if isinstance(data, pd.DataFrame | Mapping):
            items = [(str(name), values) for name, values in data.items()]
        elif single := np.ndim(data) == 1:
            items = [(str(getattr(data, "name", None) or label), data)]
        else:
            items = [(f"{label}{k}", column) for k, column in enumerate(np.ma.asarray(data).T, 1)]
    except (TypeError, ValueError):
        items = []
    columns = {name: _numbers(values, f"{label}, column {name!r}") for name, values in items}
    if not columns or len(columns) < len(items) or len({c.shape for c in columns.values()}) > 1:
        raise InputError(
            f"{label} must have one or more columns, of one length, with distinct names"
        )
    return columns, single


def _numbers(values: Any, place: str) -> Floats:
    try:
        if isinstance(values, pd.Series):
            values = values.to_numpy(float, na_value=np.nan)
        column: Any = np.ma.filled(np.ma.asarray(getattr(values, "values", values), float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{place} is not numeric. Leave it out, or convert it.") from None
    if column.ndim != 1:
        raise InputError(f"{place} has {column.ndim} dimensions. Select or stack them down to one.")
    return np.where(np.isinf(column), np.nan, column)
