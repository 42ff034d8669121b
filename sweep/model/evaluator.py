"""Parameter values in, outputs and a status out."""

from collections.abc import Callable, Mapping

import numpy as np

from sweep.model.binding import Binding
from sweep.model.long_run import Computed, LongRun
from sweep.model.outputs import OVER_TIME, STEADY, Output, of_kind
from sweep.model.over_time import about_negative, time_course
from sweep.model.timing import Timing
from sweep_kernels.arrays import Batch, Bools, Floats, Ints
from sweep_kernels.graph.expr import Expr
from sweep_kernels.graph.interpret import Formulas
from sweep_kernels.status import Regime, Status, first_failure

PROBES = 128  # samples that are looked at before a run, for what to refuse or warn of


class Evaluator:
    def __init__(self, binding: Binding, outputs: list[Output], timing: Timing) -> None:
        self.binding, self.outputs, self.timing = binding, outputs, timing
        self._plain, self._timed = self._of("plain"), self._of(*OVER_TIME)
        self._plain_formulas = Formulas(map(self._subject, self._plain))
        if self._timed:
            requests = [(output.kind, self._subject(output)) for output in self._timed]
            self._course = time_course(binding, requests)
        self._long_run = LongRun(binding, outputs)
        subjects = [binding.model.value_of(o.subject) for o in self._of("plain", *OVER_TIME)]
        self._requirements = binding.requirements(subjects)
        # Large enough to hide Python's share, small enough that the matrices stay in memory.
        traced = len(timing.times) * self._course.values_per_time if self._timed else 0
        width = len(binding.model.equations) ** 2 + traced + 1
        self._batch_size = int(np.clip(2**21 // width, 128, 16384))

    def _of(self, *kinds: str) -> list[Output]:
        return of_kind(self.outputs, *kinds)

    @property
    def _t_end(self) -> float:
        return self.timing.t_end if self._timed else 0.0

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
                *filter(None, [system.period]),
            ]
        used = self.binding.drivers(roots)
        return [name for name in self.binding.free if name not in used]

    def check(self, values: Mapping[str, Floats], size: int) -> list[str]:
        """Refuse what fails both at the defaults and in these samples. Returns warnings."""
        self._requirements.refuse_if_broken(self.binding.batch(values, size), self._t_end)
        if not size or not self._of(*STEADY):
            return []
        picked = np.linspace(0, size - 1, min(size, PROBES)).astype(int)
        usual = Binding(self.binding.model, {}).constants()
        probe = {k: np.append(values[k][picked], usual[k]) for k in self.binding.free}
        batch = self.binding.batch(probe, len(picked) + 1)
        return self._long_run.check(batch.take(np.arange(len(picked))), batch)

    def check_over_time(self, values: Mapping[str, Floats], size: int) -> list[str]:
        """The warnings that integrating some of these samples gives."""
        picked, negative = np.linspace(0, size - 1, min(size, PROBES)).astype(int), list[Expr]()
        batch = self.binding.batch(values, size).take(picked)
        if self._timed and self._course.may_sink(batch):
            list(self._timed_values(batch, negative))
        return about_negative(self.binding, negative)

    def __call__(
        self,
        values: Mapping[str, Floats],
        size: int,
        between: Callable[[], None] = lambda: None,
        negative: list[Expr] | None = None,
    ) -> dict[str, np.ndarray]:
        """Each output, and `status`. `between` is called before each batch, and may raise.

        States that go below 0 are added to `negative`.
        """
        paths = np.empty((size, len(self._of("trajectory")), len(self.timing.times)))
        each_path = iter(paths.swapaxes(0, 1))
        results = {
            output.name: next(each_path)
            if output.kind == "trajectory"
            else np.empty(size, np.uint8 if output.kind == "regime" else float)
            for output in self.outputs
        }
        results["status"] = np.empty(size, np.uint8)
        for start in range(0, size, self._batch_size):
            between()
            rows = slice(start, min(start + self._batch_size, size))
            inputs = {name: np.ascontiguousarray(column[rows]) for name, column in values.items()}
            batch = self.binding.batch(inputs, rows.stop - start)
            part = {name: array[rows] for name, array in results.items()}
            self._fill(batch, part, paths[rows], [] if negative is None else negative)
        return results

    def _fill(
        self, batch: Batch, results: dict[str, np.ndarray], paths: Floats, negative: list[Expr]
    ) -> None:
        """A failure blanks only the outputs that it touches. The status is the first failure."""
        overall = results["status"]
        overall[:] = first_failure(
            (~self.binding.within_bounds(batch), Status.OUT_OF_BOUNDS),
            (~self._requirements.met(batch, self._t_end), Status.BAD_TIMES),
        )
        allowed = overall == Status.OK
        for computed in (
            self._plain_values(batch),
            self._long_run(batch),
            self._timed_values(batch, negative, paths),
        ):
            for output, values, status in computed:
                target = results[output.name]
                if output.kind not in ("critical", *OVER_TIME):
                    status = _unless_finite(np.isfinite(values), status)
                if output.kind != "trajectory":  # which is in its place already
                    np.add(values, 0, out=target)  # adding 0 makes -0.0 into 0.0
                failed = (status != Status.OK) | ~allowed
                if failed.any():
                    target[failed] = Regime.UNKNOWN if output.kind == "regime" else np.nan
                    overall[:] = np.where(overall == Status.OK, status, overall)

    def _plain_values(self, batch: Batch) -> Computed:
        for output, values in zip(self._plain, self._plain_formulas(batch), strict=True):
            yield output, values, np.full(batch.size, Status.OK, np.uint8)

    def _timed_values(
        self, batch: Batch, negative: list[Expr], paths: Floats | None = None
    ) -> Computed:
        if self._timed:
            timing = self.timing
            course = self._course(batch, timing.t_end, timing.solver, timing.times, paths)
            negative += course.negative
            for output, values, finite in zip(
                self._timed, course.values, course.finite, strict=True
            ):
                yield output, values, _unless_finite(finite, course.status)


def _unless_finite(finite: Bools, status: Ints) -> Ints:
    return np.where(finite | (status != Status.OK), status, Status.NOT_FINITE)
