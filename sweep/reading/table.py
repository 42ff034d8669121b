"""Tables as spreadsheets save them. What could be read in two ways is refused."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from sweep import limits
from sweep.errors import InputError, SweepWarning, closest, listed
from sweep.reading.numbers import decimal_mark, read_number
from sweep.reading.text import decode, plain_line_ends, plain_name, read_bytes
from sweep.reading.workbook import sheet_as_text

_CODE_PAGES = ("cp1252", "cp1253", "cp1250", "cp1251")
DELIMITERS = "\t;,|"
_TITLE_ROWS = 100
_SUMMARY_LABEL = re.compile(r"(grand )?(totals?|sum|jumlah|average|mean):?", re.I)
Row = tuple[int, list[str]]  # its number in the spreadsheet, and its cells


@dataclass(frozen=True)
class Table:
    label: str
    rows: list[int]
    parameters: dict[str, np.ndarray]
    labels: dict[str, list[str]]


def read_columns(path: Path, names: Collection[str]) -> tuple[list[int], dict[str, list[str]], str]:
    """The row numbers, the cells by heading, and the delimiter. `names` help to find the header."""
    name, texts = path.name, readings(path)
    known = {heading.casefold() for heading in names}
    guesses = [
        (score, -rank, page, delimiter)
        for rank, (page, text) in enumerate(texts.items())
        for delimiter in DELIMITERS
        if (score := _header_score(name, text, delimiter, known))
    ]
    if not guesses:
        raise InputError(f"{name} is empty. It needs a row of names, then rows of values.")
    score, _, page, delimiter = max(guesses, key=lambda guess: guess[:2])
    warn_of_code_page(name, page)
    (_, header), *body = [
        row for row in split_rows(name, texts[page], delimiter) if row[0] >= -score[2]
    ]
    return [number for number, _ in body], _columns(name, header, body), delimiter


def read_table(
    path: Path, parameters: Collection[str], labels: Collection[str] = (), decimal: str = ""
) -> Table:
    """Columns named in `labels` are never taken for parameters."""
    name, (rows, columns, delimiter) = path.name, read_columns(path, parameters)
    targets = _match(name, list(columns), parameters, labels)
    if not rows:
        raise InputError(f"{name} has no rows under its header. Add a row for each sample.")
    if any(_SUMMARY_LABEL.fullmatch(cells[-1]) for cells in columns.values()):
        message = f"{name}, row {rows[-1]}: this looks like a total, but is run as a sample"
        warnings.warn(message, SweepWarning, stacklevel=2)
    cells = {f"column {heading!r}": columns[heading] for heading in targets}
    mark = decimal or decimal_mark(cells.values(), delimiter)
    values = {
        target: np.array(
            [
                read_number(cell, mark, bool(decimal), name, row, column)
                for row, cell in zip(rows, cells[column], strict=True)
            ]
        )
        for column, target in zip(cells, targets.values(), strict=True)
    }
    return Table(name, rows, values, {k: v for k, v in columns.items() if k not in targets})


def warn_of_code_page(name: str, page: str) -> None:
    if page != "unicode":
        message = f"{name} is not Unicode, and was read as {page}; check its accented letters"
        warnings.warn(message, SweepWarning, stacklevel=3)


def readings(path: Path) -> dict[str, str]:
    """The file's text, by each encoding that it may be in."""
    name, data = path.name, read_bytes(path, limits.TABLE_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return {"unicode": sheet_as_text(name, data)}
    try:
        return {"unicode": decode(data)}
    except UnicodeDecodeError:
        return {page: plain_line_ends(data.decode(page, "replace")) for page in _CODE_PAGES}


def split_rows(name: str, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, 1):
            if any(cells := [cell.strip().strip("\u200b\ufeff") for cell in cells]):
                yield number, cells
    except csv.Error as error:
        place = f"{name}, line {reader.line_num}"
        raise InputError(f"{place}: {error}. Look for a quote that is not closed.") from None


def _header_score(name: str, text: str, delimiter: str, known: set[str]) -> tuple[int, ...]:
    """For the likeliest header: parameters named, names of any kind, and minus its number."""
    scores = []
    for number, cells in islice(split_rows(name, text[:100_000], delimiter), _TITLE_ROWS):
        names = [plain_name(cell).casefold() for cell in cells if re.match(r"[^\W\d]", cell)]
        scores.append((len(known.intersection(names)), len(names), -number))
        if re.search(r"(^|[\t;,|])\s*[-+.,]?\d[\d.,]*\s*($|[\t;,|])", delimiter.join(cells)) and (
            max(scores)[0] > 0 and max(scores) != scores[-1]
        ):
            break  # the numbers have begun, and a label further down may look like a parameter
    return max(scores, default=())


def _columns(name: str, header: list[str], body: list[Row]) -> dict[str, list[str]]:
    width = max(k + 1 for k, cell in enumerate(header) if cell)
    for number, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"{name}, row {number}: there are more cells than the header has names. With "
                "decimal commas, separate the cells by semicolons or tabs; else name every column."
            )
        if any("\n" in cell and cell.count("\n") > 20 for cell in cells) or (
            "\n" in cells[-1] and number == body[-1][0] and re.search(r"\n.*\d", cells[-1])
        ):
            raise InputError(f"{name}, row {number}: a quote is not closed. Close or remove it.")
    columns: dict[str, list[str]] = {}
    for k, heading in enumerate(header[:width]):
        cells = [row[k] if k < len(row) else "" for _, row in body]
        if heading or any(cells):
            if (heading := plain_name(heading) or f"column_{k + 1}") in columns:
                raise InputError(f"{name}: two columns are called {heading!r}. Rename one.")
            columns[heading] = cells
    return columns


