"""Sensitivity indices for samples that were computed elsewhere."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis import cautions
from sweep.analysis.datasets import dataset, labels, stack
from sweep.analysis.prcc import RankedInputs
from sweep.analysis.sobol import Estimates, SobolSums
from sweep.analysis.summary import Moments
from sweep.errors import InputError, SweepWarning
from sweep_kernels.arrays import Floats

_RUN = 2**13


def prcc(x: Any, y: Any) -> xr.Dataset:
    """PRCC of each output with each input. Rows with NaN are left out, for that output alone.

    x and y are arrays (row, column), DataFrames, Datasets or dicts of columns, with their rows
    in the same order. The result has an `output` dimension unless y is a single 1-D array.
    """
    _refuse_other_order(x, y)
    (inputs, _), (outputs, single) = _columns(x, "x"), _columns(y, "y")
    table = np.array(list(inputs.values()))
    k, n = table.shape
    if (length := len(next(iter(outputs.values())))) != n:
        raise InputError(f"x has {n} rows and y has {length}. Give one row of each per sample.")
    if n < k + 2:
        raise InputError(f"PRCC for {k} inputs needs at least {k + 2} rows; x has {n}")
    usable = np.isfinite(table).all(axis=0)
    ranked = RankedInputs(table[:, usable])
    found = {name: ranked.prcc(values[usable]) for name, values in outputs.items()}
    result, notes = _dataset(found, list(inputs)), []
    for name, values in outputs.items():
        notes += _distribution_notes(name, values[usable], heavy_tails=False)
        notes += cautions.about_prcc(name, result.sel(output=name))
        if (used := int(found[name]["n_used"])) < n:
            notes.append(f"some rows hold NaN, so the PRCC of {name} uses {used:,} of {n:,}")
    return _finished(result, notes, single)


def sobol(problem: Mapping[str, Any], y: Any, second_order: bool = False) -> xr.Dataset:
    """Sobol indices from outputs in the row order of `SALib.sample.sobol.sample(problem, n)`.

    `second_order` must be what `calc_second_order` was when sampling. A base point with a NaN is
    left out, for that output alone. y takes the same forms as in `prcc`.
    """
    groups, (outputs, single) = _groups(problem), _columns(y, "y")
    length = len(next(iter(outputs.values())))
    block, other = (len(groups) * (1 + both) + 2 for both in (second_order, not second_order))
    n, hint = length // block, f"second_order={not second_order}"
    if length % block or n < 2:
        advice = f"It does fit {hint}." if length % other == 0 else "Keep failed runs in, as NaN."
        raise InputError(
            f"y has {length} rows, but this design has {block} for each of two or more base points "
            f"({len(groups)} parameters or groups, second_order={second_order}). {advice}"
        )
    if not _is_power_of_two(n) and length % other == 0 and _is_power_of_two(length // other):
        raise InputError(
            f"y has {length} rows, which is {length // other} base points with {hint}, but an "
            f"unlikely {n} as given. Pass {hint}; or if {n} is right, drop the last {block} rows."
        )
    found, notes = {}, []
    for name, values in outputs.items():
        sums, blocks = SobolSums(n, len(groups), second_order), values.reshape(n, block)
        for start in range(0, n, _RUN):
            sums.add(start, blocks[start : start + _RUN])
        found[name] = sums.finish()
        notes += _distribution_notes(name, blocks[:, [0, -1]].ravel(), heavy_tails=True)
    result = _dataset(found, groups)
    for name in outputs:
        notes += cautions.about_sobol(name, result.sel(output=name), n)
    return _finished(result, notes, single)


def _is_power_of_two(n: int) -> bool:
    return n > 1 and not n & (n - 1)


def _groups(problem: Mapping[str, Any]) -> list[str]:
    if not isinstance(problem, Mapping) or problem.get("names") is None:
        raise InputError('problem must be a dict with "names", as SALib takes it')
    names = [str(name) for name in problem["names"]]
    groups = (
        names if problem.get("groups") is None else [str(g) for g in problem["groups"]] or names
    )
    if not len(set(names)) == len(names) == len(groups) == problem.get("num_vars", len(names)) > 0:
        raise InputError(
            "problem: names must all differ, and agree in number with num_vars and groups"
        )
    # SALib's sampler takes a single group to mean none.
    return list(dict.fromkeys(groups)) if len(set(groups)) > 1 else names


def _refuse_other_order(x: Any, y: Any) -> None:
    def index(data: Any) -> pd.Index | None:
        if isinstance(data, xr.Dataset | xr.DataArray):
            return data.indexes.get(next(iter(data.dims), None))
        return data.index if isinstance(data, pd.DataFrame | pd.Series) else None

    a, b = index(x), index(y)
    if a is not None and b is not None and not a.equals(b) and set(a) == set(b):
        raise InputError("x and y have the same row labels in different orders. Sort them alike.")


def _columns(data: Any, label: str) -> tuple[dict[str, Floats], bool]:
    """Columns by name, and whether `data` was a single one."""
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
            items = [(f"{label}{k}", column) for k, column in enumerate(np.asarray(data).T, 1)]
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


def _dataset(found: dict[str, Estimates], parameters: list[str]) -> xr.Dataset:
    names = labels(parameters)
    coords = {"output": labels(list(found)), "parameter": names, "parameter_2": names}
    return dataset(stack(list(found.values())), ["output"], coords)


def _distribution_notes(name: str, values: Floats, heavy_tails: bool) -> list[str]:
    if not len(values):
        return []
    with np.errstate(all="ignore"):
        moments = Moments(1)
        moments.add(values[None])
        found = moments.finish(values[None, :1])
    found["ruled_by_few"] &= heavy_tails
    summary = xr.Dataset({key: found[key][0] for key in ("mean", "sd", "ruled_by_few")})
    return cautions.about_distribution(name, summary, (1e-11, 0.0))


def _finished(result: xr.Dataset, notes: list[str], single: bool) -> xr.Dataset:
    for note in notes:
        warnings.warn(note, SweepWarning, stacklevel=3)
    result.attrs["warnings"] = "\n".join(notes)
    return result.isel(output=0) if single else result
