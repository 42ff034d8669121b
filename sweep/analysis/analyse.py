"""From a filled store to its analysis groups, reading a bounded part at a time.

Rows are read in runs whose length depends on the study alone, so the sums come out the same
for every chunk size and number of workers.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis import cautions
from sweep.analysis.datasets import dataset, labels, stack
from sweep.analysis.morris import elementary_effects
from sweep.analysis.prcc import RankedInputs
from sweep.analysis.sobol import Estimates, SobolSums, levels
from sweep.analysis.summary import QUANTILES, Moments, held_rows
from sweep.model.outputs import OVER_TIME, Output
from sweep.store.arrays import Index, Reader
from sweep.store.prepare import coordinates
from sweep.store.store import Store
from sweep.study.designs import Listed, Morris, Sobol
from sweep.study.study import Study
from sweep_kernels.arrays import Floats
from sweep_kernels.status import Regime

_RUN_VALUES = 2**17
_MAX_THREADS = 4  # each holds an output's ranks
_REGIMES = [regime for regime in Regime if regime != Regime.UNKNOWN]
Found = dict[str, Estimates]  # by group; every array's first axis is the series


def analyse(study: Study, store: Store, workers: int) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The groups, and the warnings that go with them."""
    with ThreadPoolExecutor(min(workers, _MAX_THREADS)) as pool:
        try:
            analysis = _Analysis(study, store, pool)
            groups = _assemble(study, analysis.run())
        finally:
            pool.shutdown(cancel_futures=True)
    solver = study.timing.solver
    resolutions = {
        o.name: (10 * solver.rtol, 10 * solver.atol) if o.kind in OVER_TIME else (1e-11, 0.0)
        for output in study.outputs
        for o in output.elements
    }
    notes = cautions.about_all(groups, resolutions, study.design.n)
    return groups, notes + analysis.notes


def widest_interval(groups: dict[str, xr.Dataset]) -> float:
    """The largest half-width of any Sobol index that has a value."""
    widths = [
        (data[f"{name}_high"] - data[name]).fillna(np.inf).where(data[name].notnull(), 0).max()
        for group, data in groups.items()
        for name in ("S1", "ST", "S2")
        if group.startswith("sobol") and name in data
    ]
    return float(max(widths, default=0.0))


