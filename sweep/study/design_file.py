"""The [design] and [vary] tables, read into a Design."""

import re
import warnings
from collections.abc import Collection
from itertools import chain
from pathlib import Path

from sweep import limits
from sweep.errors import InputError, SweepWarning
from sweep.model.definition import Definition
from sweep.model.entries import by_name, line_of_each, read_line
from sweep.reading.section import Section
from sweep.reading.table import read_table
from sweep.study.designs import Design, LatinHypercube, Listed, Morris, Sobol
from sweep.study.distributions import Distribution, read_distribution

_KEYS = {
    "sobol": ("n", "seed", "second_order", "precision", "max_n"),
    "lhs": ("n", "seed"),
    "morris": ("n", "seed"),
    "table": ("file", "labels", "decimal", "seed"),
}
DESIGN_KEYS = ("method", *dict.fromkeys(key for keys in _KEYS.values() for key in keys))
_DEFAULT_N = {"sobol": 4096, "lhs": 4096, "morris": 64}
_DEFAULT_MAX_N = 2**20


def read_design(
    section: Section, vary: Section, model: Definition, folder: Path, taken: Collection[str]
) -> Design:
    """`taken` are the names that a label must not have."""
    method = section.choice("method", _KEYS, "table" if "file" in section else "sobol")
    for key, value in section.content.items():
        if key not in ("method", *_KEYS[method]) and value is not False:
            section.fail(key, f'means nothing with method = "{method}". Remove it.')
    if method == "table":
        if vary.content:
            vary.fail("", 'with method = "table" the values come from the file. Remove [vary].')
        return _read_listed(section, model, folder, taken)
    if not vary.content:
        if "n" in section and section.whole("n", None, 1) > 1:
            section.fail("n", "nothing is varied. List the uncertain parameters in [vary].")
        return Design()
    vary = _by_element(vary, model)
    if len(vary.content) > limits.VARIED:
        vary.fail("", f"the limit is {limits.VARIED} varied parameters")
    varied = {k: read_distribution(vary, k, model.parameter(k, vary.place())) for k in vary.content}
    for name, distribution in varied.items():
        other = varied.get(distribution.group)
        if (
            distribution.group != name
            and other
            and "group" not in str(vary.content[distribution.group])
        ):
            vary.fail(name, f"group {distribution.group!r} is also a parameter. Rename the group.")
    n = section.whole("n", _DEFAULT_N[method], 1 + (method != "lhs"), limits.BASE_POINTS)
    seed = section.whole("seed", 0, 0, 2**63 - 1)
    if method == "sobol":
        return _read_sobol(section, varied, n, seed)
    if method == "morris" and n * len(varied) * (len(varied) + 1) > limits.MORRIS_VALUES:
        section.fail(
            "n", f"a Morris design holds at most {limits.MORRIS_VALUES:,} values. Lower n."
        )
    return (Morris if method == "morris" else LatinHypercube)(varied, n, seed)


def _by_element(vary: Section, model: Definition) -> Section:
    """Each element of an array is drawn on its own."""
    for key in vary.content:
        model.parameter(model.elements(key, vary.place())[0], vary.place())
    arrays = by_name([read_line(vary, key, model.constants.shapes) for key in vary.content])
    content = {
        line.pattern.shape.element(position): line.given
        for lines in arrays.values()
        for position, line in line_of_each(lines, whole=False).items()
    }
    return Section(content, vary.label, vary.path)


def _read_sobol(section: Section, varied: dict[str, Distribution], n: int, seed: int) -> Sobol:
    if n & (n - 1):
        better = 1 << n.bit_length()
        message = f"n = {n} is no power of two, so Sobol points lose some evenness; try {better}"
        warnings.warn(message, SweepWarning, stacklevel=2)
    if "max_n" in section and "precision" not in section:
        section.fail("max_n", "is the cap for precision. Add precision, or remove it.")
    precision = section.positive("precision") if "precision" in section else 0.0
    max_n = section.whole("max_n", max(n, _DEFAULT_MAX_N), n, limits.BASE_POINTS)
    return Sobol(varied, n, seed, section.flag("second_order"), precision, max_n)


def _read_listed(
    section: Section, model: Definition, folder: Path, taken: Collection[str]
) -> Listed:
    path = folder / section.text("file").replace("\\", "/").replace("\0", "")
    decimal = section.choice("decimal", (".", ","), ".") if "decimal" in section else ""
    kept = section.names("labels")
    matrices = (m.shape.elements for m in model.matrices.values() if m.shape.size <= limits.NAMES)
    table = read_table(
        path, dict.fromkeys(chain(model.parameters, *matrices)), [*kept, *model.equations], decimal
    )
    for name, column in table.parameters.items():
        entry = model.parameter(name, "")
        if breach := entry.breach(column.min(), column.max()):
            row = table.rows[((column < entry.low) | (column > entry.high)).argmax()]
            raise InputError(f"{table.label}, row {row}, column {name!r}: {breach}. Correct it.")
    labels: dict[str, list[str]] = {}
    for heading, cells in table.labels.items():
        if model.quantity(heading) and heading not in kept:
            message = f"{table.label}: column {heading!r} is no parameter, so it is only a label"
            warnings.warn(message, SweepWarning, stacklevel=2)
        # A label names a folder in the store.
        name = re.sub(r"\W+", "_", heading).strip("_")[:60] or "label"
        while name.casefold() in {k.casefold() for k in (*taken, *table.parameters, *labels)}:
            name += "_label"
        labels[name] = cells
    return Listed({}, len(table.rows), 0, table.parameters, labels)
