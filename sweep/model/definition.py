"""A model, as expressions that know where they were written."""

import hashlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from sweep.errors import InputError, suggestion
from sweep.model.events import NamedEvent
from sweep.model.requirements import Requirement
from sweep.reading.expression import canonical
from sweep.reading.section import Section
from sweep.reading.toml import Source, as_inline
from sweep_kernels.graph.expr import (
    ZERO,
    Expr,
    substitute,
    symbol,
    symbols_in,
)
from sweep_kernels.steady.effective import effective_number
from sweep_kernels.system import System

TABLES = ("parameters", "initial", "define", "equations", "new_infections", "disease_free")
NOT_CONSTANT = (
    "Only numbers and parameters can stand here. A rate that changes with time belongs in the "
    "model's [define]."
)


@dataclass(frozen=True)
class Entry:
    """One line of a table. Names from [define] are already written out in `value`."""

    place: str
    text: str
    value: Expr
    unit: str = ""
    about: str = ""
    source: str = ""
    low: float = -math.inf
    high: float = math.inf

    def breach(self, least: float, most: float) -> str | None:
        """How a range of values leaves the bounds, if it does."""
        if least < self.low:
            return f"{least:g} is below the model's min of {self.low:g}"
        return f"{most:g} is above the model's max of {self.high:g}" if most > self.high else None


@dataclass(frozen=True, eq=False)
class Definition:
    file: Source
    about: str
    source: str
    time_unit: str
    infected: list[str]
    parameters: dict[str, Entry]
    initial: dict[str, Entry]
    define: dict[str, Entry]
    equations: dict[str, Entry]
    new_infections: dict[str, Entry]
    disease_free: dict[str, Entry]
    series: dict[str, Entry]
    events: dict[str, NamedEvent]
    period: Entry | None
    requirements: list[Requirement]

    def quantity(self, name: str) -> Entry | None:
        """A state, a name in [define] or [series], or Rt."""
        if name in self.initial:
            entry = self.initial[name]
            return Entry(entry.place, name, symbol(name), entry.unit, entry.about)
        entry_or_none = self.define.get(name) or self.series.get(name)
        has_rt = name == "Rt" and self.new_infections and name not in self.parameters
        return entry_or_none or (self._rt if has_rt else None)

    @cached_property
    def _rt(self) -> Entry:
        value = effective_number(self.system({}))
        return Entry(self.file.label, "Rt", value, "1", "effective reproduction number")

    def system(self, followers: Mapping[Expr, Expr]) -> System:
        """With these parameters written out."""

        def column(table: Mapping[str, Entry], names: Collection[str]) -> tuple[Expr, ...]:
            values = [table[name].value if name in table else ZERO for name in names]
            return tuple(substitute(values, followers))

        states, gains = self.equations, self.new_infections
        events = (named.event for named in self.events.values())
        return System(
            states=tuple(map(symbol, states)),
            rates=column(self.equations, states),
            initial=column(self.initial, states),
            infected=tuple(map(symbol, self.infected)),
            new_infections=dict(zip(map(symbol, gains), column(gains, gains), strict=True)),
            disease_free=column(self.disease_free, states) if self.disease_free else None,
            events=tuple(e.changed(lambda values: substitute(values, followers)) for e in events),
            period=substitute([self.period.value], followers)[0] if self.period else None,
        )

    def value_of(self, name: str) -> Expr:
        entry = self.quantity(name)
        assert entry
        return entry.value

    def is_constant(self, value: Expr) -> bool:
        return all(s.name in self.parameters for s in symbols_in([value]))

    def parameter(self, name: str, place: str) -> Entry:
        if name in self.parameters:
            return self.parameters[name]
        advice = suggestion(name, self.parameters)
        if name in self.initial:
            line = f'{name} = "{name}_0"'
            advice = f"It is a state: add a parameter {name}_0, and write {line} in [initial]."
        elif name in self.define:
            advice = "It is in [define]: move it to [parameters], or use the parameters in it."
        raise InputError(f"{place}: the model has no parameter {name!r}. {advice}")

    def meaning(self) -> dict[str, str]:
        """All that affects results, and nothing that does not, such as comments."""
        lines = {
            "model infected": " ".join(self.infected),
            "model states": " ".join(self.equations),
        }
        for table in TABLES:
            for name, entry in getattr(self, table).items():
                bounded = math.isfinite(entry.low) or math.isfinite(entry.high)
                bounds = f" in [{entry.low!r}, {entry.high!r}]" if bounded else ""
                lines[f"model [{table}] {name}"] = canonical(entry.text) + bounds
        lines |= {f"model [series] {k}": canonical(e.text) for k, e in self.series.items()}
        for name, points in self.file.data:
            lines[f"model data {name}"] = hashlib.sha256(repr(points).encode()).hexdigest()[:16]
        for k, event in enumerate(self.events.values(), 1):
            lines[f"model event {k}"] = canonical(essence(event.section))
        return lines | ({"model period": canonical(self.period.text)} if self.period else {})

    def lines_in_time(self) -> list[str]:
        """The series, events and period, as text."""
        return [
            *(f"{name}: {entry.text}" for name, entry in self.series.items()),
            *(f"{name}: {essence(named.section)}" for name, named in self.events.items()),
            *([f"period = {self.period.text}"] if self.period else []),
        ]


def essence(section: Section) -> str:
    """Its keys as text, less those that only describe it."""
    kept = {
        k: v for k, v in sorted(section.content.items()) if k not in ("unit", "about", "source")
    }
    return as_inline(kept)


def in_order(needs: Mapping[str, list[str]], places: Mapping[str, str]) -> list[str]:
    """The names, each after those that it needs."""
    try:
        return [name for name in TopologicalSorter(needs).static_order() if name in needs]
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"{places[cycle[0]]}: a cycle, in which each name needs the next: "
            f"{' -> '.join(cycle[:30])}. Write one of them without the others."
        ) from None
