"""Equilibria found by starting outbreaks: those that no branch from the disease-free state meets.

Strains that survive only together, an infection that displaces its uninfected hosts, and an immune
response that is absent at first all have such equilibria.
"""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats, sum_rows
from sweep_kernels.steady.disease_free import DiseaseFree
from sweep_kernels.steady.reproduction import NextGeneration
from sweep_kernels.steady.roots import Roots, without_traces
from sweep_kernels.steady.structure import Structure

_SHARES = (0.999, 0.9, 0.5, 0.1, 1e-3)  # of the hosts that are infected at the start


@dataclass(frozen=True)
class Aftermath:
    roots: Roots
    burnt_out: Bools  # every outbreak ended, and none could return
    collapsed: Bools  # it took the hosts with it
    remains: Floats  # the state that it then left


class Outbreaks:
    def __init__(self, structure: Structure, next_generation: NextGeneration) -> None:
        self._structure, self._next_generation = structure, next_generation

    def _start(self, free: DiseaseFree, share: float, among: Bools | bool = True) -> Floats:
        """The disease-free state with this share infected, by the states marked in `among`."""
        structure, origin, x = self._structure, self._structure.origin, free.x.copy()
        weights = np.where(among, 1.0, np.full(len(structure.infected), 1e-6))
        for i, weight in zip(structure.infected, weights, strict=True):
            if i in origin:
                x[i] = weight * share * free.x[origin[i]] / list(origin.values()).count(origin[i])
                x[origin[i]] -= x[i]
            else:
                x[i] = weight * share * free.scale / len(weights)
        if not origin:
            x[structure.healthy] *= 1 - share
        return x

    def _seeded(self, x: Floats, free: DiseaseFree) -> Floats:
        """With a little of all that is absent, unless [initial] leaves it out as well."""
        seed = np.minimum(np.abs(free.initial), 1e-3 * free.scale)
        seed[self._structure.infected] = 1e-9 * free.scale
        return np.where(x == 0, np.where(seed > 0, seed, 1e-12 * free.scale), x)

    def _endemic(self, batch: Batch, free: DiseaseFree, found: Roots) -> Roots:
        found = without_traces(found, self._structure.infected)
        levels = found.x[self._structure.infected]
        present = (sum_rows(levels) > 1e-13 * free.scale[found.sample]) & (levels >= 0).all(axis=0)
        return found.take(
            present & self._structure.whole.is_feasible(batch.take(found.sample), found.x)
        )

    def probe(self, batch: Batch, free: DiseaseFree, known: Roots) -> Roots:
        """Descend from outbreaks of several sizes, and from known equilibria that lack a state."""
        structure, every = self._structure, np.arange(batch.size)
        starts = known.take((known.x == 0).any(axis=0))
        for share in _SHARES:
            starts += Roots(every, self._start(free, share))
        for strain in structure.strains if 1 < len(structure.strains) <= 5 else ():
            starts += Roots(every, self._start(free, 0.5, strain))
        part, whence = batch.take(starts.sample), free.take(starts.sample)
        part = structure.whole.keeping_totals(part, whence.x)
        x, isolated = structure.whole.descend(part, self._seeded(starts.x, whence), whence.scale)
        return self._endemic(batch, free, Roots(starts.sample, x).take(isolated))

    def run_their_course(self, batch: Batch, free: DiseaseFree) -> Aftermath:
        """Integrate a light and a heavy outbreak. Slow, but equilibria need not be isolated."""
        structure, every = self._structure, np.arange(batch.size)
        roots, remains = Roots(every[:0], free.x[:, :0]), free.x
        burnt_out, collapsed = np.ones(batch.size, bool), np.zeros(batch.size, bool)
        everyone = np.ones((len(structure.infected), 1), bool)
        for share in (0.9, 1e-3):
            x, ended, _ = structure.whole.settle(batch, self._start(free, share))
            roots = roots.joined(self._endemic(batch, free, Roots(every, x).take(ended)))
            gone = np.abs(x) < 1e-9 * np.where(free.x > 0, free.x, free.scale)
            hosts = structure.susceptible or structure.healthy
            absent = gone[structure.infected].all(axis=0)
            collapsed[:] = absent & (gone & (free.x > 0))[hosts].any(axis=0)
            remains = np.where(gone, 0.0, x)
            returns = self._next_generation.of_invader(batch, remains, everyone).number > 1 + 1e-6
            burnt_out &= collapsed | (ended & absent & ~returns)
        return Aftermath(roots, burnt_out, collapsed, remains)
