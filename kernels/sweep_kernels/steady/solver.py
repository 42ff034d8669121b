"""R0, the regime and the endemic level of a batch of samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats, Ints, sum_rows
from sweep_kernels.graph.expr import ZERO, Expr, number, substitute
from sweep_kernels.graph.interpret import Formulas
from sweep_kernels.status import Regime, Status
from sweep_kernels.steady.branch import AT_THRESHOLD
from sweep_kernels.steady.disease_free import DiseaseFree, DiseaseFreeSolver
from sweep_kernels.steady.endemic import EndemicSearch, Roots
from sweep_kernels.steady.linalg import leading_eigenvalue
from sweep_kernels.steady.reproduction import Invasion, NextGeneration
from sweep_kernels.steady.structure import Structure
from sweep_kernels.system import System


@dataclass(frozen=True)
class Threshold:
    free: DiseaseFree
    invasion: Invasion
    status: Ints

    @property
    def r0(self) -> Floats:
        return self.invasion.number


@dataclass(frozen=True)
class Endemic:
    x: Floats  # where the disease settles
    regime: Ints  # only if stability was asked for
    status: Ints
    roots: Roots
    leading: np.ndarray  # eigenvalue of each root; NaN where the answer does not depend on it


class SteadySolver:
    """`fixed` holds the parameters that are the same in every sample: they can conserve totals."""

    def __init__(self, system: System, fixed: Mapping[str, float]) -> None:
        self.structure = Structure(system, fixed)
        self.disease_free = DiseaseFreeSolver(self.structure)
        self.next_generation = NextGeneration(self.structure)
        self._search = EndemicSearch(self.structure, self.next_generation)

    def residuals(self) -> list[Expr]:
        """The equations of an equilibrium, in the states and parameters alone."""
        start = dict(zip(self.structure.healthy, self.disease_free.start.roots, strict=True))
        everyone = [start.get(i, ZERO) for i in range(len(self.structure.states))]
        return self.structure.whole.residuals_keeping(everyone)

    def threshold(self, batch: Batch) -> Threshold:
        with np.errstate(all="ignore"):
            free = self.disease_free(batch)
            return Threshold(free, *self.next_generation.basic(batch, free))

    def endemic(self, batch: Batch, threshold: Threshold, stability: bool) -> Endemic:
        with np.errstate(all="ignore"):
            roots, leading, found = self._equilibria(batch, threshold, stability)
        spreads = threshold.r0 > 1 + AT_THRESHOLD
        stable, levels = ~(leading.real > 0), roots.x[self.structure.infected]
        # Among unstable ones, that with every strain present is the centre of the cycle.
        present = np.where(stable, 0, (levels > 0).sum(axis=0))
        order = np.lexsort((sum_rows(levels), present, stable, roots.sample))
        best = order[np.diff(roots.sample[order], append=-1) != 0]
        best = best[stable[best] | spreads[roots.sample[best]]]
        x, chosen = threshold.free.x.copy(), roots.sample[best]
        x[:, chosen] = roots.x[:, best]
        regime = np.full(batch.size, Regime.DISEASE_FREE, np.uint8)
        persists = np.where(stable[best], Regime.ENDEMIC, Regime.OSCILLATING)
        regime[chosen] = np.where(spreads[chosen], persists, Regime.BISTABLE)
        status = threshold.status.copy()
        status[(status == Status.OK) & ~found] = Status.ENDEMIC_NOT_FOUND
        x[:, status != Status.OK], regime[status != Status.OK] = np.nan, Regime.UNKNOWN
        return Endemic(x, regime, status, roots, leading)

    def _equilibria(
        self, batch: Batch, threshold: Threshold, stability: bool
    ) -> tuple[Roots, np.ndarray, Bools]:
        free, valid = threshold.free, threshold.status == Status.OK
        spreads, complete = threshold.r0 > 1 + AT_THRESHOLD, np.zeros(batch.size, bool)
        usual = np.flatnonzero(valid & free.isolated)
        traced, complete[usual] = self._search.by_continuation(
            batch.take(usual), free.take(usual), threshold.invasion.take(usual)
        )
        roots = Roots(usual[traced.sample], traced.x)

        def any_root(where: Bools) -> Bools:
            return np.bincount(roots.sample[where], minlength=batch.size) > 0

        count = np.bincount(roots.sample, minlength=batch.size)
        lone = (count == 1) & spreads & complete & (len(self.structure.strains) <= 1)
        needed = np.flatnonzero(stability | ~lone[roots.sample])
        leading = np.full(len(roots.sample), np.nan, complex)
        leading[needed] = self._leading(batch, roots.take(needed))
        undefined = np.isin(np.arange(len(leading)), needed[np.isnan(leading[needed])])
        # Saddles alone cannot be all there is: something must attract what they repel.
        explained = any_root(~(leading.real > 0) | (leading.imag != 0)) | ((count == 0) & ~spreads)
        found = complete & explained
        doubtful = np.flatnonzero(valid & ~found)
        if len(doubtful):
            reached, settled, burnt_out = self._search.by_dynamics(
                batch.take(doubtful), free.take(doubtful)
            )
            any_reached = np.bincount(reached.sample, minlength=len(doubtful)) > 0
            found[doubtful] = any_reached | (settled & burnt_out)
            extra = roots.new_among(Roots(doubtful[reached.sample], reached.x))
            attracting = np.minimum(np.nan_to_num(self._leading(batch, extra).real), 0.0)
            found &= ~any_root(undefined)
            return roots + extra, np.concatenate([leading, attracting]), found
        return roots, leading, found & ~any_root(undefined)

    def _leading(self, batch: Batch, roots: Roots) -> np.ndarray:
        if not len(roots.sample):
            return np.zeros(0, complex)
        return leading_eigenvalue(self.structure.whole.jacobian(batch.take(roots.sample), roots.x))

    @cached_property
    def _counters(self) -> tuple[list[int], Formulas, Formulas]:
        """Their positions, and their values without and with infection: NaN if they keep moving."""
        system = self.structure.system
        positions = [p for p in range(len(system.states)) if p not in self.structure.positions]
        rates = [system.rates[p] for p in positions]
        without, with_infection = (
            Formulas(
                system.initial[p] if rate is ZERO else number(np.nan)
                for p, rate in zip(positions, case, strict=True)
            )
            for case in (substitute(rates, dict.fromkeys(system.infected, ZERO)), rates)
        )
        return positions, without, with_infection

    def all_states(self, batch: Batch, x: Floats) -> Floats:
        """A steady state in the system's own order, counters included."""
        positions, without, with_infection = self._counters
        full = np.empty((len(self.structure.system.states), batch.size))
        full[self.structure.positions] = x
        if positions:
            infected = x[self.structure.infected].any(axis=0)
            full[positions] = np.where(infected, with_infection(batch), without(batch))
        return full
