"""A result for presentation: names, the baseline cell, and a bounded part of the samples."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError, suggestion
from sweep.store.result import label_names

At = Mapping[str, float] | None
_SHOWN_ROWS = 2**16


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
        return self.attrs["descriptions"].get(name, {})

    def unit(self, name: str) -> str:
        unit = self.about(name).get("units", "")
        return "" if unit == "1" else unit

    def label(self, name: str) -> str:
        return f"{name} ({self.unit(name)})" if self.unit(name) else name

    def explained(self, name: str) -> str:
        meaning = self.about(name).get("long_name", name)
        return name if meaning == name else f"{name} ({meaning})"

    def draws(self, names: list[str], at: At = None) -> dict[str, np.ndarray]:
        """The first independent rows, which are a fair sample; of a table, rows spread evenly."""
        block, n = self.attrs["block"], self.attrs["n"]
        samples = self.group("samples")[names]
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
        for group, key in (("sobol", "ST"), ("prcc", "prcc"), ("morris", "mu_star")):
            if self.has(group, output):
                data = self.one(group, output, at)
                return by_size(data, key)
        return None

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
