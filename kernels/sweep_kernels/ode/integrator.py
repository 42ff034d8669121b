"""Integrate a batch: choose the methods, lay out memory, and call the kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sweep_kernels.arrays import Batch, Floats, Ints, Value
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import ZERO, Expr, total
from sweep_kernels.ode.layout import HANDED_OVER, LANE_ROWS, Control, Problem, Samples, Work
from sweep_kernels.ode.sparse import pattern_of
from sweep_kernels.ode.switches import CLOCK, Switches
from sweep_kernels.ode.tableaus import METHODS
from sweep_kernels.simd.cache import Entry
from sweep_kernels.simd.codegen import Program
from sweep_kernels.simd.rows import Rows
from sweep_kernels.status import Status
from sweep_kernels.system import TIME

_HIGH_ORDER_BELOW = 3e-8


@dataclass(frozen=True)
class Solver:
    method: str = "auto"  # auto, explicit, stiff, rk4, or the name of any tableau
    rtol: float = 1e-6
    atol: float = 1e-9
    dt: float | None = None  # a fixed step
    max_step: float = math.inf
    max_steps: int = 500_000

    def tableaus(self) -> list[str]:
        """The method that starts, then the one that takes over stiff samples."""
        explicit = "dop853" if self.rtol < _HIGH_ORDER_BELOW else "tsit5"
        named = {"auto": [explicit, "rodas5p"], "explicit": [explicit], "stiff": ["rodas5p"]}
        return named.get(self.method, [self.method])


@cache
def _kernel(name: str) -> tuple[Entry, int]:
    return Entry("sweep_kernels.ode.driver", f"driver({name!r})"), METHODS[name]().slopes


class Integrator:
    """Solves y' = rates, following the maxima of `peaked` and the values of `traced`."""

    def __init__(
        self,
        states: Sequence[Expr],
        rates: Sequence[Expr],
        infected: Sequence[Expr] = (),
        peaked: Sequence[Expr] = (),
        traced: Sequence[Expr] = (),
    ) -> None:
        self._n, self._peaked, self._traced = len(states), len(peaked), len(traced)
        self._infected = np.array([states.index(s) for s in infected], np.uint32)
        self._switches = Switches([*rates, *peaked], states)
        rates, peaked = self._switches.on_clock(rates), self._switches.on_clock(peaked)
        variables = [*states, TIME]
        observed = []
        for value, gradient in zip(peaked, jacobian(peaked, variables), strict=True):
            slope = total(d * rate for d, rate in zip(gradient, rates, strict=False))
            observed += [value, slope + gradient[-1]]
        matrix = jacobian(rates, variables)
        non_zero = np.array([[entry is not ZERO for entry in row[:-1]] for row in matrix])
        self._pattern = start, _, column = pattern_of(non_zero)
        entries = [row[j] for i, row in enumerate(matrix) for j in column[start[i] : start[i + 1]]]
        functions = {
            "rates": rates,
            "jacobian": [*(row[-1] for row in matrix), *entries],
            "observe": [*observed, *traced],
        }
        self._program = Program(
            {name: dict(enumerate(f)) for name, f in functions.items()}, variables, [CLOCK]
        )
        # A stiff step costs more the denser the matrix, and must save as many explicit ones.
        self._stiff_beyond = 120.0 * (1 + len(entries) ** 1.5 / (60 * self._n))

    def __call__(
        self,
        batch: Batch,
        y: Floats,
        t_end: Value,
        solver: Solver,
        times: Sequence[float] | Floats = (),
        atol: Floats | None = None,
    ) -> Samples:
        size, switches = batch.size, self._switches.times(batch, float(np.max(t_end)))
        if atol is None:
            # A fixed step is only refused when it is wrong in the first digit.
            atol = (
                np.abs(y).max(axis=0) * 1e-3 + solver.atol if solver.dt else np.array(solver.atol)
            )
        samples = Samples(
            y=np.array(y, order="C"),
            t=np.zeros(size),
            h=np.zeros(size),
            t_end=np.full(size, t_end, float),
            atol=np.full(y.shape, atol, float),
            switches=switches[0],
            times=np.array(times, float),
            next_time=np.zeros(size, np.int64),
            peak=np.full((self._peaked, size), -np.inf),
            peak_time=np.zeros((self._peaked, size)),
            trace=np.full((self._traced, len(times), size), np.nan),
            status=np.where(switches[1], HANDED_OVER, Status.TOO_MANY_SWITCHES).astype(np.uint8),
        )
        tableaus = solver.tableaus()
        for name in tableaus:
            queue = np.flatnonzero(samples.status == HANDED_OVER)
            if len(queue):
                control = self._control(solver, samples, hands_over=name != tableaus[-1])
                self._run(name, batch, control, samples, queue)
        return samples

    def _control(self, solver: Solver, samples: Samples, hands_over: bool) -> Control:
        stiff_beyond = self._stiff_beyond if hands_over else math.inf
        if solver.dt:
            return Control(0.2, math.inf, 2**62, float(solver.dt), True, stiff_beyond)
        steps = int(solver.max_steps) + len(samples.times)
        trough_rtol = min(100 * solver.rtol, 1e-2)
        return Control(solver.rtol, trough_rtol, steps, float(solver.max_step), False, stiff_beyond)

    def _run(self, name: str, batch: Batch, control: Control, s: Samples, queue: Ints) -> None:
        kernel, slopes = _kernel(name)
        n, seen, address = self._n, 2 * self._peaked + self._traced, self._program.address
        implicit = name == "rodas5p"
        problem = Problem(
            n=n,
            rates=address("rates"),
            jacobian=address("jacobian") if implicit else 0,
            observe=address("observe") if seen else 0,
            peaked=self._peaked,
            traced=self._traced,
            infected=self._infected,
            pattern=self._pattern,
            constants=self._program.constants(batch),
        )
        sizes = dict.fromkeys(Work._fields, n + 1) | {
            "k": slopes * n,
            "matrix": n + len(self._pattern.column) if implicit else 0,
            "seen": seen,
            "seen_new": seen,
            "peak": 2 * self._peaked,
            "peak_time": 2 * self._peaked,
            "lane": LANE_ROWS,
        }
        kernel(problem, control, s, Work(*map(Rows, sizes.values())), queue)
