"""Evaluate a graph with NumPy. For work done once per sample, where compiling would not pay."""

from collections.abc import Iterable, Sequence

import numpy as np

from sweep_kernels.arrays import Batch, Floats, Value
from sweep_kernels.graph.expr import OPERATIONS, ZERO, Expr, walk
from sweep_kernels.graph.operations import stacked, sum_stack


class Formulas:
    """A list of expressions, ready to be evaluated many times."""

    def __init__(self, roots: Iterable[Expr]) -> None:
        self.roots = list(roots)
        self._order = walk(self.roots)
        last_use = {arg: node for node in self._order for arg in node.args}
        kept = set(self.roots)
        # Dropping a value after its last use keeps a large model's temporaries in cache.
        expired: dict[Expr, list[Expr]] = {}
        for arg, user in last_use.items():
            if arg not in kept:
                expired.setdefault(user, []).append(arg)
        self._expired = [expired.get(node, ()) for node in self._order]

    def values(self, batch: Batch) -> list[Value]:
        """One value per expression; a scalar where it is the same in every sample."""
        known: dict[Expr, Value] = {}
        terms: tuple[Expr, ...] = ()
        with np.errstate(all="ignore"):
            for node, expired in zip(self._order, self._expired, strict=True):
                if node.op == "sum":
                    if node.args[1:] != terms:  # the rows of a matrix share theirs
                        terms = node.args[1:]
                        stack = stacked([known[term] for term in terms])
                    known[node] = sum_stack(node.args[0].value, stack)
                elif node.args:
                    known[node] = OPERATIONS[node.op].value(*[known[arg] for arg in node.args])
                else:
                    known[node] = batch.values[node.name] if node.name else node.value
                for arg in expired:
                    del known[arg]
        return [known[root] for root in self.roots]

    def __call__(self, batch: Batch) -> Floats:
        """An array (expression, sample)."""
        table = np.empty((len(self.roots), batch.size))
        for row, value in zip(table, self.values(batch), strict=True):
            row[:] = value
        return table


class MatrixFormulas:
    """A matrix of expressions, most of which may be zero."""

    def __init__(self, matrix: Sequence[Sequence[Expr]]) -> None:
        self._shape = (len(matrix), len(matrix[0]) if matrix else 0)
        self._places = [
            (i, j) for i, row in enumerate(matrix) for j, e in enumerate(row) if e is not ZERO
        ]
        self._entries = Formulas(matrix[i][j] for i, j in self._places)

    def __call__(self, batch: Batch) -> Floats:
        """An array (row, column, sample)."""
        table = np.zeros((*self._shape, batch.size))
        for place, value in zip(self._places, self._entries.values(batch), strict=True):
            table[place] = value
        return table


def with_states(batch: Batch, states: Sequence[Expr], values: Floats) -> Batch:
    return batch.updated({state.name: row for state, row in zip(states, values, strict=True)})
