"""The generated functions of one system, as layout.py describes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep_kernels.arrays import Batch, Ints
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import ZERO, Expr, apply, dependents, substitute, total
from sweep_kernels.graph.operations import where
from sweep_kernels.graph.optimise import optimise
from sweep_kernels.ode import schedule
from sweep_kernels.ode.groups import positions
from sweep_kernels.ode.layout import Groups, Problem, Timetable, Watch
from sweep_kernels.ode.sparse import pattern_of
from sweep_kernels.ode.tableaus import Rosenbrock
from sweep_kernels.ode.unrolled import rosenbrock_step
from sweep_kernels.simd.codegen import Program
from sweep_kernels.system import TIME, Event

_LARGEST_POWER = 1e87  # far beyond any real quantity, and its cube is still finite


class Functions:
    def __init__(
        self,
        states: Sequence[Expr],
        rates: Sequence[Expr],
        events: Sequence[Event],
        peaked: Sequence[Expr],
    ) -> None:
        self._states, self._events = states, len(events)
        moving = [state for state, rate in zip(states, rates, strict=True) if rate is not ZERO]
        happenings = [value for event in events for value in event.expressions()]
        timetable = schedule.Schedule([*rates, *peaked, *happenings], moving)
        rates, peaked = timetable.smooth(rates), timetable.smooth(peaked)
        events = [replace(event, long_run_level=None).changed(timetable.smooth) for event in events]
        self._variables, self._controls = [*states, TIME], [*schedule.CONTROLS, *timetable.modes]
        self._rates = optimise(rates, [*self._variables, *self._controls])
        self._settable = [i for i, s in enumerate(states) if any(s in e.new_values for e in events)]
        segment, undecided = timetable.functions()
        self._shared = {
            "rates": self._rates,
            "observe": self._observed(rates, peaked, [event.level for event in events], moving),
            "segment": segment,
            "undecided": undecided,
            "detail": schedule.pulses(rates),
            "jump": [_after_event(states[i], events) for i in self._settable],
        }
        self._matrix = matrix = self._slopes(self._rates)
        non_zero = np.array([[entry is not ZERO for entry in row[:-1]] for row in matrix])
        self._pattern = start, _, column = pattern_of(non_zero)
        entries = [row[j] for i, row in enumerate(matrix) for j in column[start[i] : start[i + 1]]]
        self._program = self._compile(jacobian=[*(row[-1] for row in matrix), *entries])
        self._unrolled: dict[bool, Program] = {}
        # Operations in one evaluation of the rates, and in one stiff step.
        self.rates_work, n = self._program.length("rates"), len(states)
        per_stage = self.rates_work + 8 * n + 2 * len(entries)
        self.stiff_work = 8 * per_stage + self._program.length("jacobian") + len(entries) ** 2 / n

    def _slopes(self, values: Sequence[Expr]) -> list[list[Expr]]:
        """Far from its ramp 1/(1 + exp(x)) is 0, and its slope must not be inf over inf."""
        moving = dependents(values, self._variables)
        powers = [n for n in moving if n.op == "exp" or (n.op == "pow" and n.args[1] in moving)]
        capped = {n: apply("min", n, _LARGEST_POWER) for n in powers}
        matrix, width = jacobian(values, self._variables), len(self._variables)
        flat = [entry for row in matrix for entry in row]
        flat = substitute(flat, capped) if capped else flat
        return [flat[i * width : (i + 1) * width] for i in range(len(values))]

    def _observed(
        self, rates: list[Expr], peaked: list[Expr], levels: list[Expr], moving: list[Expr]
    ) -> list[Expr]:
        triggers, _ = schedule.gaps(levels, moving)
        jumps, kinks = schedule.gaps(rates, moving)
        kinds = [peaked, *(list(dict.fromkeys(d.values())) for d in (triggers, jumps)), kinks]
        self._counts = np.cumsum(list(map(len, kinds))).tolist()
        quantities, observed = [value for kind in kinds for value in kind], []
        for value, gradient in zip(quantities, self._slopes(quantities), strict=True):
            slope = total(d * rate for d, rate in zip(gradient, rates, strict=False))
            observed += [value, slope + gradient[-1]]
        return [*observed, *schedule.by_sign(levels, triggers)]

    def _compile(self, **own: Sequence[Expr]) -> Program:
        functions = {name: dict(enumerate(f)) for name, f in (self._shared | own).items()}
        return Program(functions, self._variables, self._controls)

    def _with_step(self, method: Rosenbrock, dense: bool) -> Program:
        if dense not in self._unrolled:
            step = rosenbrock_step(method, self._states, self._rates, self._matrix, dense)
            self._unrolled[dense] = self._compile(step=step)
        return self._unrolled[dense]

    def problem(
        self,
        batch: Batch,
        stiff: Rosenbrock | None,
        unrolled: bool,
        traced: Ints,
        sinking: Ints,
        groups: Groups,
    ) -> Problem:
        dense, n = bool(self._counts[-1] or len(traced)), len(self._states)
        program = self._with_step(stiff, dense) if stiff and unrolled else self._program
        at = {name: program.address(name) if f else 0 for name, f in self._shared.items()}
        size = {name: len(function) for name, function in self._shared.items()}
        modes = len(self._controls) - len(schedule.CONTROLS)
        return Problem(
            n=n,
            rates=at["rates"],
            jacobian=program.address("jacobian") if stiff and not unrolled else 0,
            step=program.address("step") if unrolled else 0,
            timed=any(row[-1] is not ZERO for row in self._matrix),
            pattern=self._pattern,
            constants=program.constants(batch),
            timetable=Timetable(
                segment=at["segment"],
                modes=modes,
                lines=size["segment"] - modes,
                undecided=at["undecided"],
                curves=size["undecided"] // 3,
                detail=at["detail"],
                pulses=size["detail"],
                jump=at["jump"],
                events=self._events,
                settable=positions(self._settable),
            ),
            watch=Watch(at["observe"], *self._counts, traced, sinking, positions(range(n))),  # type: ignore[call-arg]
            groups=groups,
        )


def _after_event(state: Expr, events: Sequence[Event]) -> Expr:
    value = state
    for k, event in enumerate(events):
        if state in event.new_values:
            value = where(apply("eq", schedule.WHICH, k), event.new_values[state], value)
    return value