def _loosely(name: str) -> str:
    return name.casefold().replace(", ", ",")


def _match(
    name: str, headings: list[str], parameters: Collection[str], labels: Collection[str]
) -> dict[str, str]:
    """The parameter of each column that has one."""
    targets, undecided = {}, [heading for heading in headings if heading not in labels]
    way_out = "or to keep it as a label, add labels = [{!r}] to [design]."
    for heading in undecided:
        if re.search(r"\?\w|^\?+$|\ufffd", heading):
            raise InputError(
                f"{name}, column {heading!r}: a letter was lost when the file was saved. Retype "
                f'it and save as "CSV UTF-8", {way_out.format(heading)}'
            )
        alike = [p for p in parameters if _loosely(p) == _loosely(heading)]
        if heading in parameters:
            targets[heading] = heading
        elif len(alike) == 1 and alike[0] not in headings and alike[0] not in targets.values():
            targets[heading] = alike[0]
        elif alike:
            raise InputError(
                f"{name}, column {heading!r}: by its letters alone this could be {listed(alike)}, "
                f"or another column's twin. Match the letter case, {way_out.format(heading)}"
            )
    missing = [p for p in parameters if p not in targets.values()]
    for heading in (heading for heading in undecided if heading not in targets):
        forms = (heading, re.split(r"\s*[(\[,/ ]", heading)[0], re.sub(r"[\W_]", "", heading))
        if match := next(filter(None, (closest(form, missing, 0.75) for form in forms)), None):
            raise InputError(
                f"{name}, column {heading!r}: this nearly matches the parameter {match!r}. "
                f"Rename it to that, {way_out.format(heading)}"
            )
        if match := next(filter(None, (closest(form, parameters, 0.75) for form in forms)), None):
            message = f"{name}: column {heading!r} is kept as a label, though it is like {match!r}"
            warnings.warn(message, SweepWarning, stacklevel=2)
    if not targets:
        raise InputError(
            f"{name}: no column is named after a parameter. The header has {listed(headings)}; "
            f"the model has {listed(parameters, 20)}."
        )
    return targets
