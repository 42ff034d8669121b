"""Outputs over time: final values, peaks, totals and trajectories."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep_kernels.arrays import Batch, Floats, Ints
from sweep_kernels.graph.expr import ZERO, Expr, symbol, symbols_in
from sweep_kernels.graph.interpret import Formulas, with_states
from sweep_kernels.ode.integrator import Integrator, Solver
from sweep_kernels.system import TIME, System

Request = tuple[str, Expr]  # final, peak, time_of_peak, total or trajectory; and of what


@dataclass(frozen=True)
class Course:
    values: list[Floats]  # by request: (sample,), or (sample, time) for a trajectory
    status: Ints


class TimeCourse:
    def __init__(self, system: System, requests: Sequence[Request]) -> None:
        def wanted(*kinds: str) -> list[Expr]:
            return list(dict.fromkeys(what for kind, what in requests if kind in kinds))

        self._requests, self._states = requests, system.states
        self._peaked, self._traced = wanted("peak", "time_of_peak"), wanted("trajectory")
        self._final = Formulas(wanted("final"))
        # Integrating a peaked quantity that moves with t makes the steps follow it.
        moving = [what for what in self._peaked if TIME in symbols_in([what])]
        self._summed = list(dict.fromkeys(wanted("total") + moving))
        summed = self._summed if system.states or self._summed else [ZERO]
        sums = [symbol(f"@total{k}") for k in range(len(summed))]
        self._initial = Formulas([*system.initial, *(ZERO for _ in sums)])
        self._integrate = Integrator(
            [*system.states, *sums],
            [*system.rates, *summed],
            system.infected,
            self._peaked,
            self._traced,
        )

    def __call__(
        self, batch: Batch, t_end: float, solver: Solver, times: Sequence[float] = ()
    ) -> Course:
        n, times = len(self._states), times if self._traced else ()
        run = self._integrate(batch, self._initial(batch), t_end, solver, times)
        at_end = with_states(batch, self._states, run.y[:n]).updated({TIME.name: t_end})
        tables = {
            "final": (self._final.roots, self._final(at_end)),
            "peak": (self._peaked, run.peak),
            "time_of_peak": (self._peaked, np.where(np.isfinite(run.peak), run.peak_time, np.nan)),
            "total": (self._summed, run.y[n:]),
            "trajectory": (self._traced, run.trace.transpose(0, 2, 1)),
        }
        values = [tables[kind][1][tables[kind][0].index(what)] for kind, what in self._requests]
        return Course(values, run.status)
