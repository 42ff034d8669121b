"""Array aliases. Throughout the kernels the last axis counts samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = Any  # of np.bool_; NumPy's stubs take .any(axis) for a scalar, so it cannot be narrower
Value = Any  # a float shared by all samples, or an array with one per sample


@dataclass(frozen=True)
class Batch:
    """Parameter values for `size` samples."""

    values: Mapping[str, Value]
    size: int

    def take(self, samples: Ints) -> "Batch":
        if _is_all(samples, self.size):
            return self
        values = {name: v[samples] if np.ndim(v) else v for name, v in self.values.items()}
        return Batch(values, len(samples))

    def updated(self, values: Mapping[str, Value]) -> "Batch":
        return Batch({**self.values, **values}, self.size)


def taken(array: NDArray[Any], samples: Ints) -> NDArray[Any]:
    """Those columns; the array itself, not a copy, if they are all."""
    return array if _is_all(samples, array.shape[-1]) else array.take(samples, axis=-1)


def _is_all(samples: Ints, size: int) -> bool:
    return len(samples) == size and bool((samples[1:] > samples[:-1]).all())


def sum_rows(table: Floats) -> Floats:
    """The sum over the first axis. NumPy's own adds in another order when there is one sample."""
    return sum(table, np.zeros(table.shape[1:]))


def largest(table: Floats) -> Floats:
    """The largest magnitude in each sample."""
    return np.abs(table).max(axis=0, initial=0.0)
