"""Sobol indices with intervals, from sums that are gathered in one pass.

The estimators are SALib's: Saltelli et al. (2010) for S1, Jansen (1999) for ST, and Saltelli
(2002) for S2. Intervals come from a jackknife over consecutive runs of base points. Each run
of a Sobol sequence is evenly spread itself, so they are narrower than a bootstrap's.
"""

import math
from functools import cache
from itertools import combinations

import numpy as np
from scipy.special import stdtrit

from sweep_kernels.arrays import Floats, Ints

RUNS = 32
LEVELS = 8
CONSTANT = 1e-14  # an sd below this share of the mean is rounding
Estimates = dict[str, Floats]


def levels(n: int) -> list[int]:
    """n, n/2, n/4 and so on, smallest first."""
    return [n >> k for k in reversed(range(LEVELS)) if k == 0 or n >> k >= RUNS]


def _run_edges(n: int) -> Ints:
    runs = min(RUNS, n)
    return np.arange(runs + 1) * n // runs


@cache
def _edges(n: int, history: bool) -> Ints:
    return np.unique(np.concatenate([_run_edges(size) for size in (levels(n) if history else [n])]))


class SobolSums:
    """For one output. With `history`, the indices can be had at each of `levels(n)`."""

    def __init__(self, n: int, groups: int, second_order: bool, history: bool = False) -> None:
        self._n, self._groups, self._second_order = n, groups, second_order
        self._pairs = np.array(list(combinations(range(groups * second_order), 2)), int).reshape(
            -1, 2
        )
        self._edges = _edges(n, history)
        # Count, a, b, a² + b², ab; by group d, bd, d², then BA; by pair BA·AB.
        rows = 5 + groups * (3 + second_order) + len(self._pairs)
        self._sums = np.zeros((rows, len(self._edges) - 1))
        self._centre, self._scale = math.nan, 1.0

    def add(self, start: int, y: Floats) -> None:
        """y is (base point, row of its block). A base point with any NaN is dropped whole."""
        z = np.array(y.T, order="C")
        used = np.isfinite(z).all(axis=0)
        if not used.any():
            return
        if math.isnan(self._centre):
            # Sums of squares about a typical value lose no digits to an offset, nor overflow.
            typical = z[:, used.argmax() :][:, :64]
            self._centre = float(np.median(typical[np.isfinite(typical)]))
            self._scale = 2.0 ** -min(
                max(math.frexp(np.nanmax(np.abs(np.nan_to_num(typical))))[1], 0), 1000
            )
        z -= self._centre
        z *= self._scale
        z[:, ~used] = 0.0
        first = np.searchsorted(self._edges, start, "right") - 1
        cuts = np.maximum(
            self._edges[first : np.searchsorted(self._edges, start + len(y))] - start, 0
        )
        k, a, b = self._groups, z[0], z[-1]
        ab, ba = z[1 : k + 1], z[k + 1 : -1]
        d = ab - a
        terms = [np.array([used, a, b, a * a + b * b, a * b]), d, b * d, d * d, ba]
        sums = [np.add.reduceat(term, cuts, axis=1) for term in terms]
        sums += [np.add.reduceat(ba[j] * ab[j + 1 :], cuts, axis=1) for j in range(len(ba) - 1)]
        self._sums[:, first : first + len(cuts)] += np.concatenate(sums)

    def _indices(self, sums: Floats) -> Estimates:
        k, mean = self._groups, sums[1:] / sums[0]
        (a, b, squares, cross), (d, bd, dd) = mean[:4], mean[4 : 4 + 3 * k].reshape(3, k, -1)
        ba, products = np.split(mean[4 + 3 * k :], [k * self._second_order])
        overall = (a + b + (d + a).sum(axis=0) + ba.sum(axis=0)) / (2 + k + len(ba))
        variance = squares / 2 - ((a + b) / 2) ** 2
        noise = (CONSTANT * self._centre * self._scale) ** 2 + 1e-14 * squares
        variance = np.where(variance > noise, variance, np.nan)
        found = {"S1": (bd - overall * d) / variance, "ST": dd / 2 / variance}
        if self._second_order:
            i, j = self._pairs.T
            joint = (products - cross - overall * (ba[i] + d[j] - b)) / variance
            found["S2"] = np.full((k, k, sums.shape[1]), np.nan)
            found["S2"][i, j] = found["S2"][j, i] = joint - found["S1"][i] - found["S1"][j]
        return found

    def finish(self, n: int | None = None) -> Estimates:
        """The indices from the first n base points, with 95% intervals."""
        cuts = np.searchsorted(self._edges, _run_edges(n or self._n))
        runs = np.add.reduceat(self._sums[:, : cuts[-1]], cuts[:-1], axis=1)
        runs = runs[:, runs[0] > 0]
        count, total = runs.shape[1], runs.sum(axis=1, keepdims=True)
        results: Estimates = {}
        with np.errstate(all="ignore"):
            for name, values in self._indices(np.hstack([total, total - runs])).items():
                value, without = values[..., 0], values[..., 1:]
                error = without.std(axis=-1) * math.sqrt(count - 1) if count > 1 else np.nan
                half = stdtrit(count - 1, 0.975) * error
                results |= {name: value, f"{name}_low": value - half, f"{name}_high": value + half}
        return results | {"n_used": np.array(total[0, 0], np.int64)}
