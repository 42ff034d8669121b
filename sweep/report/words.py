"""Numbers and lists, as a sentence or a table shows them."""

import math
from collections.abc import Callable, Mapping
from typing import Any


def figure(value: Any, digits: int = 3) -> str:
    """A number for a sentence or a table."""
    value = float(value)
    if not math.isfinite(value):
        return "n/a"
    if 10**digits <= abs(value) < 1e12:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{float(f'{value:.{digits}g}') + 0.0:.12g}"


def percent(share: Any) -> str:
    """Never rounded to 0% or 100% unless it is."""
    share = float(share)
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{max(share, 0.0):.0%}" if math.isfinite(share) else "n/a"


def in_words(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def cell_name(cell: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {setting(value)}" for name, value in cell.items())


def setting(value: Any) -> str:
    """That of a lever, or a scenario's name."""
    return value if isinstance(value, str) else figure(value, 6)


def with_ends(value: Any, low: Any, high: Any, shown: Callable[[Any], str] = figure) -> str:
    """The ends are left out where they read the same."""
    if not math.isfinite(float(value) + float(low) + float(high)) or shown(low) == shown(high):
        return shown(value)
    return f"{shown(value)} ({shown(low)} to {shown(high)})"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
