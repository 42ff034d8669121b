"""From the equations: the groups of states that can die out and return, and what can go below 0."""

from collections.abc import Collection, Sequence

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Ints
from sweep_kernels.graph.expr import ZERO, Expr, substitute, symbols_in, total
from sweep_kernels.graph.interpret import Formulas
from sweep_kernels.graph.terms import Expansion, Monomial
from sweep_kernels.ode.layout import Groups
from sweep_kernels.system import TIME


class Support:
    """Which states each term of the rates vanishes with."""

    def __init__(self, states: Sequence[Expr], rates: Sequence[Expr]) -> None:
        self._states, self._rates, self._expansion = states, rates, Expansion([*states, TIME])
        self._needs = {k: {k} for k in range(len(states))}
        self._terms = [
            [(self._needed_by(m), coefficient) for m, coefficient in terms.items()]
            for terms in self._expansion(rates)
        ]
        regardless = [
            (i, c) for i, terms in enumerate(self._terms) for on, c in terms if i not in on
        ]
        self._fed = np.array([i for i, _ in regardless], int)
        self._inflows = Formulas(coefficient for _, coefficient in regardless)
        self._users: list[set[int]] = [set() for _ in states]
        for i, terms in enumerate(self._terms):
            for k in {k for needs, _ in terms for k in needs}:
                self._users[k].add(i)

    def _needed_by(self, monomial: Monomial) -> frozenset[int]:
        for k in (k for k, _ in monomial if k not in self._needs):
            factor = self._expansion.factors[k]
            inside = [s for s in symbols_in([factor]) if s in self._states]
            zeroed = {s: substitute([factor], {s: ZERO})[0] for s in inside}
            # min(0, beds) is 0 too, for all that matters here.
            vanishing = (
                s for s, v in zeroed.items() if v is ZERO or (v.op == "min" and ZERO in v.args)
            )
            self._needs[k] = set(map(self._states.index, vanishing))
        return frozenset(i for k, power in monomial if power > 0 for i in self._needs[k])

    def _closed_within(self, group: set[int], suspects: Collection[int]) -> set[int]:
        """The largest part of `group` that stays at 0. Only `suspects` may be fed from outside."""
        group, pending = set(group), list(suspects)
        while pending:
            i = pending.pop()
            if i in group and any(group.isdisjoint(needs) for needs, _ in self._terms[i]):
                group.remove(i)
                pending += self._users[i]
        return group

    def _smallest_around(self, state: int, group: set[int]) -> set[int]:
        if alone := self._closed_within({state}, [state]):
            return alone
        for other in sorted(group - {state}):
            if other in group:
                smaller = self._closed_within(group - {other}, self._users[other])
                group = smaller if state in smaller else group
        return group

    def _can_grow(self, own: list[int], group: set[int]) -> bool:
        """Whether these gain from one another, with parameters taken as positive."""
        others = {self._states[k]: ZERO for k in group - set(own)}
        (gain,) = substitute([total(self._rates[i] for i in own)], others)
        expansion = Expansion(symbols_in([gain]))
        return any(
            coefficient.value > 0 or not expansion.is_polynomial(tuple(f for f in m if f[1] > 0))
            for m, coefficient in expansion([gain])[0].items()
        )

    def groups(self, infected: Sequence[Expr], delicate: Collection[Expr]) -> Groups:
        """Those that can grow back or hold a `delicate` state; and the rest of `infected`."""
        everyone = range(len(self._states))
        mortal, found, placed = self._closed_within(set(everyone), everyone), [], set[int]()
        for state in sorted(mortal):
            if state not in placed:
                found.append(self._smallest_around(state, mortal))
                # A group that is as small as can be around one member is often so around all.
                if all(self._closed_within(found[-1] - {k}, found[-1]) == set() for k in found[-1]):
                    placed |= found[-1]
        found = [*sorted(found, key=len), {self._states.index(s) for s in infected} - mortal]
        lists, owned = [], set[int]()
        for group in found:
            own = sorted(group - owned)
            needed = any(self._states[i] in delicate or self._states[i] in infected for i in own)
            if own and (needed or self._can_grow(own, group)):
                lists.append((own, sorted(group - set(own))))
            owned |= group
        return as_groups(lists)

    def can_sink(self, batch: Batch) -> Bools:
        """By state, whether in some sample it has a loss that does not vanish with it."""
        negative = [
            bool((c < 0).any() if np.ndim(c) else c < 0) for c in self._inflows.values(batch)
        ]
        return np.bincount(self._fed, negative, len(self._states)) > 0


def as_groups(lists: Sequence[tuple[list[int], list[int]]]) -> Groups:
    start = np.cumsum([0, *(len(own) + len(rest) for own, rest in lists)])
    members = [i for own, rest in lists for i in (*own, *rest)]
    own_end = start[:-1] + np.array([len(own) for own, _ in lists], int)
    return Groups(*map(positions, (start, own_end, members)))


def positions(values: Collection[int]) -> Ints:
    """Unsigned, so that Numba adds no test for negative indices."""
    return np.array(values, np.uint32)
