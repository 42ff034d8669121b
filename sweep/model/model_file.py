"""A model file, checked and read into a Definition."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sweep import limits
from sweep.errors import listed, suggestion
from sweep.model.definition import NOT_CONSTANT, TABLES, Definition, Entry, essence, in_order
from sweep.model.events import read_event
from sweep.model.series import Series, read_series
from sweep.reading.expression import NAME, RESERVED, canonical, names_in, parse_expression
from sweep.reading.section import Section
from sweep.reading.toml import Source
from sweep_kernels.graph.expr import (
    ZERO,
    Expr,
    dependents,
    number,
    symbol,
    walk,
)
from sweep_kernels.system import TIME

_TOP_KEYS = ("about", "source", "time_unit", "infected")
_AT_THE_TOP = "at the top of the file, before the first [table]"
_STUDY_KEYS = ("model", "outputs", "vary", "levers", "design", "solver", "set")


def read_definition(file: Source) -> Definition:
    top = Section(file.parse(), file.label)
    homes = dict.fromkeys(_STUDY_KEYS, "in a study file, which `sweep run` takes")
    top.allow((*_TOP_KEYS, *TABLES, "series", "events", "period"), _stray_values(top) | homes)
    tables = {name: top.table(name) for name in (*TABLES, "series")}
    _check_names(top, tables)
    reader = _Reader(file, tables, top.text("time_unit", ""))
    define = reader.define_and_series()
    equations, events = reader.entries("equations"), {}
    moving = [TIME, *(symbol(name) for name, e in equations.items() if e.value is not ZERO)]
    for name in top.table("events").content:
        section = _located(file, top.table("events"), name, f"[events.{name}]")
        events[name] = read_event(section, equations, moving, reader.parse, reader.constant)
    read = tuple((name, s.points) for name, s in reader.series.items() if s.points)
    period = Section(top.content, file.at_line("", "period"))
    return Definition(
        file=replace(file, data=read),
        about=top.text("about", ""),
        source=top.text("source", ""),
        time_unit=top.text("time_unit", ""),
        infected=_infected(top, tables),
        parameters=reader.entries("parameters", constant=True),
        initial=reader.entries("initial", constant=True),
        define={name: define[name] for name in tables["define"].content},
        equations=equations,
        new_infections=reader.entries("new_infections"),
        disease_free=reader.entries("disease_free", constant=True),
        series={name: define[name] for name in tables["series"].content},
        events=events,
        period=reader.entry(period, "period", constant=True) if "period" in top else None,
        requirements=[
            *(r for series in reader.series.values() for r in series.requirements),
            *(r for event in events.values() for r in event.requirements),
        ],
    )


def _located(file: Source, parent: Section, key: str, path: str) -> Section:
    """A table whose messages give its line."""
    return Section(parent.table(key).content, file.at_line(parent.path.strip("[]"), key), path)


class _Reader:
    """Reads expressions, in a scope that grows as [define] and [series] are read."""

    def __init__(self, file: Source, tables: dict[str, Section], time_unit: str) -> None:
        self._file, self._tables, self._time_unit = file, tables, time_unit
        self._states = list(map(symbol, tables["equations"].content))
        self._scope = {name: symbol(name) for name in tables["parameters"].content}
        self._constants = dict(self._scope)
        self._scope |= {state.name: state for state in self._states} | {"t": TIME}
        self._barred = dict.fromkeys(
            [*self._scope, *tables["define"].content, *tables["series"].content], NOT_CONSTANT
        )
        self.series: dict[str, Series] = {}

    def parse(
        self, text: str, place: str, is_condition: bool = False, constant: bool = False
    ) -> Expr:
        scope, barred = (self._constants, self._barred) if constant else (self._scope, None)
        functions = {name: partial(self._series_at, name) for name in self.series}
        return parse_expression(text, place, scope, barred, functions, is_condition)

    def _series_at(self, name: str, time: Expr) -> Expr:
        if time in dependents([time], self._states):
            raise ValueError("The time of a series may depend on t and parameters, not on a state.")
        return self.series[name](time)

    def constant(self, section: Section, key: str, given: object) -> Expr:
        if isinstance(given, str):
            return self.parse(given, section.place(key), constant=True)
        return number(section.as_number(key, given))

    def entry(self, section: Section, key: str, constant: bool = False) -> Entry:
        text, fields = _fields(section, key)
        low, high = _bound(fields, "min", -math.inf), _bound(fields, "max", math.inf)
        if low > high:
            section.fail(key, f"min ({low:g}) is above max ({high:g}). Swap them.")
        value = self.parse(text, section.place(key), constant=constant)
        return Entry(section.place(key), text, value, *_description(fields), low, high)

    def entries(self, table: str, constant: bool = False) -> dict[str, Entry]:
        section = self._tables[table]
        return {key: self.entry(section, key, constant) for key in section.content}

    def define_and_series(self) -> dict[str, Entry]:
        """Each may use the others, in any order."""
        define, table = self._tables["define"], self._tables["series"]
        series = {k: _located(self._file, table, k, f"[series] {k}") for k in table.content}
        needs = {key: names_in(_fields(define, key)[0]) for key in define.content}
        for key, section in series.items():
            needs[key] = names_in(
                str([section.content.get(k) for k in ("times", "values", "repeat")])
            )
        places = {key: (table if key in series else define).place(key) for key in needs}
        self._scope |= {key: symbol(key) for key in needs}  # so that a misspelling can match any
        entries, moving = {}, {TIME, *self._states}
        for key in in_order(needs, places):
            if key in series:
                section = series[key]
                self.series[key] = read_series(
                    key, section, self._file, self.constant, self._time_unit
                )
                value = self.series[key](TIME)
                entries[key] = Entry(
                    section.place(), essence(section), value, *_description(section)
                )
            else:
                entries[key] = self.entry(define, key)
            value = self._scope[key] = entries[key].value
            fresh = walk([value], moving.__contains__)
            if moving.isdisjoint(fresh):
                self._constants[key] = value
            else:
                moving.add(value)
        return entries


def _description(fields: Section) -> tuple[str, str, str]:
    return fields.text("unit", ""), fields.text("about", ""), fields.text("source", "")


def _stray_values(top: Section) -> dict[str, str]:
    numbers = [key for key, value in top.content.items() if isinstance(value, int | float)]
    return dict.fromkeys(numbers, "in a table, such as [parameters]")


def _fields(section: Section, key: str) -> tuple[str, Section]:
    if not isinstance(section.content[key], Mapping):
        return section.formula(key), Section({}, section.label)
    fields = section.table(key)
    bounds = ("min", "max") if section.path == "[parameters]" else ()
    fields.allow(("value", "unit", "about", "source", *bounds))
    return fields.formula("value"), fields


def _bound(fields: Section, key: str, none: float) -> float:
    return none if fields.content.get(key, none) == none else fields.number(key)


def _check_names(top: Section, tables: dict[str, Section]) -> None:
    states, owners = tables["equations"], dict[str, str]()
    for table, section in tables.items():
        for name, value in section.content.items():
            if name in _TOP_KEYS and _is_misplaced(name, value, table, tables):
                section.fail(name, f"this key belongs {_AT_THE_TOP}")
            if not NAME.fullmatch(name):
                section.fail(name, "a name has letters, digits and _ only, and no digit first")
            if name in RESERVED:
                section.fail(name, f"{name!r} has a fixed meaning. Use another, such as {name}_.")
            declares = table in ("parameters", "define", "equations", "series")
            if declares and owners.setdefault(name, table) != table:
                section.fail(name, f"{name!r} is already a name in [{owners[name]}]. Rename one.")
    if len(states.content) > limits.STATES or len(owners) > limits.NAMES:
        top.fail("", f"the limits are {limits.STATES} states and {limits.NAMES:,} names")
    if not states.content and not any(tables[k].content for k in ("define", "initial", "series")):
        top.fail("", "a model needs [equations], or [define] if it is a plain function")
    for name in tables["initial"].content:
        if name not in states:
            spare = [s for s in states.content if s not in tables["initial"]]
            advice = f"Is it the one called {spare[0]!r}?" if spare else f'Add {name} = "...".'
            states.fail("", f"the equation for {name!r} is missing. {advice}")
    for name in states.content:
        if name not in tables["initial"]:
            tables["initial"].fail("", f"the value of {name!r} is missing. Add {name} = 0, say.")


def _is_misplaced(name: str, value: Any, table: str, tables: dict[str, Section]) -> bool:
    """`infected` and `source` are fair names for a state or a parameter, too."""
    if name in ("about", "time_unit") or isinstance(value, list):
        return True
    known = {*RESERVED, *(key for section in tables.values() for key in section.content)}
    return isinstance(value, str) and name == "source" and not known >= set(names_in(value))


def _infected(top: Section, tables: dict[str, Section]) -> list[str]:
    infected, states = top.names("infected"), tables["equations"].content
    for name in infected:
        if name not in states:
            top.fail("infected", f"{name!r} is not a state. {suggestion(name, states)}")
    for name in tables["new_infections"].content:
        if name not in infected:
            advice = "Add it to `infected`." if name in states else suggestion(name, states)
            cause = f"{name!r} is not an infected state, and only those gain new infections"
            tables["new_infections"].fail(name, f"{cause} (condition A3). {advice}")
    given = tables["disease_free"]
    given.allow(states)
    missing = [name for name in states if name not in given and name not in infected]
    if given.content and missing:
        given.fail("", f"give every uninfected state; missing: {listed(missing)}")
    for name in infected:
        if name in given and canonical(_fields(given, name)[0]) != "0.0":
            given.fail(name, "an infected state is 0 in the disease-free state")
    return infected
