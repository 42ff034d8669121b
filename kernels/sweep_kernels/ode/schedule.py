"""The times at which a condition on t changes, found before integrating so that none is missed."""

from collections.abc import Sequence

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats, Ints
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import (
    COMPARISONS,
    ZERO,
    Bounds,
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
        self._nodes = [node for node in walk(expressions) if node in timed]
        tests = [*map(_landmark, self._nodes), *map(_quarters, _sharpened_waves(self._nodes))]
        self._tests = list(dict.fromkeys(filter(None, tests)))

    def on_clock(self, expressions: Sequence[Expr]) -> list[Expr]:
        """Let jumps and kinks read the clock, so that a step which ends on one stays before it."""
        clocked: dict[Expr, Expr] = {}
        for node in self._nodes:
            if node.op in (*COMPARISONS, "min", "max", "abs") and (test := _landmark(node)):
                (choice,) = substitute([test], {TIME: CLOCK})
                a, b = substitute([node.args[0], node.args[-1]], clocked)
                sides = {"min": (a, b), "max": (b, a), "abs": (-a, a)}.get(node.op)
                clocked[node] = apply("where", choice, *sides) if sides else choice
        return substitute(expressions, clocked)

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


def _sharpened_waves(nodes: Sequence[Expr]) -> list[Expr]:
    """The sines and cosines that a power, exp or division may turn into a train of pulses."""
    inside = [node.args[-1] for node in nodes if node.op in ("exp", "div")]
    inside += [node.args[0] for node in nodes if node.op == "pow"]
    timed = set(nodes)
    return [node for node in walk(inside) if node.op in ("sin", "cos") and node in timed]


def _quarters(wave: Expr) -> Expr:
    return apply("lt", apply("sin", 2 * wave.args[0]), ZERO)


def _line(value: Expr, batch: Batch) -> Floats | None:
    """Its value at t = 0 and its slope, if it is linear in t."""
    slope = jacobian([value], [TIME])[0][0]
    has_jumps = any(node.op == "where" for node in dependents([value], [TIME]))
    if TIME in symbols_in([slope]) or has_jumps:
        return None
    return Formulas([substitute([value], {TIME: ZERO})[0], slope])(batch)


def _half_turns(phase: Floats, speed: Floats, t_end: float) -> Floats:
    phase, speed = phase * np.sign(speed), np.abs(speed)
    turns = np.nan_to_num(speed * t_end / np.pi)
    count = int(turns[turns <= MAX_SWITCHES].max(initial=0)) + 2
    times = ((np.floor(phase / np.pi) + np.arange(count)[:, None]) * np.pi - phase) / speed
    return np.where(turns > MAX_SWITCHES, np.nan, np.where(np.isnan(times), np.inf, times))


def _changes(test: Expr, batch: Batch, t_end: float) -> Floats:
    """(change, sample), unordered. NaN marks a sample with too many."""
    if test.op not in COMPARISONS:
        return np.empty((0, batch.size))
    gap = test.args[0] - test.args[1]
    with np.errstate(all="ignore"):
        if (line := _line(gap, batch)) is not None:
            return np.nan_to_num(-line[:1] / line[1], nan=np.inf)
        if gap.op == "sin" and (line := _line(gap.args[0], batch)) is not None:
            return _half_turns(line[0], line[1], t_end)
    names = [s.name for s in symbols_in([gap]) if np.ndim(batch.values.get(s.name, 0))]
    if not names:
        return np.repeat(_bisect(test, batch.take(np.arange(1)), t_end), batch.size, axis=1)
    keys = np.array([batch.values[name] for name in names])
    _, distinct, spread = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    return _bisect(test, batch.take(distinct), t_end)[:, spread.ravel()]


def _bisect(test: Expr, batch: Batch, t_end: float) -> Floats:
    """Halve every interval of time on which interval arithmetic cannot decide the test."""
    sample: Ints = np.arange(batch.size)
    cell: np.ndarray = np.zeros(batch.size, np.int64)
    crowded = np.zeros(batch.size, bool)
    bounds = Formulas(enclose([test], TIME, Bounds(symbol("@a"), symbol("@b")))[test])
    for depth in range(_BISECTIONS + 1):
        if len(cell) > _MAX_OPEN_INTERVALS and batch.size > 1:
            halves = np.array_split(np.arange(batch.size), 2)
            return _side_by_side([_bisect(test, batch.take(half), t_end) for half in halves])
        if depth:
            sample, cell = np.repeat(sample, 2), (2 * cell[:, None] + [0, 1]).ravel()
        width = t_end / 2**depth
        low, high = bounds(
            batch.take(sample).updated({"@a": cell * width, "@b": (cell + 1) * width})
        )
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
