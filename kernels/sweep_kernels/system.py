"""A model as the kernels see it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sweep_kernels.graph.expr import ZERO, Expr, substitute, symbol

TIME = symbol("t")


@dataclass(frozen=True)
class Event:
    """It happens each time that its level rises by 1."""

    level: Expr  # a condition, or if `is_timed` a count of the times so far
    is_timed: bool
    new_values: Mapping[Expr, Expr]  # by state
    long_run_level: Expr | None = None  # if its times go on for ever: as if they had no first
    held: Expr = ZERO  # a condition's value just before t = 0
    at_start: bool = True  # a condition that holds at t = 0 has then just turned true

    def expressions(self) -> list[Expr]:
        return [self.level, *self.new_values.values()]

    def changed(self, change: Callable[[Sequence[Expr]], Sequence[Expr]]) -> "Event":
        level, *values = change(self.expressions())
        long_run = self.long_run_level and change([self.long_run_level])[0]
        new_values = dict(zip(self.new_values, values, strict=True))
        return replace(self, level=level, new_values=new_values, long_run_level=long_run)

    def in_the_long_run(self) -> "Event":
        return Event(self.long_run_level or self.level, self.is_timed, self.new_values)

    def sets_any(self, states: Collection[Expr]) -> bool:
        return any(state in states for state in self.new_values)

    def only(self, states: Collection[Expr]) -> "Event":
        return replace(self, new_values={s: v for s, v in self.new_values.items() if s in states})


@dataclass(frozen=True, eq=False)
class System:
    """Differential equations over symbols: the states, `t`, and parameters (all the rest)."""

    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    initial: tuple[Expr, ...]
    infected: tuple[Expr, ...] = ()
    new_infections: Mapping[Expr, Expr] = field(default_factory=dict)
    disease_free: tuple[Expr, ...] | None = None
    events: tuple[Event, ...] = ()
    period: Expr | None = None

    def as_at_start(self) -> "System":
        """With the rates of t = 0 at all times."""
        rates = substitute(self.rates, {TIME: ZERO})
        gains = {k: substitute([v], {TIME: ZERO})[0] for k, v in self.new_infections.items()}
        return replace(self, rates=tuple(rates), new_infections=gains, disease_free=None, events=())

    def with_events_as_rates(self) -> tuple["System", list[Expr]]:
        """For what depends on what, and what is conserved. Each event's term has a mark in it."""
        marks = [symbol(f"@event{k}") for k in range(len(self.events))]
        rates = dict(zip(self.states, self.rates, strict=True))
        for mark, event in zip(marks, self.events, strict=True):
            for state, value in event.new_values.items():
                rates[state] += mark * (event.level + 1) * (value - state)
        return replace(self, rates=tuple(rates.values()), events=()), marks
