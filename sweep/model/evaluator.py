"""Parameter values in, outputs and a status out."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from sweep.model.binding import Binding
from sweep.model.conditions import check_conditions, refuse_time, steady_solver
from sweep.model.outputs import OVER_TIME, STEADY, Output
from sweep.model.timing import Timing
from sweep_kernels.arrays import Batch, Floats, Ints
from sweep_kernels.graph.expr import Expr, symbols_in
from sweep_kernels.graph.interpret import Formulas, with_states
from sweep_kernels.ode.time_course import TimeCourse
from sweep_kernels.status import Regime, Status
from sweep_kernels.steady.critical import critical_value

Computed = Iterator[tuple[Output, np.ndarray, Ints]]


class Evaluator:
    def __init__(self, binding: Binding, outputs: list[Output], timing: Timing) -> None:
        self.binding, self.outputs, self.timing = binding, outputs, timing
        self._plain, self._timed = self._of("plain"), self._of(*OVER_TIME)
        self._plain_formulas = Formulas(map(self._subject, self._plain))
        if self._timed:
            requests = [(output.kind, self._subject(output)) for output in self._timed]
            self._course = TimeCourse(binding.system, requests)
        self._steady = steady_solver(binding) if self._of(*STEADY) else None
        self._levels = Formulas(map(self._subject, self._of("endemic")))
        refuse_time(binding.model, [self._unexpanded(output) for output in self._of("endemic")])
        self._critical = {
            output: steady_solver(binding.freeing(output.subject))
            for output in self._of("critical")
        }
        # Large enough to hide Python's share, small enough that the matrices stay in memory.
        width = len(binding.model.equations) ** 2 + len(timing.times) * len(outputs) + 1
        self._batch_size = int(np.clip(2**21 // width, 128, 16384))

    def _of(self, *kinds: str) -> list[Output]:
        return [output for output in self.outputs if output.kind in kinds]

    def _unexpanded(self, output: Output) -> Expr:
        entry = self.binding.model.quantity(output.subject)
        assert entry
        return entry.value

    def _subject(self, output: Output) -> Expr:
        return self.binding.expand(self._unexpanded(output))

    def idle(self) -> list[str]:
        """The free parameters that no output depends on."""
        system = self.binding.system
        roots = [self._subject(output) for output in self._of("plain", "endemic", *OVER_TIME)]
        if self._steady:
            roots += [
                *system.infected,
                *system.new_infections.values(),
                *(system.disease_free or ()),
            ]
        used = self.binding.drivers(roots)
        return [name for name in self.binding.free if name not in used]

    def check(self, values: Mapping[str, Floats], size: int) -> None:
        """Refuse a model whose R0 is undefined both at its defaults and in all of these samples."""
        if self._steady and size:
            picked = np.linspace(0, size - 1, min(size, 16)).astype(int)
            usual = Binding(self.binding.model, {}).constants()
            probe = {k: np.append(values[k][picked], usual[k]) for k in self.binding.free}
            batch = self.binding.batch(probe, len(picked) + 1)
            check_conditions(self.binding, self._steady, batch)

    def __call__(
        self, values: Mapping[str, Floats], size: int, between: Callable[[], None] = lambda: None
    ) -> dict[str, np.ndarray]:
        """Each output, and `status`. `between` is called before each batch, and may raise."""
        results = {output.name: self._blank(output, size) for output in self.outputs}
        results["status"] = np.empty(size, np.uint8)
        for start in range(0, size, self._batch_size):
            between()
            rows = slice(start, min(start + self._batch_size, size))
            part = {name: np.ascontiguousarray(column[rows]) for name, column in values.items()}
            batch = self.binding.batch(part, rows.stop - start)
            self._fill(batch, {name: array[rows] for name, array in results.items()})
        return results

    def _blank(self, output: Output, size: int) -> np.ndarray:
        shape = (size, len(self.timing.times)) if output.kind == "trajectory" else (size,)
        return np.empty(shape, np.uint8 if output.kind == "regime" else float)

    def _fill(self, batch: Batch, results: dict[str, np.ndarray]) -> None:
        """A failure blanks only the outputs that it touches. The status is the first failure."""
        allowed, overall = self.binding.within_bounds(batch), results["status"]
        overall[:] = np.where(allowed, Status.OK, Status.OUT_OF_BOUNDS)
        for compute in (self._plain_values, self._steady_values, self._timed_values):
            for output, values, status in compute(batch):
                if output.kind != "critical":
                    finite = np.isfinite(values).reshape(batch.size, -1).all(axis=1)
                    status = np.where(finite | (status != Status.OK), status, Status.NOT_FINITE)
                target, failed = results[output.name], (status != Status.OK) | ~allowed
                np.add(values, 0, out=target)  # adding 0 makes -0.0 into 0.0
                if failed.any():
                    target[failed] = Regime.UNKNOWN if output.kind == "regime" else np.nan
                    overall[:] = np.where(overall == Status.OK, status, overall)

    def _plain_values(self, batch: Batch) -> Computed:
        for output, values in zip(self._plain, self._plain_formulas(batch), strict=True):
            yield output, values, np.full(batch.size, Status.OK, np.uint8)

    def _timed_values(self, batch: Batch) -> Computed:
        if self._timed:
            course = self._course(batch, self.timing.t_end, self.timing.solver, self.timing.times)
            for output, values in zip(self._timed, course.values, strict=True):
                yield output, values, course.status

    def _steady_values(self, batch: Batch) -> Computed:
        if not self._steady:
            return
        threshold = self._steady.threshold(batch)
        for output in self._of("R0"):
            yield output, threshold.r0, threshold.status
        for output, solver in self._critical.items():
            name, entry = output.subject, self.binding.entries[output.subject]
            own = batch.updated({name: self.binding.all_values(batch)[name]})
            yield output, critical_value(solver, own, name, entry.low, entry.high), threshold.status
        if not self._of("endemic", "regime"):
            return
        endemic = self._steady.endemic(batch, threshold, stability=bool(self._of("regime")))
        for output in self._of("regime"):
            yield output, endemic.regime, endemic.status
        states = self._steady.all_states(batch, endemic.x)
        levels = self._levels(with_states(batch, self.binding.system.states, states))
        for output, values in zip(self._of("endemic"), levels, strict=True):
            status = endemic.status
            if self._has_counter(output):
                status = np.where(np.isnan(values) & (status == Status.OK), Status.NO_LIMIT, status)
            yield output, values, status

    def _has_counter(self, output: Output) -> bool:
        assert self._steady
        counters = set(self.binding.system.states) - set(self._steady.structure.states)
        return not counters.isdisjoint(symbols_in([self._subject(output)]))
