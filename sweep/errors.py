"""Errors that give the place, the cause and the way out."""

import difflib
import unicodedata
from collections.abc import Iterable


class InputError(ValueError):
    """A model, study, table or argument cannot be used as given."""


class RunError(RuntimeError):
    """The input was sound but the run could not finish. What was stored can be resumed."""


class SweepWarning(UserWarning):
    """A result, or an input, that deserves a second look."""


def quoted(text: str, start: int, length: int = 1) -> str:
    """A line of the user's, with a mark under the fault."""
    first = max(0, start - 50)
    line = "".join(c if c.isprintable() else " " for c in text[first : start + 60])
    return f"\n    {line}\n    {' ' * (start - first)}{'^' * min(max(length, 1), 60)}\n"


def _spelt_out(name: str) -> str:
    """β1 as beta1, so that either spelling suggests the other."""
    name = name.replace("ß", "β")
    words = [unicodedata.name(c, c).split()[-1:] if "Α" <= c <= "ω" else [c] for c in name]
    return "".join(w[0] for w in words).casefold().replace("lamda", "lambda")


def closest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    spelt = {_spelt_out(choice): choice for choice in choices}
    matches = difflib.get_close_matches(_spelt_out(name[:200]), spelt, 1, cutoff)
    return spelt[matches[0]] if matches else None


def suggestion(name: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    if match := closest(name, choices):
        return f"Did you mean {match!r}?"
    return f"Choose from: {listed(choices, 20)}." if choices else "There are none to choose from."


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
