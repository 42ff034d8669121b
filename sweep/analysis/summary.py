"""The distribution of one output, gathered in one pass."""

import math

import numpy as np

from sweep.analysis.sobol import Estimates
from sweep_kernels.arrays import Floats

QUANTILES = [0.0, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 1.0]
FEW = 5


class Moments:
    """Many series at once: arrays are (series, row). NaN rows are left out."""

    def __init__(self, series: int) -> None:
        self._count = np.zeros(series, np.int64)
        self._mean, self._squares, self._below_one = np.zeros((3, series))
        self._lowest, self._highest = np.empty((2, series, 0))

    def add(self, y: Floats) -> None:
        finite = np.isfinite(y)
        count = finite.sum(axis=1)
        mean = np.where(finite, y, 0.0).sum(axis=1) / np.maximum(count, 1)
        squares = (np.where(finite, y - mean[:, None], 0.0) ** 2).sum(axis=1)
        # The pairwise update of Chan, Golub and LeVeque.
        gap, share = mean - self._mean, count / np.maximum(self._count + count, 1)
        self._squares += squares + gap**2 * share * self._count
        self._mean += gap * share
        self._count += count
        self._below_one += (y < 1).sum(axis=1)
        self._lowest = _smallest(np.hstack([self._lowest, _smallest(y)]))
        self._highest = -_smallest(np.hstack([-self._highest, _smallest(-y)]))

    def finish(self, held: Floats) -> Estimates:
        """`held` are the rows kept for ranking, which give the quantiles between the extremes."""
        count = np.where(self._count > 0, self._count, np.nan)
        quantiles = _quantiles(held)
        quantiles[:, 0], quantiles[:, -1] = self._lowest[:, 0], self._highest[:, 0]
        constant = quantiles[:, 0] == quantiles[:, -1]
        extremes = np.hstack([self._lowest, self._highest]) - self._mean[:, None]
        largest = np.nansum(_smallest(-(extremes**2)), axis=1)
        return {
            "mean": np.where(constant, quantiles[:, 0], self._mean * count / count),
            "sd": np.sqrt(np.where(constant, 0.0, self._squares) / (count - 1)),
            "quantiles": quantiles,
            "n_used": self._count,
            "below_one": self._below_one / count,
            "ruled_by_few": (-largest > 0.5 * self._squares) & (self._count >= 200) & ~constant,
        }


def _smallest(y: Floats) -> Floats:
    """The FEW smallest of each series, in order, with NaN last."""
    return np.sort(np.partition(y, FEW, axis=1)[:, :FEW] if y.shape[1] > FEW else y, axis=1)


def _quantiles(y: Floats) -> Floats:
    ordered, last = np.sort(y, axis=1), np.maximum(np.isfinite(y).sum(axis=1) - 1, 0)
    place = last[:, None] * np.array(QUANTILES)
    below, above = (
        np.take_along_axis(ordered, f(place).astype(int), 1) for f in (np.floor, np.ceil)
    )
    return below + (place % 1) * (above - below)


def held_rows(rows: int, values_per_row: int) -> int:
    """How many rows can be ranked in memory: all, or a power of two."""
    room = max(min(2**22, 2**25 // values_per_row), 256)
    return rows if rows <= room else 2 ** int(math.log2(room))
