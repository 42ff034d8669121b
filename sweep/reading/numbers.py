"""Numbers in table cells, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from sweep.errors import InputError
from sweep.reading.text import INVISIBLE, MINUS, SPACES

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")  # 1,250: a decimal, or thousands
_TIDY = INVISIBLE | MINUS | SPACES


def _grammar(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?P<group>[{grouping} '’])\d{{3}}(?:(?P=group)\d{{3}})*)"
    digits = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)"
    return re.compile(rf"[-+]?{digits}(?:[eE][-+]?\d+)?(?P<percent> ?%)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_number(cell: str) -> bool:
    return any(grammar.fullmatch(cell.translate(_TIDY)) for grammar in _GRAMMARS.values())


def decimal_mark(columns: Iterable[list[str]], delimiter: str) -> str:
    """The mark of the first cell that can be read in one way only, or "" if there is none."""
    for column in columns:
        for cell in column:
            cell = cell.translate(_TIDY)
            fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
            if len(fits) == 1:
                return fits[0]
    return "." if delimiter in (",", " ") else ""


def read_number(cell: str, mark: str, stated: bool, file: str, row: int, column: str) -> float:
    text = cell.translate(_TIDY)
    match = _GRAMMARS[mark or "."].fullmatch(text)
    if not stated and _EITHER.fullmatch(text) and not (mark and mark in text):
        problem = (
            f"{cell!r} could be a decimal or a number of thousands. "
            'Say which mark is the decimal one: decimal = "." or decimal = "," beside `file`.'
        )
    elif match:
        plain = text.removesuffix(match["percent"] or "")
        plain = plain.replace(match["group"], "") if match["group"] else plain
        value = float(plain.replace(",", ".")) / (100 if match["percent"] else 1)
        if math.isfinite(value):
            return value
        problem = f"{cell[:40]!r} is too large. The limit is 1e308."
    elif any(grammar.fullmatch(text) for grammar in _GRAMMARS.values()):
        problem = f"{cell!r} does not use the table's decimal mark {mark!r}. Use one throughout."
    else:
        found = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
        problem = f"{found}. Put a number there, or remove the row."
    raise InputError(f"{file}, row {row}, {column}: {problem}")
