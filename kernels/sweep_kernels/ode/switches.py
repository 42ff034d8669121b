"""The times at which a condition on t changes, found before integrating so that none is missed."""

from collections.abc import Sequence

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats, Ints
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import (
    COMPARISONS,
    ZERO,
    Expr,
    apply,
    dependents,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from sweep_kernels.graph.interpret import Formulas
from sweep_kernels.graph.intervals import enclose
from sweep_kernels.system import TIME

CLOCK = symbol("@clock")
MAX_SWITCHES = 20_000
_BISECTIONS = 46
_MAX_OPEN_INTERVALS = 2**20


class Switches:
    def __init__(self, expressions: Sequence[Expr], states: Sequence[Expr]) -> None:
        timed = dependents(expressions, [TIME]) - dependents(expressions, states)
        nodes = [node for node in walk(expressions) if node in timed]
        self._conditions = [node for node in nodes if node.op in COMPARISONS]
        self._tests = list(dict.fromkeys(filter(None, map(_landmark, nodes))))

    def on_clock(self, expressions: Sequence[Expr]) -> list[Expr]:
        """Let the conditions read the clock, so that a step ending on a switch stays before it."""
        clocked = substitute(self._conditions, {TIME: CLOCK})
        return substitute(expressions, dict(zip(self._conditions, clocked, strict=True)))

    def times(self, batch: Batch, t_end: float) -> tuple[Floats, Bools]:
        """An ascending (switch, sample) table padded with infinity, and where it is complete."""
        tables, complete = [np.full((1, batch.size), np.inf)], np.ones(batch.size, bool)
        for test in self._tests:
            table = _changes(test, batch, t_end)
            complete &= ~np.isnan(table).any(axis=0)
            tables.append(np.where((table > 0) & (table < t_end), table, np.inf))
        return np.ascontiguousarray(np.sort(np.concatenate(tables), axis=0)), complete


def _landmark(node: Expr) -> Expr | None:
    """A test that changes at a jump or kink, or at the middle of a smooth pulse or step."""
    if node.op in COMPARISONS:
        return node
    if node.op in ("min", "max"):
        return apply("lt", *node.args)
    squared = node.op == "mul" and node.args[0] is node.args[1]
    raised = node.op == "pow" and TIME in symbols_in(node.args[:1])
    return apply("lt", node.args[0], ZERO) if squared or raised or node.op in _CENTRED else None


_CENTRED = ("abs", "tanh")


def _changes(test: Expr, batch: Batch, t_end: float) -> Floats:
    """(change, sample), unordered. NaN marks a sample with too many."""
    if test.op not in COMPARISONS:
        return np.empty((0, batch.size))
    gap = test.args[0] - test.args[1]
    slope = jacobian([gap], [TIME])[0][0]
    has_jumps = any(node.op == "where" for node in dependents([gap], [TIME]))
    if TIME not in symbols_in([slope]) and not has_jumps:
        root = Formulas([-substitute([gap], {TIME: ZERO})[0] / slope])(batch)
        return np.where(np.isnan(root), np.inf, root)
    names = [s.name for s in symbols_in([gap]) if np.ndim(batch.values.get(s.name, 0))]
    if not names:
        return np.repeat(_bisect(test, batch.take(np.arange(1)), t_end), batch.size, axis=1)
    keys = np.array([batch.values[name] for name in names])
    _, distinct, spread = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    return _bisect(test, batch.take(distinct), t_end)[:, spread.ravel()]


def _bisect(test: Expr, batch: Batch, t_end: float) -> Floats:
    """Halve every interval of time on which interval arithmetic cannot decide the test."""
    sample, cell = np.arange(batch.size), np.zeros(batch.size, np.int64)
    crowded = np.zeros(batch.size, bool)
    for depth in range(_BISECTIONS + 1):
        if len(cell) > _MAX_OPEN_INTERVALS and batch.size > 1:
            halves = np.array_split(np.arange(batch.size), 2)
            return _side_by_side([_bisect(test, batch.take(half), t_end) for half in halves])
        if depth:
            sample, cell = np.repeat(sample, 2), (2 * cell[:, None] + [0, 1]).ravel()
        width = t_end / 2**depth
        low, high = enclose(test, batch.take(sample), TIME, cell * width, (cell + 1) * width)
        undecided = np.broadcast_to(low != high, cell.shape)
        crowded |= np.bincount(sample[undecided], minlength=batch.size) > MAX_SWITCHES
        keep = undecided & ~crowded[sample]
        sample, cell = sample[keep], cell[keep]
    apart = (np.diff(cell, prepend=-99) > 8) | (np.diff(sample, prepend=-1) != 0)
    table = _by_sample(sample[apart], (cell[apart] + 0.5) * width, batch.size)
    table[0, crowded] = np.nan
    return table


def _by_sample(sample: Ints, times: Floats, size: int) -> Floats:
    rank = np.arange(len(sample)) - np.searchsorted(sample, sample)
    table = np.full((rank.max(initial=0) + 1, size), np.inf)
    table[rank, sample] = times
    return table


def _side_by_side(tables: list[Floats]) -> Floats:
    rows = max(map(len, tables))
    padded = [np.pad(t, ((0, rows - len(t)), (0, 0)), constant_values=np.inf) for t in tables]
    return np.concatenate(padded, axis=1)
