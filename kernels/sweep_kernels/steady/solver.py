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
from sweep_kernels.steady.endemic import EndemicSearch
from sweep_kernels.steady.linalg import instability
from sweep_kernels.steady.outbreaks import Outbreaks
from sweep_kernels.steady.reproduction import Invasion, NextGeneration
from sweep_kernels.steady.roots import Roots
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


class SteadySolver:
    """`fixed` holds the parameters that are the same in every sample: they can conserve totals."""

    def __init__(self, system: System, fixed: Mapping[str, float]) -> None:
        self.structure = Structure(system, fixed)
        self.disease_free = DiseaseFreeSolver(self.structure)
        self.next_generation = NextGeneration(self.structure)
        self.search = EndemicSearch(self.structure, self.next_generation)
        self.outbreaks = Outbreaks(self.structure, self.next_generation)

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
            census = _Census(self, batch, threshold)
            census.take(stability)
        roots, stable, spreads = census.roots, census.modes == 0, census.spreads
        # A cycle surrounds an equilibrium with an even number of unstable modes and nothing absent.
        central = np.where(
            stable, 0, (census.modes % 2 == 0) * len(roots.x) + (roots.x != 0).sum(axis=0)
        )
        order = np.lexsort(
            (sum_rows(roots.x[self.structure.infected]), central, stable, roots.sample)
        )
        best = order[np.diff(roots.sample[order], append=-1) != 0]
        best = best[stable[best] | spreads[roots.sample[best]]]
        x, chosen = census.otherwise, roots.sample[best]
        x[:, chosen] = roots.x[:, best]
        regime = np.full(batch.size, Regime.DISEASE_FREE, np.uint8)
        persists = np.where(stable[best], Regime.ENDEMIC, Regime.OSCILLATING)
        regime[chosen] = np.where(spreads[chosen], persists, Regime.BISTABLE)
        status = threshold.status.copy()
        status[(status == Status.OK) & ~census.sure] = Status.ENDEMIC_NOT_FOUND
        x[:, status != Status.OK], regime[status != Status.OK] = np.nan, Regime.UNKNOWN
        return Endemic(x, regime, status, roots)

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


class _Census:
    """The equilibria of a batch. Each method is tried only where the cheaper ones leave a doubt."""

    def __init__(self, solver: SteadySolver, batch: Batch, threshold: Threshold) -> None:
        self._solver, self._batch, self._threshold = solver, batch, threshold
        self.spreads = threshold.r0 > 1 + AT_THRESHOLD
        self.roots = Roots(np.zeros(0, np.int64), threshold.free.x[:, :0])
        self.modes = np.zeros(0, np.int64)  # the unstable ones of each root
        self.sure = np.zeros(batch.size, bool)
        self.otherwise = threshold.free.x.copy()  # where things end if not at one of the roots
        self._undefined = np.zeros(batch.size, bool)

    def _add(self, roots: Roots, judge: Bools | bool = True) -> None:
        """Roots that are not judged count as stable."""
        modes = np.zeros(len(roots.sample), np.int64)
        if len(judged := np.flatnonzero(np.broadcast_to(judge, modes.shape))):
            some, equations = roots.take(judged), self._solver.structure.whole
            leading, modes[judged] = instability(
                equations.jacobian(self._batch.take(some.sample), some.x)
            )
            self._undefined[some.sample[np.isnan(leading)]] = True
        self.roots, self.modes = self.roots + roots, np.concatenate([self.modes, modes])

    def _has_attractor(self) -> Bools:
        """Saddles alone cannot be all there is: something must attract what they repel."""
        return self.roots.per_sample(self._batch.size, self.modes % 2 == 0) > 0

    def take(self, stability: bool) -> None:
        solver, batch, free = self._solver, self._batch, self._threshold.free
        valid, complete = self._threshold.status == Status.OK, np.zeros(batch.size, bool)
        usual = np.flatnonzero(valid & free.isolated)
        traced, complete[usual] = solver.search.by_continuation(
            batch.take(usual), free.take(usual), self._threshold.invasion.take(usual)
        )
        traced = Roots(usual[traced.sample], traced.x)
        plain = complete & solver.structure.is_plain
        lone = plain & self.spreads & (traced.per_sample(batch.size) == 1)
        self._add(traced, stability | ~lone[traced.sample] | (traced.x == 0).any(axis=0))
        # Crossings alternate, and the last is an attractor unless the branch was misread.
        explained = np.bincount(traced.sample, (-1) ** self.modes, batch.size) == self.spreads
        if len(wide := np.flatnonzero(valid & free.isolated & ~(plain & explained))):
            known = self.roots.take(np.isin(self.roots.sample, wide))
            known = Roots(np.searchsorted(wide, known.sample), known.x)
            found = solver.outbreaks.probe(batch.take(wide), free.take(wide), known)
            self._add(self.roots.new_among(Roots(wide[found.sample], found.x)))
        has_stable = self.roots.per_sample(batch.size, self.modes == 0) > 0
        self.sure = has_stable | np.where(self.spreads, self._has_attractor(), complete)
        if len(doubtful := np.flatnonzero(valid & ~self.sure)):
            self._integrate(doubtful)
        self.sure &= ~self._undefined

    def _integrate(self, samples: Ints) -> None:
        free = self._threshold.free.take(samples)
        end = self._solver.outbreaks.run_their_course(self._batch.take(samples), free)
        self.sure[samples] = end.burnt_out | (end.roots.per_sample(len(samples)) > 0)
        extinct = end.collapsed & free.isolated & self.spreads[samples]
        self.otherwise[:, samples[extinct]] = end.remains[:, extinct]
        kept = ~np.isin(self.roots.sample, samples[extinct])  # a saddle is not where it settles
        self.roots, self.modes = self.roots.take(kept), self.modes[kept]
        reached = self.roots.new_among(Roots(samples[end.roots.sample], end.roots.x))
        self._add(reached, judge=self._threshold.free.isolated[reached.sample])
