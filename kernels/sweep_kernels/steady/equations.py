"""The steady-state equations of a system, and the steady state that it approaches."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats, Ints, largest
from sweep_kernels.graph.conservation import Law
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import ZERO, Expr, dependents, substitute, symbol, total
from sweep_kernels.graph.interpret import Formulas, MatrixFormulas, with_states
from sweep_kernels.ode.integrator import Integrator, Solver
from sweep_kernels.simd.cache import Entry
from sweep_kernels.simd.codegen import Program
from sweep_kernels.simd.rows import Rows
from sweep_kernels.status import Status
from sweep_kernels.steady import newton
from sweep_kernels.steady.linalg import is_stable
from sweep_kernels.steady.roots import without_dust

_polish = Entry("sweep_kernels.steady.newton", "polish")
_descend = Entry("sweep_kernels.steady.descent", "descend")
_ROUGH = Solver("stiff", rtol=1e-3, max_steps=20_000)
_EXACT = Solver("stiff", rtol=1e-9, max_steps=100_000)


def newton_program(residuals: Sequence[Expr], unknowns: Sequence[Expr]) -> Program:
    """The function "newton", which fills the matrix of newton.Linear."""
    width = len(unknowns) + 2
    entries = {
        i * width + j: entry
        for i, row in enumerate(jacobian(residuals, unknowns))
        for j, entry in enumerate([*row, residuals[i]])
        if entry is not ZERO
    }
    return Program({"newton": entries}, unknowns)


class Equations:
    """rates = 0. Each conserved total takes the place of the equation that it makes redundant."""

    def __init__(
        self,
        states: Sequence[Expr],
        rates: Sequence[Expr],
        laws: Mapping[int, Law],
        infected: Sequence[Expr] = (),
    ) -> None:
        self.states, self.rates, self.laws, self._infected = states, rates, laws, infected
        self.totals = {k: total(w * states[i] for i, w in law.items()) for k, law in laws.items()}
        self.total_symbols = {k: symbol(f"@conserved{k}") for k in laws}
        self.residuals = [
            self.totals[k] - self.total_symbols[k] if k in laws else rate
            for k, rate in enumerate(rates)
        ]
        self._totals = Formulas(self.totals.values())

    def keeping_totals(self, batch: Batch, x: Floats) -> Batch:
        values = self._totals(with_states(batch, self.states, x))
        return with_states(batch, list(self.total_symbols.values()), values)

    def residuals_keeping(self, start: Sequence[Expr]) -> list[Expr]:
        """With the totals written out as those of `start`, so that they can be differentiated."""
        totals = substitute(self.totals.values(), dict(zip(self.states, start, strict=True)))
        return substitute(
            self.residuals, dict(zip(self.total_symbols.values(), totals, strict=True))
        )

    @cached_property
    def _full_jacobian(self) -> list[list[Expr]]:
        return jacobian(self.rates, self.states)

    @cached_property
    def _reduced_jacobian(self) -> MatrixFormulas:
        free = [i for i in range(len(self.states)) if i not in self.laws]

        def entry(row: list[Expr], j: int) -> Expr:
            return row[j] - total(law.get(j, 0.0) * row[k] for k, law in self.laws.items())

        return MatrixFormulas([[entry(self._full_jacobian[i], j) for j in free] for i in free])

    def jacobian(self, batch: Batch, x: Floats) -> Floats:
        """For disturbances that keep the conserved totals."""
        return self._reduced_jacobian(with_states(batch, self.states, x))

    @cached_property
    def _is_affine(self) -> bool:
        entries = [entry for row in self._full_jacobian for entry in row]
        return dependents(entries, self.states).isdisjoint(entries)

    @cached_property
    def _diagonal(self) -> Formulas:
        return Formulas(row[i] for i, row in enumerate(self._full_jacobian))

    @cached_property
    def _program(self) -> Program:
        return newton_program(self.residuals, self.states)

    @cached_property
    def _integrate(self) -> Integrator:
        return Integrator(self.states, self.rates, self._infected)

    def polish(self, batch: Batch, guess: Floats, scale: Floats) -> tuple[Floats, Bools]:
        """Newton's method; `batch` must hold the totals. True where the root is isolated."""
        x, outcome = np.array(guess, order="C"), np.zeros(batch.size, np.uint8)
        constants, work = self._program.constants(batch), newton.workspace(len(x))
        _polish(self._program.address("newton"), constants, work, x, np.array(scale), outcome)
        found = (outcome == newton.CONVERGED) & np.isfinite(x).all(axis=0)
        return without_dust(x, scale), found

    def _fastest(self, batch: Batch, x: Floats) -> Floats:
        rate = largest(self._diagonal(with_states(batch, self.states, x)))
        return np.where(rate > 0, rate, 1.0)

    def descend(self, batch: Batch, start: Floats, scale: Floats) -> tuple[Floats, Bools]:
        """Like `polish`, but from far away. It favours stable roots, and finds spirals too."""
        x, m = np.array(start, order="C"), len(start)
        is_law, rate = np.isin(np.arange(m), list(self.laws)), 3 * self._fastest(batch, start)
        address, constants = self._program.address("newton"), self._program.constants(batch)
        _descend(address, constants, newton.workspace(m), Rows(m + 1), is_law, x, rate)
        return self.polish(batch, without_dust(x, scale), scale)

    @cached_property
    def _rates(self) -> Formulas:
        return Formulas(self.rates)

    def is_feasible(self, batch: Batch, x: Floats) -> Bools:
        """False if a state is negative that the equations never take below 0, as a population."""
        negative = x < 0
        if not negative.any():
            return np.ones(batch.size, bool)
        at_zero = self._rates(with_states(batch, self.states, np.maximum(x, 0.0)))
        return np.asarray(
            ~(negative & (at_zero >= 0)).any(axis=0) | (negative & (at_zero < 0)).any(axis=0)
        )

    def settle(self, batch: Batch, start: Floats) -> tuple[Floats, Bools, Bools]:
        """The steady state approached from `start`; where there is one; where it is isolated."""
        x, isolated = start.copy(), np.zeros(batch.size, bool)
        if len(self.laws) == len(self.states):
            return x, ~isolated, ~isolated
        batch = self.keeping_totals(batch, start)
        if self._is_affine:
            x, isolated = self.polish(batch, start, _scale(start))
            isolated &= is_stable(self.jacobian(batch, x))
        settled = isolated.copy()
        pending: Ints = np.flatnonzero(~settled)
        # On a continuum of steady states the limit depends on the path, so that must be exact.
        for solver in (_ROUGH, _EXACT):
            if len(pending):
                limit, found, still = self._relax(batch.take(pending), start[:, pending], solver)
                x[:, pending], isolated[pending] = limit, found
                settled[pending] = found | still
                pending = pending[still & ~found]
        return x, settled, isolated

    def _relax(self, batch: Batch, start: Floats, solver: Solver) -> tuple[Floats, Bools, Bools]:
        """Integrate for ever longer, until Newton's method agrees or nothing moves any more."""
        x, scale = start.copy(), _scale(start)
        floor = np.where(start == 0, 1e-9 * scale, 1e-6 * np.abs(start))
        span = 1e4 / self._fastest(batch, start)
        found, still = np.zeros((2, batch.size), bool)
        live = np.flatnonzero(np.isfinite(start).all(axis=0) & (span > 0))
        for _ in range(7):
            if not len(live):
                break
            part, before, low = batch.take(live), x[:, live], floor[:, live]
            run = self._integrate(part, before, span[live], solver, atol=10 * solver.rtol * low)
            y, ran = run.y, run.status == Status.OK
            root, converged = self.polish(part, y, scale[live])
            miss = np.abs(root - y)
            near = ran & converged & (miss <= 0.02 * np.abs(root) + low).all(axis=0)
            gone = (np.abs(y) < 1e-6 * low) & (np.abs(y) <= np.abs(before))
            still[live] = ran & (gone | (np.abs(y - before) <= 1e-7 * np.abs(y))).all(axis=0)
            # An unstable root counts only if the path ends on it, as when mosquitoes start at 0.
            on_it = still[live] & (miss <= 1e-7 * np.abs(y)).all(axis=0)
            found[live] = near & (on_it | is_stable(self.jacobian(part, root)))
            x[:, live] = np.where(found[live], root, np.where(gone & still[live], 0.0, y))
            live = live[ran & ~found[live] & ~still[live]]
            span *= 100
        return x, found, still


def _scale(x: Floats) -> Floats:
    size = largest(x)
    return np.where(size > 0, size, 1.0)
