"""What each state is, read from the equations: counter, susceptible, host, member of a strain."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats
from sweep_kernels.graph.conservation import Law, conserved_totals
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import (
    COMPARISONS,
    ZERO,
    Expr,
    dependents,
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
    def _sources(self) -> Bools:
        """[infected state, any state]: the second loses what the first newly gains."""
        n, cases = len(self.states), np.arange(len(self.states))
        x = self._typical_states(n)
        x[cases, cases] = 0.0
        probe = self._probe(x)
        own = [
            jacobian([rate], [state])[0][0]
            for rate, state in zip(self.rates, self.states, strict=True)
        ]
        losses = [free - rate for free, rate in zip(self.disease_free(own), own, strict=True)]
        loss = Formulas(losses)(probe).reshape(n, n, _DRAWS)[cases, cases]
        sources = np.zeros((len(self.infected), n), bool)
        for k, state in enumerate(self.states):
            parts = [_drawn_from(gain, state) for gain in self.new_infections]
            per_head = Formulas(row[0] for row in jacobian(parts, [state]))
            gain = per_head(probe.take(k * _DRAWS + np.arange(_DRAWS)))
            matched = ((gain > 0) & (loss[k] >= 0.5 * gain)).sum(axis=1)
            sources[:, k] = matched > 0.9 * (gain > 0).sum(axis=1)
        return sources

    @property
    def _feeds(self) -> Bools:
        return self._sources[:, self.healthy]

    def infection_flows(self) -> Iterator[tuple[int, int, Expr]]:
        """Which infected state's new infections, the state that a flow changes, and the flow."""
        for row, (i, gain) in enumerate(zip(self.infected, self.new_infections, strict=True)):
            yield row, i, gain
            for k in np.flatnonzero(self._sources[row]):
                yield row, int(k), -_drawn_from(gain, self.states[k])

    @cached_property
    def is_plain(self) -> bool:
        """Whether one branch holds every equilibrium that matters.

        So it is with one strain, whose new infections all come out of a limited pool, which gains
        nothing else from crowding, and with no healthy state that could die out and stay so.
        """
        unpaid = [ZERO] * len(self.infected)
        for row, _, flow in self.infection_flows():
            unpaid[row] = unpaid[row] + flow
        x = self._typical_states(2)
        x[self.infected, 1] = 1e9  # here a pool such as 1 - I has run out
        probe = self._probe(x)
        left, gains = (
            Formulas(f)(probe).reshape(len(unpaid), 2, -1) for f in (unpaid, self.new_infections)
        )
        paid = (np.abs(left) <= 1e-12 * np.abs(gains))[:, 0] | (left[:, 1] < 0)
        can_vanish = (
            substitute([self.rates[i]], {self.states[i]: ZERO})[0] is ZERO for i in self.healthy
        )
        simple = len(self.strains) <= 1 and not any(can_vanish)
        return simple and bool(paid.all()) and not self._thrives_on_crowding()

    def _thrives_on_crowding(self) -> bool:
        """As with reinfection outside the new infections, or treatment that saturates."""
        n = len(self.states)
        x = self._typical_states(n + 1)
        x[np.arange(n), np.arange(n)] = 2.0
        probe = self._probe(x)
        transfers = [entry for row in self.transfers for entry in row]
        moving = dependents(transfers, self.states)
        pairs = zip(transfers, (entry for row in self.gains for entry in row), strict=True)
        for pair in (pair for pair in pairs if pair[0] in moving):
            v, f = Formulas(pair)(probe).reshape(2, n + 1, -1)
            if (v[:n] < v[n] - 1e-10 * (np.abs(v[:n]) + np.abs(f[:n]))).any():
                return True
        return False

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


def _drawn_from(flow: Expr, state: Expr) -> Expr:
    """The terms of a flow that have `state` as a factor: of b*(S + e*V)*I/N, b*S*I/N for S."""
    part: dict[Expr, Expr] = {}
    for node in walk([flow]):
        a, b = (node.args[0], node.args[-1]) if node.args else (node, node)
        if node.op == "add":
            part[node] = part[a] + part[b]
        elif node.op == "sub":
            part[node] = part[a]  # in 1 - I - V, it is not V that gets infected
        elif node.op == "mul":
            part[node] = part[a] * b + (a - part[a]) * part[b]
        elif node.op == "div":
            part[node] = part[a] / b
        else:
            part[node] = node if node is state or (node.op == "pow" and a is state) else ZERO
    return part[flow]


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
