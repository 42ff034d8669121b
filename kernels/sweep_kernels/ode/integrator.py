"""Integrate a batch: choose the methods, lay out memory, and call the kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sweep_kernels.arrays import Batch, Floats, Ints, Value
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import ZERO, Expr, total
from sweep_kernels.graph.optimise import optimise
from sweep_kernels.ode.layout import (
    HANDED_OVER,
    LANE_ROWS,
    TROUGH_TOO_ROUGH,
    Control,
    Problem,
    Samples,
    Work,
)
from sweep_kernels.ode.sparse import pattern_of
from sweep_kernels.ode.switches import CLOCK, Switches
from sweep_kernels.ode.tableaus import METHODS, Rosenbrock
from sweep_kernels.ode.unrolled import STEP, rosenbrock_step
from sweep_kernels.simd.cache import Entry
from sweep_kernels.simd.codegen import Program
from sweep_kernels.simd.rows import Rows
from sweep_kernels.status import Status
from sweep_kernels.system import TIME

_HIGH_ORDER_BELOW = 3e-8
_ROUGH_TROUGH = 1e-2
_UNROLL_BELOW = 2500  # operations in a step; compiling takes about 2 ms for each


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
def _kernel(name: str, unrolled: bool = False) -> tuple[Entry, int]:
    entry = Entry("sweep_kernels.ode.driver", f"driver({name!r}, {unrolled})")
    return entry, METHODS[name]().slopes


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
        self._variables = variables = [*states, TIME]
        observed = []
        for value, gradient in zip(peaked, jacobian(peaked, variables), strict=True):
            slope = total(d * rate for d, rate in zip(gradient, rates, strict=False))
            observed += [value, slope + gradient[-1]]
        self._rates = optimise(rates, [*variables, CLOCK])
        self._matrix = matrix = jacobian(self._rates, variables)
        self._timed = any(row[-1] is not ZERO for row in matrix)
        non_zero = np.array([[entry is not ZERO for entry in row[:-1]] for row in matrix])
        self._pattern = start, _, column = pattern_of(non_zero)
        entries = [row[j] for i, row in enumerate(matrix) for j in column[start[i] : start[i + 1]]]
        self._shared = {"rates": self._rates, "observe": [*observed, *traced]}
        self._program = self._compile(jacobian=[*(row[-1] for row in matrix), *entries])
        self._programs: dict[str, Program] = {}
        per_stage = self._program.length("rates") + 8 * self._n + 2 * len(entries)
        self._stiff_work = (
            8 * per_stage + self._program.length("jacobian") + len(entries) ** 2 / self._n
        )

    def _compile(self, **own: Sequence[Expr]) -> Program:
        functions = {name: dict(enumerate(f)) for name, f in (self._shared | own).items()}
        return Program(functions, self._variables, [CLOCK, STEP])

    def _unrolled(self, name: str, method: Rosenbrock) -> Program:
        if name not in self._programs:
            step = rosenbrock_step(method, self._variables[:-1], self._rates, self._matrix)
            self._programs[name] = self._compile(step=step)
        return self._programs[name]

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
            lowest=np.full(size, np.inf),
            status=np.where(switches[1], HANDED_OVER, Status.TOO_MANY_SWITCHES).astype(np.uint8),
        )
        self._solve(batch, solver, samples, careful=False)
        again = samples.status == TROUGH_TOO_ROUGH
        if again.any():
            samples.y[:, again], samples.status[again] = y[:, again], HANDED_OVER
            samples.t[again] = samples.h[again] = samples.next_time[again] = 0
            samples.peak[:, again], samples.trace[:, :, again] = -np.inf, np.nan
            self._solve(batch, solver, samples, careful=True)
        return samples

    def _solve(self, batch: Batch, solver: Solver, samples: Samples, careful: bool) -> None:
        tableaus = solver.tableaus()
        for name in tableaus:
            control = Control(
                rtol=0.2 if solver.dt else float(solver.rtol),
                trough_rtol=math.inf if solver.dt else solver.rtol if careful else _ROUGH_TROUGH,
                regrowth=math.inf if solver.dt or careful else 30.0,
                max_steps=2**62 if solver.dt else solver.max_steps + len(samples.times),
                max_step=float(solver.dt or solver.max_step),
                fixed=bool(solver.dt),
                stiff_cost=0.0 if name == tableaus[-1] else self._stiff_cost(name),
            )
            if len(queue := np.flatnonzero(samples.status == HANDED_OVER)):
                self._run(name, batch, control, samples, queue)

    def _stiff_cost(self, explicit: str) -> float:
        """The operations in a stiff step over those in an explicit one."""
        stages, overhead = _kernel(explicit)[1] - 1, 1 if self._stiff_work < _UNROLL_BELOW else 1.5
        per_stage = self._program.length("rates") + self._n * (stages / 2 + 3)
        return overhead * self._stiff_work / (stages * per_stage)

    def _run(self, name: str, batch: Batch, control: Control, s: Samples, queue: Ints) -> None:
        method, program = METHODS[name](), self._program
        unrolled = isinstance(method, Rosenbrock) and self._stiff_work < _UNROLL_BELOW
        looped = isinstance(method, Rosenbrock) and not unrolled
        if isinstance(method, Rosenbrock) and unrolled:
            program = self._unrolled(name, method)
        kernel, slopes = _kernel(name, unrolled)
        n, seen, address = self._n, 2 * self._peaked + self._traced, program.address
        problem = Problem(
            n=n,
            rates=address("rates"),
            jacobian=address("jacobian") if looped else 0,
            step=address("step") if unrolled else 0,
            observe=address("observe") if seen else 0,
            timed=self._timed,
            peaked=self._peaked,
            traced=self._traced,
            infected=self._infected,
            pattern=self._pattern,
            constants=program.constants(batch),
        )
        sizes = dict.fromkeys(Work._fields, n + 1) | {
            "k": slopes * n,
            "matrix": n + (len(self._pattern.column) if looped else n),
            "seen": seen,
            "seen_new": seen,
            "peak": 2 * self._peaked,
            "peak_time": 2 * self._peaked,
            "lane": LANE_ROWS,
        }
        kernel(problem, control, s, Work(*map(Rows, sizes.values())), queue)
