"""Who moves where, read from the terms of the equations.

A term of the new infections that also stands in the equation of one of its own factors, as S*I does
in that of S, is drawn from that state. A gain that cancels against another state's loss, term by
term in the parameters, is a move of individuals. Shedding is no such thing, however it is spelled:
nothing in the loss d*I cancels the gain n*d*I.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_kernels.arrays import Bools
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import ZERO, Expr, apply, symbols_in, total
from sweep_kernels.graph.identity import vanishes
from sweep_kernels.graph.terms import Expansion, Monomial, times
from sweep_kernels.system import System

_ROUNDING = 1e-12  # by which numbers such as 0.3 and 0.1 + 0.2 may differ


@dataclass(frozen=True)
class Contact:
    """A term of the new infections of `target`, and what it takes from `source`."""

    source: int
    target: int
    monomial: Monomial
    drawn: Monomial  # its twin in the equation of `source`
    loss: Expr  # minus the coefficient of that


class Flows:
    """Positions refer to the system's states."""

    def __init__(self, system: System) -> None:
        self.system, self.expansion = system, Expansion(system.states)
        self._position = {state: i for i, state in enumerate(system.states)}
        self.infected = [i for i, state in enumerate(system.states) if state in system.infected]
        new = [system.new_infections.get(state, ZERO) for state in system.states]
        self.new_terms = self.expansion(new)
        self._new = {monomial for terms in self.new_terms for monomial in terms}
        self.rate_terms = self.expansion(system.rates)
        self.other_terms = self.expansion([f - g for f, g in zip(system.rates, new, strict=True)])

    def per_head(self, monomial: Monomial, state: int) -> Expr:
        return self.expansion.product(times(monomial, ((state, -1),)))

    @cached_property
    def contacts(self) -> list[Contact]:
        return [
            Contact(source, target, monomial, drawn, -self.rate_terms[source][drawn])
            for target, terms in enumerate(self.new_terms)
            for monomial in terms
            for source, drawn in self._sources(monomial, target).items()
        ]

    def _sources(self, monomial: Monomial, target: int) -> dict[int, Monomial]:
        """Uninfected states if there are any; else infected ones, as in superinfection."""
        inside = [] if self.expansion.is_linear(monomial) else self.inside(monomial)
        twins = {k: m for k in inside if k != target and (m := self._twin(monomial, k))}
        return {k: m for k, m in twins.items() if k not in self.infected} or twins

    def _twin(self, monomial: Monomial, state: int) -> Monomial | None:
        """The same, or else one of the same states, as S*I is to S*max(0, I)."""
        if monomial in self.rate_terms[state]:
            return monomial
        states, unpaired = set(self.inside(monomial)), self.rate_terms[state].keys() - self._new
        return next((m for m in sorted(unpaired) if set(self.inside(m)) == states), None)

    @cached_property
    def susceptible(self) -> list[int]:
        return sorted({contact.source for contact in self.contacts} - set(self.infected))

    @cached_property
    def moves(self) -> Bools:
        """[to, from], infection included."""
        moves = np.zeros((len(self.rate_terms),) * 2, bool)
        for contact in self.contacts:
            moves[contact.target, contact.source] = True
        holders: dict[Monomial, dict[int, Expr]] = {}
        for state, terms in enumerate(self.other_terms):
            for monomial, coefficient in terms.items():
                holders.setdefault(monomial, {})[state] = coefficient
        for monomial, coefficients in holders.items():
            for source in coefficients.keys() & self.inside(monomial):
                gains = {state: c for state, c in coefficients.items() if state != source}
                moves[list(self._paid(-coefficients[source], gains)), source] = True
        return moves

    def inside(self, monomial: Monomial) -> list[int]:
        """The states that can lose it: it vanishes with them, as I and min(I, beds) do with I."""
        factors = [self.expansion.factors[k] for k, power in monomial if power > 0]
        return [self._position[s] for s in symbols_in(factors) if s in self._position]

    @cached_property
    def _in_parameters(self) -> Expansion:
        return Expansion([s for s in symbols_in(self.system.rates) if s not in self._position])

    def _paid(self, loss: Expr, gains: dict[int, Expr]) -> Iterator[int]:
        """The states whose gains come out of `loss`. Paying (1 - p)*s out of s leaves p*s."""
        if not gains:
            return
        budget, *claims = (
            {monomial: number.value for monomial, number in terms.items()}
            for terms in self._in_parameters([loss, *gains.values()])
        )
        waiting = dict(zip(gains, claims, strict=True))
        while paid := [
            state
            for state, claim in waiting.items()
            if any(0 < c <= budget.get(m, 0) * (1 + _ROUNDING) for m, c in claim.items())
        ]:
            yield from paid
            for claim in map(waiting.pop, paid):
                budget |= {m: max(budget.get(m, 0), 0) - c for m, c in claim.items() if c < 0}

    @cached_property
    def populations(self) -> list[list[int]]:
        """The groups of states that exchange individuals, some of whom can be infected."""
        kin = closure(self.moves | self.moves.T)
        return [np.flatnonzero(row).tolist() for row in np.unique(kin[self.susceptible], axis=0)]

    def infections_leading_to(self, state: int) -> list[Contact]:
        """Those by which an uninfected individual gets there soonest; none for a reservoir."""
        first = [contact for contact in self.contacts if contact.source not in self.infected]
        entered, front = {contact.target for contact in first}, {state}
        for _ in self.infected:
            if front & entered:
                return [contact for contact in first if contact.target in front]
            front = {k for k in self.infected if self.moves[list(front), k].any()}
        kin = {k for members in self.populations if state in members for k in members}
        return [contact for contact in first if contact.target in kin]

    def gains_from(self, contact: Contact) -> Expr:
        """What all infected states gain from that term."""
        return total(self.new_terms[i].get(contact.monomial, ZERO) for i in self.infected)

    @cached_property
    def unmatched(self) -> list[tuple[int, Monomial, Expr]]:
        """Terms by which an equation's transmission seems to differ from its new infections.

        Each comes with an expression that is positive where it does. Crowding has the monomials of
        mass action too, but neither its parameters nor its sign.
        """
        found = []
        for target, terms in enumerate(self.new_terms):
            pools = {contact.source for contact in self.contacts if contact.target == target}
            for monomial, rest in self.other_terms[target].items() if terms else ():
                if self.expansion.is_linear(monomial) or vanishes(rest, {}):
                    continue
                if monomial in terms and _acting_on(terms[monomial]) <= _acting_on(rest):
                    found.append((target, monomial, _mismatch(rest, terms[monomial])))
                elif pools.intersection(self._sources(monomial, target)) - set(self.infected):
                    found.append((target, monomial, rest))
        return found


def _mismatch(rest: Expr, gain: Expr) -> Expr:
    return apply("abs", rest) - _ROUNDING * apply("abs", gain)


def _acting_on(coefficient: Expr) -> set[Expr]:
    """The parameters that it really changes with, as b - b + c does not with b."""
    names = symbols_in([coefficient])
    slopes = jacobian([coefficient], names)[0]
    return {name for name, slope in zip(names, slopes, strict=True) if not vanishes(slope, {})}


def closure(edges: Bools) -> Bools:
    """[i, j, ...]: a path leads from j to i. Further axes are samples."""
    paths = edges.copy()
    paths[np.diag_indices(len(paths))] = True
    for k in range(len(paths)):
        paths |= paths[:, k, None] & paths[k]
    return paths
