"""The disease-free state: given, or approached from the initial state with no infection."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats, Ints, largest, sum_rows
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import Expr, apply, total
from sweep_kernels.graph.interpret import Formulas, with_states
from sweep_kernels.status import Status
from sweep_kernels.steady.structure import Structure


@dataclass(frozen=True)
class DiseaseFree:
    x: Floats
    status: Ints
    isolated: Bools  # False on a continuum of disease-free states, as in an SIR with no births
    initial: Floats
    scale: Floats  # about the size of the whole population

    def take(self, samples: Ints) -> "DiseaseFree":
        return DiseaseFree(*(array[..., samples] for array in vars(self).values()))


def start_without_infection(structure: Structure) -> list[Expr]:
    """The initial values of the uninfected states, with the infected counted as susceptible."""
    initial = [structure.system.initial[p] for p in structure.positions]
    start = {i: initial[i] for i in structure.healthy}
    for infected, susceptible in structure.origin.items():
        start[susceptible] = start[susceptible] + initial[infected]
    for k, law in structure.whole.laws.items():
        lost = [i for i in law if i in structure.infected and structure.origin.get(i) not in law]
        if k in start:
            start[k] = start[k] + total(law[i] * initial[i] for i in lost)
    return list(start.values())


class DiseaseFreeSolver:
    def __init__(self, structure: Structure) -> None:
        self._structure, self._equations = structure, structure.uninfected
        system = structure.system
        self._initial = Formulas(system.initial[p] for p in structure.positions)
        self._is_given = system.disease_free is not None
        if system.disease_free is None:
            self.start = Formulas(start_without_infection(structure))
        else:
            given = [system.disease_free[p] for p in structure.positions]
            self.start = Formulas(given[i] for i in structure.healthy)
            states, rates = self._equations.states, self._equations.rates
            self._rates = Formulas(rates)
            self._flows = Formulas(
                total(apply("abs", d * x) for d, x in zip(row, states, strict=True))
                for row in jacobian(rates, states)
            )

    def __call__(self, batch: Batch) -> DiseaseFree:
        structure, start, initial = self._structure, self.start(batch), self._initial(batch)
        x = np.zeros((len(structure.states), batch.size))
        if self._is_given:
            at_start = with_states(batch, self._equations.states, start)
            found = (np.abs(self._rates(at_start)) <= 1e-5 * self._flows(at_start)).all(axis=0)
            x[structure.healthy], isolated = start, self._is_isolated(batch, start)
        else:
            x[structure.healthy], found, isolated = self._equations.settle(batch, start)
        found = found & (x[structure.susceptible] >= -1e-12 * largest(x)).all(axis=0)
        failure = Status.NOT_AN_EQUILIBRIUM if self._is_given else Status.NO_DISEASE_FREE_STATE
        status = np.where(found, Status.OK, failure).astype(np.uint8)
        status[~np.isfinite(start).all(axis=0)] = Status.NOT_FINITE
        x[:, status != Status.OK] = np.nan
        isolated = isolated & (len(self._equations.laws) <= len(structure.whole.laws))
        scale = np.fmax(sum_rows(np.abs(x)), sum_rows(np.abs(initial)))
        return DiseaseFree(x, status, isolated, initial, np.where(scale > 0, np.fmax(scale, 1), 1))

    def _is_isolated(self, batch: Batch, x: Floats) -> Bools:
        if not len(x):
            return np.ones(batch.size, bool)
        return self._equations.polish(self._equations.keeping_totals(batch, x), x, largest(x))[1]
