"""Array aliases. Throughout the kernels the last axis counts samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Value = Any  # a float shared by all samples, or an array with one per sample


@dataclass(frozen=True)
class Batch:
    """Parameter values for `size` samples."""

    values: Mapping[str, Value]
    size: int

    def take(self, samples: Ints) -> "Batch":
        values = {name: v[samples] if np.ndim(v) else v for name, v in self.values.items()}
        return Batch(values, len(samples))

    def updated(self, values: Mapping[str, Value]) -> "Batch":
        return Batch({**self.values, **values}, self.size)


def sum_rows(table: Floats) -> Floats:
    """The sum over the first axis. NumPy's own adds in another order when there is one sample."""
    return sum(table, np.zeros(table.shape[1:]))


def largest(table: Floats) -> Floats:
    """The largest magnitude in each sample."""
    return np.abs(table).max(axis=0, initial=0.0)
