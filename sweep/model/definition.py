"""A model file, checked and read into expressions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

from sweep import limits
from sweep.errors import InputError, listed, suggestion
from sweep.reading.expression import NAME, RESERVED, canonical, names_in, parse_expression
from sweep.reading.section import Section
from sweep.reading.toml import Source
from sweep_kernels.graph.expr import Expr, dependents, symbol, symbols_in
from sweep_kernels.system import TIME

TABLES = ("parameters", "initial", "define", "equations", "new_infections", "disease_free")
NOT_CONSTANT = (
    "Only numbers and parameters can stand here. A rate that changes with time belongs in the "
    "model's [define]."
)
_TOP_KEYS = ("about", "source", "time_unit", "infected")
_AT_THE_TOP = "at the top of the file, before the first [table]"
_STUDY_KEYS = ("model", "outputs", "vary", "levers", "design", "solver", "set")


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

    def quantity(self, name: str) -> Entry | None:
        """A state or a name in [define]."""
        if name in self.initial:
            entry = self.initial[name]
            return Entry(entry.place, name, symbol(name), entry.unit, entry.about)
        return self.define.get(name)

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
        return lines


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


def read_definition(file: Source) -> Definition:
    top = Section(file.parse(), file.label)
    homes = dict.fromkeys(_STUDY_KEYS, "in a study file, which `sweep run` takes")
    top.allow((*_TOP_KEYS, *TABLES), _stray_values(top) | homes)
    tables = {name: top.table(name) for name in TABLES}
    _check_names(top, tables)
    scope = {
        name: symbol(name) for name in (*tables["parameters"].content, *tables["equations"].content)
    }
    scope["t"] = TIME
    define = _read_define(tables["define"], scope)
    moving = dependents(scope.values(), [TIME, *map(symbol, tables["equations"].content)])
    constants = {name: value for name, value in scope.items() if value not in moving}
    barred = {name: NOT_CONSTANT for name in scope if name not in constants}

    def entries(table: str, names: Mapping[str, Expr]) -> dict[str, Entry]:
        return {key: _entry(tables[table], key, names, barred) for key in tables[table].content}

    return Definition(
        file=file,
        about=top.text("about", ""),
        source=top.text("source", ""),
        time_unit=top.text("time_unit", ""),
        infected=_infected(top, tables),
        parameters=entries("parameters", constants),
        initial=entries("initial", constants),
        define=define,
        equations=entries("equations", scope),
        new_infections=entries("new_infections", scope),
        disease_free=entries("disease_free", constants),
    )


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


def _entry(
    section: Section, key: str, scope: Mapping[str, Expr], barred: Mapping[str, str] | None = None
) -> Entry:
    text, fields = _fields(section, key)
    low, high = _bound(fields, "min", -math.inf), _bound(fields, "max", math.inf)
    if low > high:
        section.fail(key, f"min ({low:g}) is above max ({high:g}). Swap them.")
    value = parse_expression(text, section.place(key), scope, barred)
    unit, about, source = (fields.text(name, "") for name in ("unit", "about", "source"))
    return Entry(section.place(key), text, value, unit, about, source, low, high)


def _bound(fields: Section, key: str, none: float) -> float:
    return none if fields.content.get(key, none) == none else fields.number(key)


def _read_define(section: Section, scope: dict[str, Expr]) -> dict[str, Entry]:
    """Read the table, adding each name to `scope`."""
    needs = {key: names_in(_fields(section, key)[0]) for key in section.content}
    scope |= {key: symbol(key) for key in needs}  # so that a misspelling can be matched to any
    entries = {}
    for key in in_order(needs, {key: section.place(key) for key in needs}):
        entries[key] = _entry(section, key, scope)
        scope[key] = entries[key].value
    return {key: entries[key] for key in needs}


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
            declares = table in ("parameters", "define", "equations")
            if declares and owners.setdefault(name, table) != table:
                section.fail(name, f"{name!r} is already a name in [{owners[name]}]. Rename one.")
    if len(states.content) > limits.STATES or len(owners) > limits.NAMES:
        top.fail("", f"the limits are {limits.STATES} states and {limits.NAMES:,} names")
    if not states.content and not tables["define"].content and not tables["initial"].content:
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
