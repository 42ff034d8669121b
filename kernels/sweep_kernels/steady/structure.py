"""What each state is, read from the equations: counter, susceptible, host, member of a strain."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats
from sweep_kernels.graph.conservation import Law, conserved_totals
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import (
    COMPARISONS,
    ZERO,
    Expr,
    number,
    substitute,
    symbols_in,
    walk,
)
from sweep_kernels.graph.interpret import Formulas, MatrixFormulas, with_states
from sweep_kernels.steady.equations import Equations
from sweep_kernels.system import System

_DRAWS = 32


class Structure:
    """Positions refer to `states`, which leaves out the counters."""

    def __init__(self, system: System, fixed: Mapping[str, float]) -> None:
        self.system, self._fixed = system, fixed
        rate_of = dict(zip(system.states, system.rates, strict=True))
        self.states = _without_counters(rate_of, system.infected)
        self.rates = [rate_of[state] for state in self.states]
        self.positions = [system.states.index(state) for state in self.states]
        self.infected = [i for i, s in enumerate(self.states) if s in system.infected]
        self.healthy = [i for i, s in enumerate(self.states) if s not in system.infected]
        self.infected_states = [self.states[i] for i in self.infected]
        self.new_infections = [system.new_infections.get(s, ZERO) for s in self.infected_states]
        self.gains = jacobian(self.new_infections, self.infected_states)
        net = jacobian([self.rates[i] for i in self.infected], self.infected_states)
        self.transfers = [
            [gain - entry for gain, entry in zip(*rows, strict=True)]
            for rows in zip(self.gains, net, strict=True)
        ]

    def disease_free(self, expressions: Sequence[Expr]) -> list[Expr]:
        """With no infection. Kinks such as max(0, I) take the side on which I is positive."""
        tests = [node for node in walk(expressions) if node.op in COMPARISONS]
        barely = substitute(tests, dict.fromkeys(self.infected_states, number(1e-100)))
        replacements = dict.fromkeys(self.infected_states, ZERO)
        return substitute(expressions, replacements | dict(zip(tests, barely, strict=True)))

    def linearised(self, matrix: Sequence[Sequence[Expr]]) -> list[list[Expr]]:
        flat, m = self.disease_free([e for row in matrix for e in row]), len(matrix)
        return [flat[i * m : (i + 1) * m] for i in range(m)]

    @cached_property
    def whole(self) -> Equations:
        # A total replaces the equation of a susceptible state where it can: see branch.py.
        susceptible = self.susceptible[::-1]
        order = [*self.infected, *(i for i in self.healthy if i not in susceptible), *susceptible]
        return Equations(self.states, self.rates, self._laws(order), self.infected_states)

    @cached_property
    def uninfected(self) -> Equations:
        rates = [self.rates[i] for i in self.healthy]
        rates = substitute(rates, dict.fromkeys(self.infected_states, ZERO))
        laws = conserved_totals(rates, self._fixed)
        return Equations([self.states[i] for i in self.healthy], rates, laws)

    def _laws(self, order: list[int]) -> dict[int, Law]:
        laws = conserved_totals([self.rates[i] for i in order], self._fixed)
        return {order[k]: {order[i]: w for i, w in law.items()} for k, law in laws.items()}

    def _probe(self, x: Floats) -> Batch:
        """States x, shaped (state, case, draw), with parameters spread over (0, 1)."""
        rng = np.random.default_rng(0)
        names = [s.name for s in symbols_in([*self.rates, *self.new_infections])]
        values = {k: np.tile(10 ** rng.uniform(-3, 0, _DRAWS), x.shape[1]) for k in names}
        return with_states(Batch(values, x[0].size), self.states, x.reshape(len(x), -1))

    def _typical_states(self, cases: int) -> Floats:
        n = len(self.states)
        x = np.random.default_rng(1).uniform(0.1, 1, (n, 1, _DRAWS)) / n
        x[self.infected] *= 1e-3
        return np.repeat(x, cases, axis=1)

    @cached_property
    def _feeds(self) -> Bools:
        """[infected, healthy]: the healthy state loses what the infected one newly gains."""
        healthy_states = [self.states[i] for i in self.healthy]
        u, cases = len(self.healthy), np.arange(len(self.healthy))
        if not u:
            return np.zeros((len(self.infected), 0), bool)
        x = self._typical_states(u)
        x[self.healthy, cases] = 0.0
        probe = self._probe(x)
        own = [jacobian([self.rates[i]], [self.states[i]])[0][0] for i in self.healthy]
        losses = [free - rate for free, rate in zip(self.disease_free(own), own, strict=True)]
        loss = Formulas(losses)(probe).reshape(u, u, _DRAWS)[cases, cases]
        gains = MatrixFormulas(jacobian(self.new_infections, healthy_states))(probe)
        gain = gains.reshape(-1, u, u, _DRAWS)[:, cases, cases]
        return ((gain > 0) & (loss >= 0.5 * gain)).any(axis=2)

    @cached_property
    def susceptible(self) -> list[int]:
        return [self.healthy[k] for k in np.flatnonzero(self._feeds.any(axis=0))]

    @cached_property
    def origin(self) -> dict[int, int]:
        """For each infected state that holds individuals, the susceptible state they came from."""
        origin = {
            i: self.healthy[int(row.argmax())]
            for i, row in zip(self.infected, self._feeds, strict=True)
            if row.any()
        }
        v = MatrixFormulas(self.transfers)(self._probe(self._typical_states(1)))
        # Shedding into a reservoir is no move: the reservoir can gain more than the host loses.
        moves = ((v < 0) & (-v <= 1.001 * np.einsum("iis->is", v))).all(axis=2)
        for _ in self.infected:
            for to, source in np.argwhere(moves):
                if self.infected[source] in origin:
                    origin.setdefault(self.infected[to], origin[self.infected[source]])
        return origin

    @cached_property
    def species(self) -> Bools:
        """[healthy, healthy]: the two exchange members, or feed the same infected state."""
        shared = self._feeds.T @ self._feeds
        linked = _non_zero(jacobian(self.uninfected.rates, self.uninfected.states))
        return _closure(linked.reshape(shared.shape) | linked.T.reshape(shared.shape) | shared)

    @cached_property
    def population(self) -> dict[int, list[int]]:
        """For each infected state that holds individuals, the healthy states of its species.

        Left out where the susceptibles are no state, as in S = 1 - I.
        """
        x = self._typical_states(1)
        x[self.susceptible] = 0.0
        if (Formulas(self.new_infections)(self._probe(x)) > 0).any():
            return {}
        members = {i: self.species[self.healthy.index(k)] for i, k in self.origin.items()}
        return {i: [self.healthy[k] for k in np.flatnonzero(row)] for i, row in members.items()}

    @cached_property
    def reach(self) -> Bools:
        """[i, j], among the infected states: a little of j leads to some of i."""
        gains, transfers = self.linearised(self.gains), self.linearised(self.transfers)
        return _closure(_non_zero(gains) | _non_zero(transfers))

    @cached_property
    def strains(self) -> list[Bools]:
        """The groups of infected states that sustain themselves by new infections."""
        groups = np.unique(self.reach & self.reach.T, axis=0)[::-1]
        gains = _non_zero(self.linearised(self.gains))
        return [group for group in groups if gains[np.ix_(group, group)].any()]


def _non_zero(matrix: Sequence[Sequence[Expr]]) -> Bools:
    return np.array([[entry is not ZERO for entry in row] for row in matrix], bool)


def _closure(edges: Bools) -> Bools:
    paths = edges | np.eye(len(edges), dtype=bool)
    for k in range(len(paths)):
        paths |= np.outer(paths[:, k], paths[k])
    return paths


def _without_counters(rate_of: Mapping[Expr, Expr], infected: Sequence[Expr]) -> list[Expr]:
    """Drop states that nothing depends on, such as cumulative cases: they never settle."""
    states = list(rate_of)
    while True:
        needed = {*infected, *symbols_in(rate_of[state] for state in states)}
        if needed.issuperset(states):
            return states
        states = [state for state in states if state in needed]
