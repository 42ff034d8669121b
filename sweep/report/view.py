"""A result for presentation: names, the baseline cell, and a bounded part of the samples."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError, suggestion
from sweep.names import KEPT
from sweep.store.result import by_element, label_names
from sweep.study.designs import CONFIDENCE

At = Mapping[str, float] | None
_SHOWN_ROWS = 2**16
_RANKINGS = (("sobol", "ST"), ("given_data", "S1"), ("prcc", "prcc"), ("morris", "mu_star"))


def figure(value: Any, digits: int = 3) -> str:
    """A number for a sentence or a table."""
    value = float(value)
    if not math.isfinite(value):
        return "n/a"
    if 10**digits <= abs(value) < 1e12:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{float(f'{value:.{digits}g}') + 0.0:.12g}"


def percent(share: Any) -> str:
    """Never rounded to 0% or 100% unless it is."""
    share = float(share)
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{max(share, 0.0):.0%}" if math.isfinite(share) else "n/a"


def in_words(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def cell_name(cell: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {figure(value, 4)}" for name, value in cell.items())


class View:
    def __init__(self, tree: xr.DataTree) -> None:
        if not isinstance(tree, xr.DataTree) or not tree.attrs.get("complete"):
            raise InputError("give a finished result, as sweep.run and sweep.open_result return")
        self.tree, self.attrs = tree, tree.attrs
        self.levers: list[str] = list(self.attrs["levers"])
        self.varied: list[str] = list(self.attrs["varied"])
        self.confidence = f"{100 * self.attrs.get('confidence', CONFIDENCE):.6g}%"

    def has(self, group: str, output: str | None = None) -> bool:
        return group in self.tree.children and (output is None or output in self.outputs(group))

    def group(self, name: str) -> xr.Dataset:
        if not self.has(name):
            raise InputError(f"this result has no {name!r} group; its design or outputs give none")
        return self.tree.children[name].to_dataset()

    def outputs(self, group: str) -> list[str]:
        found = self.has(group) and "output" in self.tree.children[group].coords
        return [str(name) for name in self.group(group)["output"].values] if found else []

    def pick(self, group: str, output: str | None) -> str:
        names = self.outputs(group) if self.group(group) else []
        if output and self.strata(output):
            first = next(iter(self.elements(output)))
            raise InputError(
                f"{output} is an array. Use by_stratum, or name an element: {first!r}."
            )
        if output not in (None, *names) or not names:
            raise InputError(f"{group} has no output {output!r}. {suggestion(str(output), names)}")
        return output or names[0]

    def cell(self, at: At = None) -> dict[str, float]:
        """A value for each lever: as given, or else the one nearest the model's own."""
        for name in at or {}:
            if name not in self.levers:
                raise InputError(f"at: no lever {name!r}. {suggestion(name, self.levers)}")
        cell = {name: self.about(name)["baseline"] for name in self.levers}
        for name, value in (at or {}).items():
            values = self.group("samples")[name].values
            cell[name] = float(values[np.abs(values - value).argmin()])
        return cell

    def one(self, group: str, output: str, at: At = None) -> xr.Dataset:
        return self.group(group).sel(output=output).sel(self.cell(at)).load()

    def about(self, name: str) -> dict[str, Any]:
        """An element is described as its array is."""
        descriptions, (array, bracket, labels) = self.attrs["descriptions"], name.partition("[")
        if name in descriptions or array not in descriptions:
            return descriptions.get(name, {})
        about = {k: v for k, v in descriptions[array].items() if k != "strata"}
        return about | {"long_name": f"{about['long_name']} {bracket}{labels}"}

    def strata(self, output: str) -> dict[str, list[str]]:
        """The labels along each dimension of an array; nothing for any other output."""
        dims = self.about(output).get("strata", "").split()
        return {dim: list(map(str, self.attrs["strata"][dim])) for dim in dims}

    def elements(self, output: str) -> dict[str, str]:
        """Their names, and their labels."""
        labels = map(", ".join, product(*self.strata(output).values()))
        return {f"{output}[{text}]" if text else output: text for text in labels}

    def whole_outputs(self, group: str) -> list[str]:
        """Those in a group, with an array in the place of its elements."""
        present = set(self.outputs(group))
        return [name for name in self.attrs["outputs"] if present.issuperset(self.elements(name))]

    def of_array(self, group: str, output: str, at: At = None) -> xr.Dataset:
        return self.group(group).sel(output=list(self.elements(output))).sel(self.cell(at)).load()

    def index_of(self, output: str, at: At = None) -> tuple[str, str] | None:
        """The group and the variable by which its drivers are ranked: the first with values."""
        first = next(iter(self.elements(output)))
        present = [(group, key) for group, key in _RANKINGS if self.has(group, first)]
        useful = (p for p in present if self.of_array(p[0], output, at)[p[1]].notnull().any())
        return next(useful, next(iter(present), None))

    def _samples(self, names: list[str]) -> xr.Dataset:
        """Any of the names may be that of an element."""
        samples = self.group("samples")
        stored = dict.fromkeys(k if k in samples else k.partition("[")[0] for k in names)
        return by_element(samples[list(stored)], self.attrs.get("strata", {}))[names]

    def unit(self, name: str) -> str:
        unit = self.about(name).get("units", "")
        return "" if unit == "1" else unit

    def label(self, name: str) -> str:
        return f"{name} ({self.unit(name)})" if self.unit(name) else name

    def explained(self, name: str) -> str:
        meaning = self.about(name).get("long_name", name)
        return name if meaning == name else f"{name} ({meaning})"

    def draws(self, names: list[str], at: At = None) -> dict[str, np.ndarray]:
        """Rows that are a fair sample of those analysed: kept, and as frequent as their weight."""
        marks = [*[KEPT] * bool(self.attrs.get("keep")), *filter(None, [self.attrs.get("weights")])]
        rows = self.first_rows([*names, *marks], at)
        if not marks:
            return rows
        weights = np.prod([rows[mark] for mark in marks], axis=0, dtype=float)
        shares = np.cumsum(weights / np.max(weights, initial=np.finfo(float).tiny))
        count = int(np.count_nonzero(weights))
        picked = np.searchsorted(shares, (np.arange(count) + 0.5) * shares[-1] / (count or 1))
        return {name: rows[name][picked] for name in names}

    def first_rows(self, names: list[str], at: At = None) -> dict[str, np.ndarray]:
        """The first independent rows; of a table, rows spread evenly."""
        block, n = self.attrs["block"], self.attrs["n"]
        samples = self._samples(names)
        samples = samples.sel({k: v for k, v in self.cell(at).items() if k in samples.dims})
        offsets = self.attrs["independent"] or range(block)
        count = min(n, _SHOWN_ROWS // len(offsets))
        if self.attrs["method"] == "table":
            part = samples.isel(sample=slice(None, None, -(-n // count)))
            return {name: part[name].values for name in names}
        part = samples.isel(sample=slice(count * block))
        return {name: part[name].values.reshape(count, block)[:, offsets].ravel() for name in names}

    def ranking(self, output: str, at: At = None) -> xr.Dataset | None:
        """The output's indices by parameter, most important first."""
        index = self.index_of(output, at)
        return by_size(self.one(index[0], output, at), index[1]) if index else None

    def rows(self, most: int) -> dict[str, list[str]]:
        """The first rows of a table design, or of the single sample, as text by column."""
        samples = self.group("samples").sel(self.cell()).isel(sample=slice(most))
        columns = {
            name: [str(cell) for cell in samples[name].values] for name in label_names(samples)
        }
        for name in (*self.varied, *self.attrs["outputs"]):
            if meanings := samples[name].attrs.get("flag_meanings"):
                columns[name] = [meanings.split()[code] for code in samples[name].values]
            elif samples[name].ndim == 1:
                columns[name] = [figure(value, 7) for value in samples[name].values]
        return columns


def by_size(data: xr.Dataset, key: str) -> xr.Dataset:
    return data.isel(parameter=np.argsort(-np.nan_to_num(np.abs(data[key].values)), kind="stable"))
