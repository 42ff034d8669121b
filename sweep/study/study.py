"""A study file, checked and read."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from sweep import limits
from sweep.catalogue import locate
from sweep.errors import InputError
from sweep.model.binding import Binding, Written, as_written, read_again, read_overrides
from sweep.model.definition import TABLES, Definition
from sweep.model.entries import Entry
from sweep.model.evaluator import Evaluator
from sweep.model.model import Model, arguments, definition_of
from sweep.model.model_file import read_definition
from sweep.model.outputs import Output, read_outputs
from sweep.model.timing import SOLVER_KEYS, Timing, read_timing
from sweep.reading.section import Section, read_grid
from sweep.reading.tokens import canonical
from sweep.reading.toml import Source, plain_values
from sweep.study.design_file import DESIGN_KEYS, read_design
from sweep.study.designs import Design

StudyLike = str | os.PathLike[str] | Mapping[str, Any]
_TOP_KEYS = ("title", "about", "model", "outputs")
_TABLES = ("set", "vary", "levers", "design", "solver")
_HOMES = {
    **dict.fromkeys((*TABLES, "infected", "time_unit"), "in a model file, which a study names"),
    **dict.fromkeys(SOLVER_KEYS, "in [solver]"),
    **dict.fromkeys(DESIGN_KEYS, "in [design]"),
    **dict.fromkeys(_TOP_KEYS, "at the top of the file, before the first [table]"),
}
# Dimensions and variables of the result, which a lever or a varied parameter would collide with.
_RESULT_NAMES = ("sample", "time", "status")
_INDEX_NAMES = (
    *("output", "parameter", "parameter_2", "quantile", "quantiles", "regime", "base_points"),
    *("S1", "ST", "S2", "prcc", "p_value", "n_used", "mean", "sd", "monotone"),
)


@dataclass(frozen=True)
class Recipe:
    """All that is needed to build an Evaluator, as plain values that can be sent to a worker."""

    model: Source
    overrides: Written
    free: tuple[str, ...]
    outputs: tuple[Output, ...]
    timing: Timing


@lru_cache(maxsize=4)
def evaluator_for(recipe: Recipe) -> Evaluator:
    model = read_definition(recipe.model)
    overrides = read_again(model, recipe.overrides)
    return Evaluator(Binding(model, overrides, recipe.free), list(recipe.outputs), recipe.timing)


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    title: str
    about: str
    file: Source
    model: Definition
    overrides: dict[str, Entry]
    levers: dict[str, list[float]]
    design: Design
    outputs: list[Output]
    timing: Timing

    @property
    def cells(self) -> int:
        return math.prod(map(len, self.levers.values()))

    @property
    def recipe(self) -> Recipe:
        overrides = as_written(self.overrides)
        free = (*self.design.names, *self.levers)
        return Recipe(self.model.file, overrides, free, tuple(self.outputs), self.timing)

    def with_n(self, n: int) -> "Study":
        return self if n == self.design.n else replace(self, design=replace(self.design, n=n))

    def meaning(self) -> dict[str, str]:
        """All that decides the value of a sample. n is left out: a Sobol design can grow."""
        return {
            **self.model.meaning(),
            "outputs": " ".join(output.name for output in self.outputs),
            **{f"[set] {key}": canonical(text) for key, text, _ in as_written(self.overrides)},
            "[levers] order": " ".join(self.levers),
            **{f"[levers] {name}": repr(values) for name, values in self.levers.items()},
            **self.design.meaning(),
            **self.timing.meaning(),
        }


def load_study(
    study: StudyLike,
    n: int | None = None,
    seed: int | None = None,
    values: Mapping[str, Any] | None = None,
) -> Study:
    """`n`, `seed` and `values` take the place of what the file says."""
    name, folder, file, model = _open(study)
    top = Section(file.parse(), file.label)
    stray = dict.fromkeys(top.content.keys() & set(model.parameters if model else ()), "in [set]")
    top.allow((*_TOP_KEYS, *_TABLES), _HOMES | stray)
    tables = {key: top.table(key) for key in _TABLES}
    for key in ("model", "outputs"):
        for section in tables.values():
            if key in section and key not in top:
                section.fail("", f"unknown key {key!r}. It belongs {_HOMES[key]}.")
    model = model or _model_of(top, folder)
    _check_places(tables, model)
    outputs = read_outputs(model, top.names("outputs"), top.place("outputs"))
    if not outputs:
        top.fail("outputs", 'name at least one, as in outputs = ["R0"]')
    given = {"n": n, "seed": seed}
    tables["design"].content |= plain_values(given)
    levers = _read_levers(tables["levers"], model)
    taken = [*_RESULT_NAMES, *levers, *_names_of(outputs)]
    design = read_design(tables["design"], tables["vary"], model, folder, taken)
    overrides = read_overrides(model, tables["set"])
    overrides |= read_overrides(
        model, Section(plain_values(arguments("set", values).content), "--set")
    )
    _check_roles(
        top, {"[set]": list(overrides), "[vary]": design.names, "[levers]": list(levers)}, outputs
    )
    timing = read_timing(tables["solver"], outputs)
    title, about = top.text("title", name), top.text("about", "")
    return Study(name, title, about, file, model, overrides, levers, design, outputs, timing)


def _open(study: StudyLike) -> tuple[str, Path, Source, Definition | None]:
    if not isinstance(study, Mapping):
        path = locate("study", study)
        name = path.absolute().parent.name if path.stem == "study" else path.stem
        return name or "study", path.parent, Source.from_file(path), None
    if isinstance(model := study.get("model"), Model):
        definition = definition_of(model)
        file = Source.from_dict("the study", {**study, "model": definition.file.label})
        return "study", Path(), file, definition
    return "study", Path(), Source.from_dict("the study", study), None


def _model_of(top: Section, folder: Path) -> Definition:
    if isinstance(given := top.get("model"), dict):
        return read_definition(Source.from_dict(top.place("model"), given, folder))
    try:
        path = locate("model", top.text("model").strip().replace("\\", "/"), folder)
    except InputError as error:
        top.fail("model", str(error).removeprefix(top.place("model") + ": "))
    return read_definition(Source.from_file(path))


def _check_places(tables: dict[str, Section], model: Definition) -> None:
    in_a_role = dict.fromkeys(model.names("parameters"), "in [set], [vary] or [levers]")
    tables["design"].allow(DESIGN_KEYS, in_a_role | _HOMES)
    tables["solver"].allow(SOLVER_KEYS, in_a_role | _HOMES)
    for section in (tables["set"], tables["vary"], tables["levers"]):
        for key in section.content:
            if key in _HOMES and key not in model.names("parameters"):
                section.allow(section.content.keys() - {key}, _HOMES)


def _read_levers(section: Section, model: Definition) -> dict[str, list[float]]:
    levers: dict[str, list[float]] = {}
    for key in section.content:
        name, entry = model.parameter_name(key, section.place()), model.parameter(key, "")
        values = levers[name] = read_grid(section, key, limits.LEVER_CELLS)
        if breach := entry.breach(min(values), max(values)):
            section.fail(key, f"{breach}. Narrow the range.")
        if (cells := math.prod(map(len, levers.values()))) > limits.LEVER_CELLS:
            section.fail("", f"{cells:,} cells are above the limit of {limits.LEVER_CELLS:,}")
    return levers


def _names_of(outputs: list[Output]) -> list[str]:
    return [name for output in outputs for name in (output.name, *output.shape.dims)]


def _check_roles(top: Section, roles: dict[str, list[str]], outputs: list[Output]) -> None:
    seen: dict[str, str] = {}
    reserved = [*_RESULT_NAMES, *_names_of(outputs)]
    for role, names in roles.items():
        for name in names:
            if seen.setdefault(name, role) != role:
                top.fail("", f"{name!r} is in both {seen[name]} and {role}. Keep it in one.")
            if role != "[set]" and name in reserved + list(_INDEX_NAMES) * (role == "[levers]"):
                top.fail(role, f"the result has its own {name!r}. Rename the model's parameter.")
