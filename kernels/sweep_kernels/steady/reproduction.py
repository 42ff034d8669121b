"""Reproduction numbers from the next-generation matrix (van den Driessche and Watmough 2002)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats, Ints, sum_rows
from sweep_kernels.graph.expr import ZERO, substitute
from sweep_kernels.graph.interpret import Formulas, MatrixFormulas, with_states
from sweep_kernels.status import Status
from sweep_kernels.steady.disease_free import DiseaseFree
from sweep_kernels.steady.linalg import product, solve_m_matrix, spectral_radius
from sweep_kernels.steady.structure import Structure


@dataclass(frozen=True)
class Invasion:
    number: Floats
    generation: Floats  # F V⁻¹, among the states that gain new infections
    sojourn: Floats  # the columns of V⁻¹ for those states

    def take(self, samples: Ints) -> "Invasion":
        return Invasion(*(array[..., samples] for array in vars(self).values()))

    def direction(self) -> Floats:
        """The mix of infected states in which the invader grows, by inverse iteration."""
        shift = np.where(self.number > 0, self.number * (1 + 1e-9), 1.0)
        shifted = np.eye(len(self.generation))[:, :, None] * shift - self.generation
        newly = np.ones((len(shifted), 1, 1))
        for _ in range(2):
            newly = np.abs(solve_m_matrix(shifted, newly)[0])
        mix = product(self.sojourn, newly)[:, 0]
        return mix / sum_rows(mix)


class NextGeneration:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._entry = np.flatnonzero([f is not ZERO for f in structure.new_infections])
        self._gains = MatrixFormulas(structure.linearised(structure.gains))
        self._transfers = MatrixFormulas(structure.linearised(structure.transfers))
        inflows = [*(structure.rates[i] for i in structure.infected), *structure.new_infections]
        self._leaks = Formulas(substitute(inflows, dict.fromkeys(structure.infected_states, ZERO)))
        self._blocks = [np.flatnonzero(strain[self._entry]) for strain in structure.strains]

    def matrices(self, batch: Batch, x: Floats) -> tuple[Floats, Floats]:
        """F and V at the disease-free state x."""
        at_state = with_states(batch, self._structure.states, x)
        f, v = self._gains(at_state), self._transfers(at_state)
        v[np.abs(v) <= 1e-14 * np.abs(f)] = 0.0  # V is a difference that involves F
        return f, v

    def leaks(self, batch: Batch, free: DiseaseFree) -> Bools:
        """[infected state, sample]: it gains while no one is infected."""
        m = len(self._structure.infected)
        if all(root is ZERO for root in self._leaks.roots):
            return np.zeros((m, batch.size), bool)
        # Not at the disease-free state itself, where a forgotten infected state would be 0.
        occupied = np.where(np.abs(free.x) > 0, free.x, 1e-3 * free.scale)
        inflow = self._leaks(with_states(batch, self._structure.states, occupied))
        return np.asarray((np.abs(inflow) > 0).reshape(2, m, -1).any(axis=0))

    def basic(self, batch: Batch, free: DiseaseFree) -> tuple[Invasion, Ints]:
        """R0, and the first condition that is broken."""
        f, v = self.matrices(batch, free.x)
        generation, sojourn, ends = self._generation(f, v)
        number = np.zeros(batch.size)
        for block in self._blocks:
            number = np.maximum(number, spectral_radius(generation[np.ix_(block, block)]))
        off_diagonal = ~np.eye(len(v), dtype=bool)
        undefined = ~(np.isfinite(f) & np.isfinite(v)).all(axis=(0, 1))
        causes = [
            (self.leaks(batch, free).any(axis=0), Status.INFECTION_FROM_NOTHING),
            (free.status != Status.OK, free.status),
            (
                undefined & ~free.x[self._structure.susceptible].all(axis=0),
                Status.NO_DISEASE_FREE_STATE,
            ),
            (undefined, Status.NOT_FINITE),
            ((f < 0).any(axis=(0, 1)), Status.NEGATIVE_NEW_INFECTIONS),
            ((v[off_diagonal] > 0).any(axis=0), Status.NEGATIVE_TRANSFER),
            (~ends, Status.INFECTION_NEVER_ENDS),
            (~np.isfinite(number), Status.NOT_FINITE),
        ]
        status = np.full(batch.size, Status.OK, np.uint8)
        for broken, cause in reversed(causes):
            np.copyto(status, cause, casting="unsafe", where=broken)
        return Invasion(np.where(status == Status.OK, number, np.nan), generation, sojourn), status

    @cached_property
    def _anywhere(self) -> tuple[MatrixFormulas, MatrixFormulas]:
        return MatrixFormulas(self._structure.gains), MatrixFormulas(self._structure.transfers)

    def of_invader(self, batch: Batch, x: Floats, invading: Bools) -> Invasion:
        """At any equilibrium x, for the infected states that are absent and marked as invading."""
        at_state = with_states(batch, self._structure.states, x)
        inside = invading[:, None] & invading[None]
        f = np.where(inside, np.maximum(self._anywhere[0](at_state), 0.0), 0.0)
        v = np.where(inside, self._anywhere[1](at_state), np.eye(len(f))[:, :, None])
        generation, sojourn, _ = self._generation(f, v)
        return Invasion(spectral_radius(generation), generation, sojourn * invading[:, None])

    def _generation(self, f: Floats, v: Floats) -> tuple[Floats, Floats, Bools]:
        sojourn, ends = solve_m_matrix(v, np.eye(len(v))[:, self._entry, None])
        return product(f[self._entry], sojourn), sojourn, ends
