"""Text on its way to and from the terminal."""

import json
import math
import re
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from sweep.errors import InputError


def printable(text: str) -> str:
    """Without the control characters by which a title could take over the terminal."""
    return re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def width() -> int:
    return min(shutil.get_terminal_size((100, 0)).columns, 120)


def paragraph(text: str, indent: str = "") -> None:
    lines = textwrap.wrap(printable(text), width() - len(indent), break_on_hyphens=False)
    print("".join(f"{indent}{line}\n" for line in lines), end="")


def table(
    title: str, columns: Mapping[str, Sequence[str]], words: bool = False, lead: int = 1
) -> None:
    """Columns that do not fit go below, beside the `lead` again. No cell is ever cut short."""
    cells = [[" ".join(printable(c).split()) for c in (h, *rest)] for h, rest in columns.items()]
    padded = [
        [c.ljust(size) if words or k == 0 else c.rjust(size) for c in column]
        for k, (column, size) in enumerate((column, max(map(len, column))) for column in cells)
    ]
    blocks = [padded[: lead + 1]]
    for column in padded[lead + 1 :]:
        if sum(len(other[0]) + 3 for other in (*blocks[-1], column)) > width() and not words:
            blocks.append(padded[:lead])
        blocks[-1].append(column)
    print(f"\n{printable(title)}")
    print(
        "\n\n".join(
            "\n".join(("  " + "   ".join(row)).rstrip() for row in zip(*b, strict=True))
            for b in blocks
        )
    )


def print_json(content: Any) -> None:
    print(json.dumps(_without_nan(content), indent=2, allow_nan=False))


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def assignments(pairs: Sequence[str], flag: str = "--set") -> dict[str, str]:
    """From NAME=VALUE."""
    found = {}
    for pair in pairs:
        if not (match := re.fullmatch(r"((?:[^=\[]|\[[^\]]*\])*)=(.*)", pair, re.S)):
            raise InputError(f"{flag} {pair}: give NAME=VALUE, as in {flag} rho=0.1")
        found[match[1].strip()] = match[2]
    return found