class _Analysis:
    def __init__(self, study: Study, store: Store, pool: ThreadPoolExecutor) -> None:
        self._study, self._store, self._pool, self._design = study, store, pool, study.design
        self.notes: list[str] = []
        self._held: dict[int, tuple[np.ndarray, RankedInputs | None]] = {}
        for width, output in {self._width(output): output for output in study.outputs}.items():
            note = " over time" * (output.kind == "trajectory") + " by stratum" * bool(
                output.shape.strata
            )
            self._held[width] = self._hold(width, note)

    def _times(self, output: Output) -> int:
        return len(self._study.timing.times) if output.kind == "trajectory" else 1

    def _width(self, output: Output) -> int:
        """Its values in one sample."""
        return output.shape.size * self._times(output)

    def _runs(self, name: str, cells: Index, width: int) -> Iterator[tuple[int, Floats]]:
        """The first block of each run, and its values as (cell, element and time; block; row)."""
        design, reader = self._design, Reader(self._store.arrays[name], cells)
        step = max(_RUN_VALUES // design.block // max(width // 16, 1), 1)
        for start in range(0, design.n, step):
            stop = min(start + step, design.n)
            values = reader.rows(start * design.block, stop * design.block)
            by_series = values.reshape(len(values), -1, width).transpose(0, 2, 1)
            yield start, by_series.reshape(-1, stop - start, design.block)

    def _hold(self, width: int, which: str) -> tuple[np.ndarray, RankedInputs | None]:
        """The blocks whose independent rows are kept in memory, and the ranks of their inputs."""
        design, per_block = self._design, len(self._design.independent)
        rows = held_rows(design.n * per_block, len(design.names) + width)
        blocks = np.arange(rows // max(per_block, 1))
        if rows < design.n * per_block:
            if isinstance(
                design, Listed
            ):  # a table may be sorted; a design's start is a fair sample
                blocks = blocks * design.n // len(blocks)
            self.notes.append(
                f"PRCC and quantiles{which} use {rows:,} of "
                f"{design.n * per_block:,} independent rows, as many as can be ranked in memory; "
                f"this adds a standard error of at most about {rows**-0.5:.1g} to each PRCC"
            )
        if not design.names or rows < len(design.names) + 2:
            return blocks, None
        x = np.empty((len(design.names), rows))
        for row, name in zip(x, design.names, strict=True):
            parts = []
            for start, values in self._runs(name, (), 1):
                if start > blocks[-1]:
                    break
                parts.append(self._kept(values, start, blocks)[0])
            row[:] = np.concatenate(parts)
        return blocks, RankedInputs(x, self._pool.map)

    def _kept(self, values: Floats, start: int, blocks: np.ndarray) -> Floats:
        first, last = np.searchsorted(blocks, [start, start + values.shape[1]])
        fair = values[:, :, self._design.independent]
        return fair.take(blocks[first:last] - start, axis=1).reshape(len(values), -1)

    def run(self) -> dict[Output, Found]:
        """By element of an output, and group, with the axes (levers..., time if any, ...)."""
        status = self._store.arrays["status"]
        jobs = list(product(self._study.outputs, product(*map(range, status.grid[:-1]))))
        results: dict[Output, Found] = {output: {} for output in self._study.outputs}
        for (output, cells), found in zip(jobs, self._pool.map(self._one, jobs), strict=True):
            region: Any = (*status.region(cells), ...)
            times = (self._times(output),) if output.kind == "trajectory" else ()
            for group, estimates in found.items():
                for name, values in estimates.items():
                    whole = results[output].setdefault(group, {})
                    if name not in whole:
                        shape = (*status.shape[:-1], output.shape.size, *times, *values.shape[1:])
                        whole[name] = np.empty(shape, values.dtype)
                    part = whole[name][region]
                    part[...] = values.reshape(part.shape)
        axis = len(self._study.levers)
        return {
            element: {
                group: {name: values.take(k, axis) for name, values in estimates.items()}
                for group, estimates in found.items()
            }
            for output, found in results.items()
            for k, element in enumerate(output.elements)
        }

    def _one(self, job: tuple[Output, Index]) -> Found:
        (output, cells), design = job, self._design
        runs = self._runs(output.name, cells, self._width(output))
        with np.errstate(all="ignore"):
            if isinstance(design, Morris):
                if output.kind in ("regime", "trajectory"):
                    return {}
                y = np.concatenate([values for _, values in runs], axis=1)
                return {"morris": stack([elementary_effects(design, s.ravel()) for s in y])}
            if output.kind == "regime":
                fair = (values[:, :, design.independent, None] == _REGIMES for _, values in runs)
                counts = sum((matches.sum(axis=(1, 2)) for matches in fair), np.zeros(1))
                return {"regime": {"p_regime": counts / counts.sum(axis=1, keepdims=True)}}
            return self._numeric(output, runs)

    def _numeric(self, output: Output, runs: Iterator[tuple[int, Floats]]) -> Found:
        design, history = self._design, output.kind != "trajectory"
        blocks, inputs = self._held[self._width(output)]
        sums: list[SobolSums] = []
        kept = []
        for start, values in runs:
            if start == 0:
                moments = Moments(len(values))
                if isinstance(design, Sobol):
                    shape = design.n, len(design.groups), design.second_order, history
                    sums = [SobolSums(*shape) for _ in values]
            moments.add(
                np.ascontiguousarray(values[:, :, design.independent].reshape(len(values), -1))
            )
            kept.append(self._kept(values, start, blocks))
            for series, y in zip(sums, values, strict=False):
                series.add(start, y)
        held = np.hstack(kept)
        kept.clear()
        found = {"summary": moments.finish(held)}
        if inputs:
            found["prcc"] = stack([inputs.prcc(y) for y in held])
        if sums:
            found["sobol"] = stack([series.finish() for series in sums])
        if sums and history:
            past = stack([stack([series.finish(n) for n in levels(design.n)]) for series in sums])
            found["convergence"] = {k: v for k, v in past.items() if not k.startswith("S2")}
        return found


def _assemble(study: Study, results: dict[Output, Found]) -> dict[str, xr.Dataset]:
    design, levers, groups = study.design, list(study.levers), {}
    by_group: dict[str, dict[str, Estimates]] = {}
    extras: Estimates = {}
    for output, found in results.items():
        extras |= found.pop("regime", {})
        below_one = found.get("summary", {}).pop("below_one", None)
        if output.name == "R0" and below_one is not None:
            extras["p_R0_below_1"] = below_one
        for group, estimates in found.items():
            name = f"{group}_time" if output.kind == "trajectory" else group
            by_group.setdefault(name, {})[output.name] = estimates
    coords = coordinates(study) | {"quantile": QUANTILES, "base_points": levels(design.n)}
    coords["regime"] = labels([regime.name.lower() for regime in _REGIMES])
    for name, outputs in by_group.items():
        last = ["time"] * name.endswith("_time") + ["base_points"] * (name == "convergence")
        parameters = labels(design.names if name.startswith("prcc") else design.groups)
        names = {
            "output": labels(list(outputs)),
            "parameter": parameters,
            "parameter_2": parameters,
        }
        estimates = stack(list(outputs.values()), len(levers))
        groups[name] = dataset(estimates, [*levers, "output", *last], coords | names)
    if extras:
        groups["summary"] = groups.get("summary", xr.Dataset()).merge(
            dataset(extras, levers, coords)
        )
    return groups
