"""Expression nodes. Equal expressions are one object, so shared work is found for free."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    # Comparisons give 1, 0, or NaN if either side is NaN: a NaN must not pick a branch.
    "lt": lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, a < b),
    "le": lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, a <= b),
    "where": lambda test, a, b: np.where(test == 1, a, np.where(test == 0, b, np.nan)),
}
COMPARISONS = ("lt", "le")


class Expr:
    """A number, a symbol, or an operation on other nodes. Build it with the functions below."""

    __slots__ = ("__weakref__", "args", "name", "op", "value")

    def __init__(self, op: str, args: tuple[Expr, ...], name: str, value: float) -> None:
        self.op, self.args, self.name, self.value = op, args, name, value

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __neg__(self) -> Expr:
        return apply("neg", self)


_nodes: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_nodes_lock = threading.Lock()


def _intern(op: str, args: tuple[Expr, ...] = (), name: str = "", value: float = 0.0) -> Expr:
    key = (op, *map(id, args), name, value.hex())
    with _nodes_lock:
        return _nodes.setdefault(key, Expr(op, args, name, value))


def number(value: float) -> Expr:
    return _intern("number", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    return _intern("symbol", name=name)


ZERO, ONE, TWO = number(0), number(1), number(2)


def apply(op: str, *operands: Expr | float) -> Expr:
    args = tuple(a if isinstance(a, Expr) else number(a) for a in operands)
    if all(a.op == "number" for a in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(np.float64(a.value) for a in args)))
    return _shortcut(op, args) or _intern(op, args)


def _shortcut(op: str, args: tuple[Expr, ...]) -> Expr | None:
    """Identities with 0 and 1, which keep Jacobians sparse."""
    a, b = args[0], args[-1]
    if op == "add" and ZERO in args:
        return b if a is ZERO else a
    if op == "sub" and (ZERO in args or a is b):
        return a if b is ZERO else ZERO if a is b else -b
    if op == "mul" and (ZERO in args or ONE in args):
        return ZERO if ZERO in args else b if a is ONE else a
    if op == "div" and (a is ZERO or b is ONE):
        return a
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "pow" and b in (ZERO, ONE):
        return a if b is ONE else ONE
    if op == "where" and (a in (ZERO, ONE) or args[1] is b):
        return args[1] if a is ONE else b
    return None


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node once, operands first. Iterative, since long sums are deep."""
    seen: set[Expr] = set()
    order = []
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if stop is None or not stop(node):
                stack.extend((arg, False) for arg in reversed(node.args))
    return order


def symbols_in(roots: Iterable[Expr]) -> list[Expr]:
    return [node for node in walk(roots) if node.op == "symbol"]


def dependents(roots: Iterable[Expr], variables: Iterable[Expr]) -> set[Expr]:
    """The variables, and the nodes under `roots` that change with them."""
    found = set(variables)
    for node in walk(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def substitute(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    roots = list(roots)
    new: dict[Expr, Expr] = {}
    for node in walk(roots, replacements.__contains__):
        if node in replacements:
            new[node] = replacements[node]
        else:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if args == node.args else apply(node.op, *args)
    return [new[root] for root in roots]
