"""Find all endemic equilibria: each strain invades the disease-free state, then one another."""

from functools import cached_property

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats, Ints, sum_rows
from sweep_kernels.graph.expr import dependents, symbol
from sweep_kernels.graph.interpret import Formulas, with_states
from sweep_kernels.simd.cache import Entry
from sweep_kernels.simd.codegen import Program
from sweep_kernels.simd.rows import Rows
from sweep_kernels.steady import branch, newton
from sweep_kernels.steady.disease_free import DiseaseFree
from sweep_kernels.steady.equations import newton_program
from sweep_kernels.steady.reproduction import Invasion, NextGeneration
from sweep_kernels.steady.roots import Roots, without_traces
from sweep_kernels.steady.structure import Structure

_follow = Entry("sweep_kernels.steady.branch", "follow")
_MAX_SEPARATE_STRAINS = 5  # beyond this, only the strongest invader is followed each time


class EndemicSearch:
    def __init__(self, structure: Structure, next_generation: NextGeneration) -> None:
        self._structure, self._next_generation = structure, next_generation
        self._switches = [symbol(f"@invades{i}") for i in structure.infected]
        self._rates, strains = Formulas(structure.rates), structure.strains
        self._in_a_strain = np.any([np.zeros(len(structure.infected), bool), *strains], axis=0)
        # A long stride is vetted by how smooth it looks, which says nothing about a kink.
        moving = dependents(structure.rates, structure.states)
        kinked = any(node.op in ("min", "max", "abs", "where") for node in moving)
        self._longest_stride = 0.25 if kinked else 8.0
        # For each invader, the infected states that it may fill.
        self._invaders = [np.ones(len(structure.infected), bool)]
        if 1 < len(strains) <= _MAX_SEPARATE_STRAINS:
            reached = [structure.reach[:, strain].any(axis=1) for strain in strains]
            self._invaders = [states | ~self._in_a_strain for states in reached]

    @cached_property
    def _program(self) -> Program:
        structure, kappa = self._structure, symbol("@kappa")
        residuals = list(structure.whole.residuals)
        # The susceptibles must lose what the infected gain. Otherwise kappa would make or destroy
        # hosts, and the curve could pass by equilibria that belong to a smaller population.
        for row, state, flow in structure.infection_flows():
            if state not in structure.whole.laws:
                residuals[state] = residuals[state] + (kappa - 1) * self._switches[row] * flow
        return newton_program(residuals, [*structure.states, kappa])

    def by_continuation(self, batch: Batch, free: DiseaseFree, r0: Invasion) -> tuple[Roots, Bools]:
        """The equilibria, and where every branch was followed to its end."""
        infected, complete = self._structure.infected, np.ones(batch.size, bool)
        batch = self._structure.whole.keeping_totals(batch, free.x)
        hosts = Roots(np.arange(batch.size), free.x)
        roots = hosts.take(np.arange(0))
        for depth in range(len(infected)):
            found = roots.take(np.arange(0))
            for may_fill in self._invaders:
                if depth == 0 and len(self._invaders) == 1:
                    starts, invading, invasion = hosts, may_fill[:, None], r0
                else:
                    starts, invading, invasion = self._openings(batch, hosts, may_fill, depth)
                if len(starts.sample):
                    crossings, ended = self._trace(batch, free, starts, invading, invasion)
                    complete[starts.sample[~ended]] = False
                    found += crossings
            hosts = found if depth == 0 and len(self._invaders) == 1 else roots.new_among(found)
            roots += hosts
            hosts = hosts.take((hosts.x[infected][self._in_a_strain] == 0).any(axis=0))
            if not len(hosts.sample):
                break
        return roots, complete

    def _openings(
        self, batch: Batch, hosts: Roots, may_fill: Bools, depth: int
    ) -> tuple[Roots, Bools, Invasion]:
        invading = (hosts.x[self._structure.infected] == 0) & may_fill[:, None]
        invasion = self._next_generation.of_invader(batch.take(hosts.sample), hosts.x, invading)
        # Against a resident, a neutral invader opens a continuum, which holds nothing new.
        neutral = (depth > 0) & (np.abs(invasion.number - 1) < 1e-10)
        keep = np.flatnonzero((invasion.number > 0) & ~neutral)
        return hosts.take(keep), invading[:, keep], invasion.take(keep)

    def _roles(self, x: Floats, invading: Bools) -> Ints:
        structure, present = self._structure, x[self._structure.infected] != 0
        frozen = np.zeros_like(present)
        for strain in structure.strains:
            frozen[strain] = ~present[strain].any(axis=0)
        role = np.full(x.shape, branch.OTHER, np.uint8)
        role[structure.susceptible] = branch.SUSCEPTIBLE
        bystander = np.where(frozen, branch.FROZEN, branch.RESIDENT)
        role[structure.infected] = np.where(invading, branch.INVADER, bystander)
        return role

    def _trace(
        self, batch: Batch, free: DiseaseFree, starts: Roots, invading: Bools, invasion: Invasion
    ) -> tuple[Roots, Bools]:
        structure, (n, size) = self._structure, starts.x.shape
        direction, ceiling = np.zeros((n, size)), np.full((n, size), np.inf)
        direction[structure.infected] = invasion.direction()
        for i, members in structure.population.items():
            ceiling[i] = 2 * sum_rows(np.abs(free.x[members]))[starts.sample]
        branches = branch.Branches(
            start=np.array(starts.x, order="C"),
            direction=direction,
            reproduction=np.array(invasion.number),
            scale=free.scale[starts.sample],
            role=self._roles(starts.x, invading),
            ceiling=ceiling,
            longest_stride=self._longest_stride,
            roots=np.empty((branch.MAX_ROOTS, n, size)),
            found=np.zeros(size, np.int64),
            complete=np.zeros(size, bool),
        )
        frozen = branches.role == branch.FROZEN
        switches = (invading[:, 0] if invading.shape[1] == 1 else invading).astype(float)
        part = with_states(batch.take(starts.sample), self._switches, switches)
        _follow(
            self._program.address("newton"),
            self._program.constants(part),
            branches,
            newton.workspace(n + 1),
            branch.Walk(*map(Rows, [n + 1] * 5 + [branch.LANE_ROWS])),
            bool(frozen.any()),
        )
        rank, column = np.nonzero(np.arange(branches.found.max())[:, None] < branches.found)
        roots = without_traces(
            Roots(starts.sample[column], branches.roots[rank, :, column].T), structure.infected
        )
        if frozen.any():
            # A strain held at zero may be made by the others, as by recombination.
            rates = self._rates(with_states(part.take(column), structure.states, roots.x))
            forced = (frozen[:, column] & (rates != 0)).any(axis=0)
            branches.complete[column[forced]] = False
            roots = roots.take(~forced)
        return roots.take(
            structure.whole.is_feasible(batch.take(roots.sample), roots.x)
        ), branches.complete
