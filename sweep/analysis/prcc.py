"""Partial rank correlation coefficients (Marino et al. 2008), with average ranks for ties."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtr

from sweep.analysis.sobol import CONSTANT, Estimates
from sweep_kernels.arrays import Bools, Floats

_BINS = 12
_MONOTONE_ROWS = 2**15


def centred_ranks(values: Floats) -> Floats:
    order = np.argsort(values)
    ordered, ranks = values[order], np.empty(len(values))
    new = ordered[1:] != ordered[:-1]
    if new.all():
        ranks[order] = np.arange(len(values)) - (len(values) - 1) / 2
    else:
        edges = np.r_[0, np.flatnonzero(new) + 1, len(values)]
        ranks[order] = np.repeat((edges[:-1] + edges[1:] - len(values)) / 2, np.diff(edges))
    return ranks


def is_constant(values: Floats) -> bool:
    return not len(values) or np.ptp(values) <= CONSTANT * np.abs(values).max()


class RankedInputs:
    """Inputs (parameter, row), ranked once for all the outputs that have no failed row."""

    def __init__(self, x: Floats, mapper: Callable[..., Iterable[Any]] = map) -> None:
        self._x, self._ranks = x, np.empty(x.shape)
        for row, ranks in zip(self._ranks, mapper(centred_ranks, x), strict=True):
            row[:] = ranks
        # einsum, not BLAS, whose sums depend on how many threads it has.
        self._products = np.einsum("in,jn->ij", self._ranks, self._ranks)

    def prcc(self, y: Floats) -> Estimates:
        finite = np.isfinite(y)
        if not finite.all():
            return RankedInputs(self._x[:, finite]).prcc(y[finite])
        k, n = self._x.shape
        varying = np.diag(self._products) > 0
        value, monotone = np.full(k, np.nan), np.ones(k, bool)
        freedom = n - 1 - int(varying.sum())
        if freedom > 0 and varying.any() and not is_constant(y):
            value[varying], monotone[varying] = self._partial(centred_ranks(y), varying)
        with np.errstate(all="ignore"):
            z, half = np.arctanh(value), 1.959963984540054 / np.sqrt(np.float64(freedom - 1))
            p_value = 2 * stdtr(freedom, -np.abs(value) * np.sqrt(freedom / (1 - value**2)))
            low, high = np.tanh(z - half), np.tanh(z + half)
        return {
            "prcc": value,
            "prcc_low": low,
            "prcc_high": high,
            "p_value": p_value,
            "monotone": monotone,
            "n_used": np.array(n, np.int64),
        }

    def _partial(self, y: Floats, varying: Bools) -> tuple[Floats, Bools]:
        """All coefficients from one regression of y on every input."""
        x = self._ranks if varying.all() else self._ranks[varying]
        sizes, size = np.sqrt(np.diag(self._products)[varying]), np.sqrt(np.einsum("n,n->", y, y))
        among = self._products[np.ix_(varying, varying)] / np.outer(sizes, sizes)
        with_y = np.einsum("in,n->i", x, y) / (sizes * size)
        inverse = np.linalg.pinv(among, 1e-12, hermitian=True)
        slope = inverse @ with_y
        unexplained = 1 - slope @ with_y
        if unexplained < 1e-13:  # the ranks of y are those of some inputs, and the rest add nothing
            value = np.where(np.abs(slope) > 1e-7, np.sign(slope), 0.0)
        else:
            value = slope / np.sqrt(slope**2 + unexplained * np.diag(inverse))
        value[np.diag(inverse @ among) < 1 - 1e-6] = np.nan  # it moves in step with other inputs
        return value, self._monotone(x, y, slope * size / sizes, np.flatnonzero(varying))

    @cached_property
    def _thinned(self) -> tuple[Any, np.ndarray]:
        n = self._x.shape[1]
        # Spread by the golden ratio: every k-th row of a Sobol design would be one corner of it.
        rows = (np.arange(_MONOTONE_ROWS) * 0.6180339887498949 % 1 * n).astype(int)
        picked = np.unique(rows) if n > _MONOTONE_ROWS else slice(None)
        return picked, ((self._ranks[:, picked] / n + 0.5) * _BINS).astype(np.intp)

    def _monotone(self, x: Floats, y: Floats, slope: Floats, which: np.ndarray) -> Bools:
        """False where y, less the other inputs' trends, clearly both rises and falls with one."""
        rows, bins = self._thinned
        x, y = x[:, rows], y[rows]
        residual = y - np.einsum("i,in->n", slope, x)
        noise, verdicts = residual.var(), []
        for j, column in enumerate(bins[which]):
            counts = np.bincount(column)
            sums = np.bincount(column, residual + slope[j] * x[j])
            means, errors = (
                a[counts > 0] / counts[counts > 0] for a in (sums, np.full(len(counts), noise))
            )
            change = means[None] - means[:, None]
            clear = np.triu(
                np.abs(change) > 4 * np.sqrt(errors[None] + errors[:, None]) + 0.1 * y.std()
            )
            verdicts.append(not ((change[clear] > 0).any() and (change[clear] < 0).any()))
        return np.array(verdicts)
