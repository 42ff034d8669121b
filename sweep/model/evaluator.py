"""Parameter values in, outputs and a status out."""

from collections.abc import Callable, Mapping

import numpy as np

from sweep.model.binding import Binding
from sweep.model.long_run import Computed, LongRun
from sweep.model.outputs import OVER_TIME, STEADY, Output, of_kind
from sweep.model.timing import Timing
from sweep_kernels.arrays import Batch, Floats
from sweep_kernels.graph.expr import Expr
from sweep_kernels.graph.interpret import Formulas
from sweep_kernels.ode.time_course import TimeCourse
from sweep_kernels.status import Regime, Status

PROBES = 128  # samples that are looked at before a run, for what to refuse or warn of


class Evaluator:
    def __init__(self, binding: Binding, outputs: list[Output], timing: Timing) -> None:
        self.binding, self.outputs, self.timing = binding, outputs, timing
        self._plain, self._timed = self._of("plain"), self._of(*OVER_TIME)
        self._plain_formulas = Formulas(map(self._subject, self._plain))
        if self._timed:
            requests = [(output.kind, self._subject(output)) for output in self._timed]
            self._course = TimeCourse(binding.system, requests)
        self._long_run = LongRun(binding, outputs)
        # Large enough to hide Python's share, small enough that the matrices stay in memory.
        width = len(binding.model.equations) ** 2 + len(timing.times) * len(outputs) + 1
        self._batch_size = int(np.clip(2**21 // width, 128, 16384))

    def _of(self, *kinds: str) -> list[Output]:
        return of_kind(self.outputs, *kinds)

    def _subject(self, output: Output) -> Expr:
        return self.binding.expand(self.binding.model.value_of(output.subject))

    def idle(self) -> list[str]:
        """The free parameters that no output depends on."""
        system = self.binding.system
        roots = [self._subject(output) for output in self._of("plain", "endemic", *OVER_TIME)]
        if self._of(*STEADY):
            roots += [
                *system.infected,
                *system.new_infections.values(),
                *(system.disease_free or ()),
            ]
        used = self.binding.drivers(roots)
        return [name for name in self.binding.free if name not in used]

    def check(self, values: Mapping[str, Floats], size: int) -> list[str]:
        """Refuse what fails both at the defaults and in these samples. Returns warnings."""
        if not size or not self._of(*STEADY):
            return []
        picked = np.linspace(0, size - 1, min(size, PROBES)).astype(int)
        usual = Binding(self.binding.model, {}).constants()
        probe = {k: np.append(values[k][picked], usual[k]) for k in self.binding.free}
        batch = self.binding.batch(probe, len(picked) + 1)
        return self._long_run.check(batch.take(np.arange(len(picked))), batch)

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
        for compute in (self._plain_values, self._long_run, self._timed_values):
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
