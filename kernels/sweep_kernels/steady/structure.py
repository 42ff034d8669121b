"""The equations of the long run, and what exact algebra says about them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from sweep_kernels.arrays import Bools
from sweep_kernels.graph.conservation import Law, conserved_totals
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import (
    COMPARISONS,
    ZERO,
    Expr,
    dependents,
    number,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from sweep_kernels.graph.scaling import scaling_groups
from sweep_kernels.steady.equations import Equations
from sweep_kernels.steady.flows import Flows, closure
from sweep_kernels.steady.proportions import Group, in_proportions
from sweep_kernels.system import System

_BARELY = number(1e-100)  # on the positive side of a kink at 0, and short of any other


class Structure:
    """The states that the infection or `wanted` depend on. Positions refer to `states`.

    `fixed` holds the parameters that are the same in every sample, and `alike` other parts of the
    rates that are known to equal something simpler. Both can conserve a total.
    """

    def __init__(
        self,
        flows: Flows,
        fixed: Mapping[str, float],
        wanted: Iterable[Expr] = (),
        alike: Mapping[Expr, Expr] | None = None,
    ) -> None:
        system = self.system = flows.system
        self.flows, self._fixed, self._alike = flows, fixed, alike or {}
        self.positions = states_that_count(system, wanted)
        self.states = [system.states[p] for p in self.positions]
        self.initial = [system.initial[p] for p in self.positions]
        self.rates_as_written = [system.rates[p] for p in self.positions]
        self.infected = [i for i, s in enumerate(self.states) if s in system.infected]
        self.healthy = [i for i, s in enumerate(self.states) if s not in system.infected]
        self.infected_states = [self.states[i] for i in self.infected]
        self.new_infections = [system.new_infections.get(s, ZERO) for s in self.infected_states]
        self.entered = [i for i, s in enumerate(self.states) if s in system.new_infections]

    def given(self, alike: Mapping[Expr, Expr]) -> "Structure":
        return Structure(self.flows, self._fixed, self.states, alike)

    def local(self, positions: Iterable[int]) -> list[int]:
        """Positions in the system as positions here, less those that are left out."""
        return [self.positions.index(p) for p in positions if p in self.positions]

    @cached_property
    def susceptible(self) -> list[int]:
        return self.local(self.flows.susceptible)

    @cached_property
    def populations(self) -> list[list[int]]:
        return [self.local(members) for members in self.flows.populations]

    @cached_property
    def hosts(self) -> list[int]:
        return [i for members in self.populations for i in members]

    @cached_property
    def groups(self) -> list[Group]:
        """Those that can grow or shrink as a whole. One with a conserved total cannot."""
        values = {symbol(name): number(value) for name, value in self._fixed.items()}
        rates = substitute(substitute(self.rates_as_written, self._alike), values)
        groups = []
        for states in scaling_groups(self.states, rates):
            members = [i for i in states if i in self.hosts]
            pinned = any(set(law) <= set(members) for law in self._laws_as_written.values())
            if members and not pinned:
                groups.append(Group(states, members))
        return groups

    @cached_property
    def rates(self) -> list[Expr]:
        return in_proportions(self.states, self.rates_as_written, self.groups)

    @cached_property
    def whole(self) -> Equations:
        laws = self._laws(self.rates) if self.groups else self._laws_as_written
        return Equations(self.states, self.rates, laws)

    @cached_property
    def _laws_as_written(self) -> dict[int, Law]:
        return self._laws(self.rates_as_written)

    def _laws(self, rates: Sequence[Expr]) -> dict[int, Law]:
        """Each under a susceptible state where it can be, so that it replaces that equation."""
        others = [i for i in self.healthy if i not in self.susceptible]
        order = [*self.infected, *others, *self.susceptible[::-1]]
        laws = self.conserved_by([rates[i] for i in order])
        return {order[k]: {order[i]: w for i, w in law.items()} for k, law in laws.items()}

    def conserved_by(self, rates: Sequence[Expr]) -> dict[int, Law]:
        return conserved_totals(substitute(rates, self._alike), self._fixed)

    def without_infection(self, expressions: Iterable[Expr]) -> list[Expr]:
        return substitute(expressions, dict.fromkeys(self.infected_states, ZERO))

    @cached_property
    def uninfected(self) -> Equations:
        """Where R0 is defined the infected states' rates are 0 too, even one like min(0, beds)."""
        rates, m = self.without_infection(self.rates), len(self.infected)
        found = self.conserved_by([rates[i] for i in (*self.infected, *self.healthy)])
        laws = {
            k - m: {i - m: w for i, w in law.items() if i >= m}
            for k, law in found.items()
            if k >= m
        }
        return Equations(
            [self.states[i] for i in self.healthy], [rates[i] for i in self.healthy], laws
        )

    def invariants(self) -> str:
        """All that `fixed` and `alike` decide, to tell structures apart by."""
        return repr((self.groups, self.whole.laws, self.uninfected.laws))

    @cached_property
    def gains(self) -> list[list[Expr]]:
        """F, at any state."""
        return jacobian(self.new_infections, self.infected_states)

    @cached_property
    def transfers(self) -> list[list[Expr]]:
        """V, at any state."""
        return self._transfers(self.rates) if self.groups else self.transfers_as_written

    @cached_property
    def transfers_as_written(self) -> list[list[Expr]]:
        return self._transfers(self.rates_as_written)

    def _transfers(self, rates: Sequence[Expr]) -> list[list[Expr]]:
        net = jacobian([rates[i] for i in self.infected], self.infected_states)
        return [
            [gain - entry for gain, entry in zip(*rows, strict=True)]
            for rows in zip(self.gains, net, strict=True)
        ]

    def linearised(self, matrix: Sequence[Sequence[Expr]]) -> list[list[Expr]]:
        """With no infection. Kinks such as max(0, I) take the side on which I is positive."""
        flat, m = [entry for row in matrix for entry in row], len(matrix)
        tests = [node for node in walk(flat) if node.op in COMPARISONS]
        sides = substitute(tests, dict.fromkeys(self.infected_states, _BARELY))
        replacements = dict.fromkeys(self.infected_states, ZERO)
        flat = substitute(flat, replacements | dict(zip(tests, sides, strict=True)))
        return [flat[i * m : (i + 1) * m] for i in range(m)]

    @cached_property
    def _links(self) -> tuple[Bools, Bools]:
        gains, transfers = map(self.linearised, (self.gains, self.transfers_as_written))
        return _non_zero(gains), _non_zero(transfers)

    @cached_property
    def reach(self) -> Bools:
        """[i, j], among the infected states: a little of j leads to some of i."""
        return closure(self._links[0] | self._links[1])

    @cached_property
    def strains(self) -> list[Bools]:
        """The groups of infected states that sustain themselves by new infections."""
        groups = np.unique(self.reach & self.reach.T, axis=0)[::-1]
        return [group for group in groups if self._links[0][np.ix_(group, group)].any()]

    @cached_property
    def can_stay_absent(self) -> list[int]:
        """The uninfected states that nothing makes but themselves, such as an immune response."""
        terms, expansion = self.flows.rate_terms, self.flows.expansion
        return [
            i
            for i, p in ((i, self.positions[i]) for i in self.healthy)
            if all(p in expansion.variables_in(monomial) for monomial in terms[p])
        ]

    @cached_property
    def responses(self) -> list[int]:
        """Those of them whose rate the infection acts on."""
        acted_on = dependents(self.rates_as_written, self.infected_states)
        return [i for i in self.can_stay_absent if self.rates_as_written[i] in acted_on]

    @cached_property
    def can_die_out(self) -> Bools:
        """By state. The others may be differences, which rounding keeps from reaching 0."""
        mortal = [*self.hosts, *self.infected, *self.can_stay_absent]
        return np.isin(np.arange(len(self.states)), mortal)


def _non_zero(matrix: Sequence[Sequence[Expr]]) -> Bools:
    return np.array([[entry is not ZERO for entry in row] for row in matrix], bool)


def states_that_count(system: System, wanted: Iterable[Expr]) -> list[int]:
    """Counters are left out: nothing depends on them, such as cumulative cases, so none settles."""
    rate_of = dict(zip(system.states, system.rates, strict=True))
    needed: set[Expr] = set()
    found = [*system.infected, *symbols_in([*system.new_infections.values(), *wanted])]
    while found := [state for state in found if state in rate_of and state not in needed]:
        needed.update(found)
        found = symbols_in(rate_of[state] for state in found)
    while counters := needed - {*system.infected, *symbols_in(rate_of[state] for state in needed)}:
        needed -= counters
    return [p for p, state in enumerate(system.states) if state in needed]
