"""Arrays in files, as spreadsheets, R, pandas and NumPy save them. Labels are matched by name."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from sweep.errors import InputError, SweepWarning, listed, suggestion
from sweep.reading.numbers import decimal_mark, is_number, read_number
from sweep.reading.strata import Shape, Stratum, bare
from sweep.reading.table import DELIMITERS, Row, readings, split_rows, warn_of_code_page
from sweep.reading.text import plain_name

Cell = tuple[int, int, str]  # its row and column in the spreadsheet, and its text
_LOOKED_AT = 60  # rows, to tell the delimiter
_NO_COINCIDENCE = 4  # this many numbers that count up from 0 or 1 are a header


@dataclass
class _Sheet:
    name: str
    rows: list[Row]  # all of one width, less titles and notes
    delimiter: str


def read_array(path: Path, shape: Shape, column: str = "", decimal: str = "") -> tuple[float, ...]:
    """Its elements, in order. `column` names that of the values, where there are several."""
    sheet = _sheet(path, shape)
    if keys := _key_columns(sheet, shape):
        cells = _from_list(sheet, shape, keys, column)
    elif len(shape.strata) == 2:
        cells = _from_grid(sheet, *shape.strata)
    elif len(shape.strata) == 1:
        cells = _from_line(sheet, shape, column)
    else:
        names = listed(stratum.name for stratum in shape.strata)
        raise InputError(
            f"{sheet.name}: give a column of labels for each of {names}, and one of values"
        )
    mark = decimal or decimal_mark([[text for *_, text in cells]], sheet.delimiter)
    return tuple(
        read_number(text, mark, bool(decimal), sheet.name, row, f"column {k + 1}")
        for row, k, text in cells
    )


def _sheet(path: Path, shape: Shape) -> _Sheet:
    name, options = path.name, []
    for rank, (page, text) in enumerate(readings(path).items()):
        for order, delimiter in enumerate([*DELIMITERS, " "]):
            rows = list(islice(split_rows(name, text[:1_000_000], delimiter), _LOOKED_AT))
            cells = [cell for _, row in rows for cell in row if cell]
            known = sum(
                is_number(c) or any(_match(s, c) is not None for s in shape.strata) for c in cells
            )
            # Where both work, as in 0,5;1,5, the comma is the decimal mark.
            options.append(
                (round(known / max(len(cells), 1), 1), -rank, -order, page, delimiter, text)
            )
    *_, page, delimiter, text = max(options)
    warn_of_code_page(name, page)
    if not (rows := list(split_rows(name, text, delimiter))):
        raise InputError(f"{name} is empty. It needs the {shape.size:,} values of {shape.general}.")
    return _Sheet(name, _aligned(name, rows, shape), delimiter)


def _aligned(name: str, rows: list[Row], shape: Shape) -> list[Row]:
    """Less titles and notes, and with R's header, which lacks its first cell, moved along."""
    rows = [(number, _trimmed(cells)) for number, cells in rows]
    rows[0] = rows[0][0], _uncommented(rows[0][1])
    has_numbers = [
        k for k, (_, cells) in enumerate(rows) if any(map(is_number, cells)) and len(cells) > 1
    ]
    if has_numbers:
        first, last = has_numbers[0], has_numbers[-1]
        is_header = first > 0 and sum(map(bool, rows[first - 1][1])) >= min(
            2, len(rows[first][1]) - 1
        )
        rows = rows[first - is_header : last + 1]
    margin = min(next((k for k, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    rows = [(number, cells[margin:]) for number, cells in rows]
    width = max(len(cells) for _, cells in rows)
    if (
        len(rows) > 1
        and len(rows[0][1]) == width - 1
        and not all(is_number(c[0]) for _, c in rows[1:])
    ) or (
        len(rows) > 1
        and len(rows[0][1]) == width - 1
        and len(rows) - 1 in shape.sizes
        and width - 1 in (1, *shape.sizes)
    ):
        rows[0] = rows[0][0], ["", *rows[0][1]]
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{name}, row {number}: it has {len(cells)} cells, and others have {width}. Fill "
                "every cell; with decimal commas, separate them by semicolons or tabs."
            )
    return rows


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(k for k, cell in enumerate(cells) if cell) + 1]


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy puts # before a header."""
    return (
        cells[1:]
        if cells[0] == "#" and cells[1:]
        else [cells[0].removeprefix("#").strip(), *cells[1:]]
    )


def _mangled(label: str) -> str:
    """As R's make.names leaves it, where 0-4 becomes X0.4."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"\W", ".", bare(label).casefold()))


def _match(stratum: Stratum, cell: str) -> int | None:
    if (position := stratum.position(cell)) is not None or is_number(cell):
        return position
    alike = stratum.positions_by(_mangled).get(_mangled(cell), [])
    return alike[0] if len(alike) == 1 else None


def _is_default(cells: Sequence[str]) -> bool:
    """Whether these are the numbers or names that a program gives where there are no labels."""
    digits = [re.sub(r"^(V|X|Column ?|\[,?)|,?\]$", "", cell) for cell in cells]
    return any(digits == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _order(place: str, stratum: Stratum, cells: Sequence[str]) -> list[int] | None:
    """For each label, which cell holds it. None if the cells are no labels, but merely count."""
    positions = [_match(stratum, cell) for cell in cells]
    if None in positions and _is_default(cells):
        positions = []
    for k, (cell, position) in enumerate(zip(cells, positions, strict=False)):
        if position is None:
            raise InputError(
                f"{place}: {cell!r} is no label of {stratum.name}. {suggestion(cell, stratum.labels)}"
            )
        if position in positions[:k]:
            raise InputError(f"{place}: the label {cell!r} comes twice. Keep one.")
    if len(cells) != len(stratum.labels):
        missing = [
            label for k, label in enumerate(stratum.labels) if positions and k not in positions
        ]
        advice = f"Add {listed(missing)}." if missing else "Correct the file, or [strata]."
        raise InputError(
            f"{place}: there are {len(cells)}, and {stratum.name} has {len(stratum.labels)}. {advice}"
        )
    return np.argsort(np.array(positions)).tolist() if positions else None


def _are_labels(stratum: Stratum, cells: Sequence[str]) -> bool:
    return all(_match(stratum, cell) is not None for cell in cells)


def _from_grid(sheet: _Sheet, down: Stratum, across: Stratum) -> list[Cell]:
    table = [[(number, k, text) for k, text in enumerate(cells)] for number, cells in sheet.rows]
    top, side = sheet.rows[0][1], [cells[0] for _, cells in sheet.rows]
    has_header = _is_heading(top, across, len(table) - len(down.labels))
    has_side = _is_heading(side, down, len(top) - len(across.labels))
    top, side = top[has_side:], side[has_header:]
    table = [row[has_side:] for row in table[has_header:]]
    labelled = [(top, down, across)] * has_header + [(side, across, down)] * has_side
    if labelled and all(
        _are_labels(other, cells) and not _are_labels(own, cells) for cells, other, own in labelled
    ):
        table, top, side = [list(column) for column in zip(*table, strict=True)], side, top
        has_header, has_side = has_side, has_header
    columns = _order(f"{sheet.name}, its columns", across, top) if has_header else None
    rows = _order(f"{sheet.name}, its rows", down, side) if has_side else None
    if (len(side), len(top)) != (len(down.labels), len(across.labels)):
        raise InputError(
            f"{sheet.name} has {len(side)} rows of {len(top)} values, and [{down.name}, {across.name}] "
            f"needs {len(down.labels)} of {len(across.labels)}. Correct the file, or [strata]."
        )
    if down is across and (order := rows or columns) and not (rows and columns):
        rows = columns = order
        if order != sorted(order):
            message = f"{sheet.name} has labels on one side only; the other is taken to be in the same order"
            warnings.warn(message, SweepWarning, stacklevel=2)
    return [table[i][j] for i in rows or range(len(side)) for j in columns or range(len(top))]


def _is_heading(cells: Sequence[str], stratum: Stratum, lines_to_spare: int) -> bool:
    """Whether a first row or column holds labels. Its first cell may be the corner."""
    if not all(map(is_number, cells[1:])) and sum(map(is_number, cells[1:])) <= len(cells[1:]) // 2:
        return True
    counts = any(
        len(c) > 0 and (_is_default(c) or _are_labels(stratum, c)) for c in (cells, cells[1:])
    )
    return counts and (
        lines_to_spare > 0 or (len(cells) > _NO_COINCIDENCE and len(set(cells)) >= len(cells) - 1)
    )


def _key_columns(sheet: _Sheet, shape: Shape) -> list[int]:
    """Those of a list that has a row for each element: the labels of each stratum, in turn."""
    header, body, keys = sheet.rows[0][1], [cells for _, cells in sheet.rows[1:]], list[int]()
    if len(header) <= len(shape.strata):
        return []
    for stratum, dim in zip(shape.strata, shape.dims, strict=True):
        columns = {k: [cells[k] for cells in body] for k in range(len(header)) if k not in keys}
        named = [k for k in columns if plain_name(header[k]).casefold() == dim.casefold()]
        fitting = [k for k, cells in columns.items() if cells and _are_labels(stratum, cells)]
        if len(shape.strata) > 1:  # unlike those of a grid, its labels repeat
            named, fitting = (
                [k for k in some if len(set(columns[k])) < len(body)] for some in (named, fitting)
            )
            fitting = [
                k
                for k in fitting
                if not all(map(is_number, columns[k])) or len(body) + 1 >= shape.size > 4
            ]
        else:
            fitting = [
                k
                for k in fitting
                if len(set(columns[k])) > 1
                and (k < len(header) - 1 or not is_number(columns[k][0]))
            ]
            fitting.sort(key=lambda k: header[k] == "" and _is_default(columns[k]))
            fitting += [
                k for k in columns if len(body) > 1 and not any(map(is_number, columns[k]))
            ][:1]
        if not (named or fitting):
            return []
        keys.append([*named, *fitting][0])
    return keys


def _value_column(
    sheet: _Sheet, others: list[int], wanted: str, name: str, has_header: bool
) -> int:
    header = [plain_name(cell) for cell in sheet.rows[0][1]] if has_header else []
    named = [k for k in others if header and header[k].casefold() == (wanted or name).casefold()]
    if wanted and not named:
        raise InputError(
            f"{sheet.name} has no column {wanted!r}. {suggestion(wanted, filter(None, header))}"
        )
    columns = {k: [cells[k] for _, cells in sheet.rows[has_header:]] for k in others}
    numeric = [k for k in others if any(map(is_number, columns[k]))]
    if len(numeric) > 1 and numeric[0] == 0 and _is_default(columns[0]) and header[:1] == [""]:
        numeric = numeric[1:]  # the row names of R or pandas
    if len(found := named or numeric) != 1:
        advice = (
            f'Name one beside `file`, as in column = "{header[found[-1]]}".'
            if header and found
            else "Give one."
        )
        raise InputError(f"{sheet.name} has {len(found)} columns of values. {advice}")
    return found[0]


def _from_list(sheet: _Sheet, shape: Shape, keys: list[int], column: str) -> list[Cell]:
    first, pairs = sheet.rows[0][1], list(zip(keys, shape.strata, strict=True))
    others = [k for k in range(len(first)) if k not in keys]
    has_header = not any(is_number(first[k]) for k in others) or (
        len(sheet.rows) > shape.size
        and any(_match(stratum, first[k]) is None for k, stratum in pairs)
        and (first[keys[0]] == "" or _is_default([first[k] for k in others]))
    )
    values, cells = (
        _value_column(sheet, others, column, shape.name, has_header),
        dict[tuple[int, ...], Cell](),
    )
    for number, row in sheet.rows[has_header:]:
        place, position = f"{sheet.name}, row {number}", list[int]()
        for k, stratum in pairs:
            if (found := _match(stratum, row[k])) is None:
                raise InputError(
                    f"{place}: {row[k]!r} is no label of {stratum.name}. {suggestion(row[k], stratum.labels)}"
                )
            position.append(found)
        if cells.setdefault(tuple(position), (number, values, row[values]))[0] != number:
            raise InputError(f"{place}: {shape.element(tuple(position))} comes twice. Keep one.")
    if missing := [shape.element(p) for p in shape.positions() if p not in cells]:
        raise InputError(
            f"{sheet.name} has no row for {listed(missing)}. Add it, with 0 if need be."
        )
    return [cells[position] for position in shape.positions()]


def _from_line(sheet: _Sheet, shape: Shape, column: str) -> list[Cell]:
    """A row, perhaps under its labels; or a column with none."""
    (stratum,), rows, size = shape.strata, sheet.rows, shape.size
    if len(rows) <= 2 and len(rows[0][1]) >= max(size, 2) and not column:
        skipped = int((len(rows) == 2 and rows[0][1][0] == "") or not is_number(rows[-1][1][0]))
        cells = [(rows[-1][0], k, text) for k, text in enumerate(rows[-1][1])][skipped:]
        order = (
            _order(f"{sheet.name}, its columns", stratum, rows[0][1][skipped:])
            if rows[1:]
            else None
        )
    else:
        first = rows[0][1]
        has_header = not all(map(is_number, first))
        values = _value_column(sheet, list(range(len(first))), column, shape.name, has_header)
        cells, order = [(number, values, row[values]) for number, row in rows[has_header:]], None
    if len(cells) != size:
        raise InputError(
            f"{sheet.name} has {len(cells)} values, and {stratum.name} has {size} labels. Correct the file, or [strata]."
        )
    return [cells[k] for k in order or range(size)]
