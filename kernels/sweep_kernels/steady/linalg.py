"""Small matrices, many at a time. Arrays are (row, column, sample)."""

import numpy as np

from sweep_kernels.arrays import Bools, Floats, Ints

NEUTRAL = 1e-12  # a real part this small, relative to the fastest rate, is zero


def solve_m_matrix(matrix: Floats, right: Floats) -> tuple[Floats, Bools]:
    """Solve without pivoting, and say where every pivot was positive.

    For a matrix with no positive entry off the diagonal, that is so exactly when its inverse is
    non-negative, and then no digits cancel however the rows are scaled.
    """
    a, x = matrix.copy(), np.array(np.broadcast_to(right, (*right.shape[:2], matrix.shape[2])))
    for k in range(len(a)):
        for i in k + 1 + np.flatnonzero(a[k + 1 :, k].any(axis=1)):
            multiplier = a[i, k] / a[k, k]
            a[i, k + 1 :] -= multiplier * a[k, k + 1 :]
            x[i] -= multiplier * x[k]
    for k in reversed(range(len(a))):
        x[k] /= a[k, k]
        for i in np.flatnonzero(a[:k, k].any(axis=1)):
            x[i] -= a[i, k] * x[k]
    return x, (np.einsum("iis->is", a) > 0).all(axis=0)


def product(left: Floats, right: Floats) -> Floats:
    result = np.zeros((left.shape[0], *right.shape[1:]))
    for k in range(len(right)):
        result += left[:, k, None] * right[k]
    return result


def eigenvalues(matrix: Floats) -> np.ndarray:
    """(eigenvalue, sample); NaN where the matrix is not finite."""
    finite = np.isfinite(matrix).all(axis=(0, 1))
    values = np.full(matrix.shape[1:], np.nan, complex)
    values[:, finite] = np.linalg.eigvals(matrix.transpose(2, 0, 1)[finite]).T
    return values


def spectral_radius(matrix: Floats) -> Floats:
    """Of non-negative matrices, which may be periodic or reducible."""
    if len(matrix) == 1:
        return matrix[0, 0]
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return 0.5 * (a + d) + np.sqrt(0.25 * (a - d) ** 2 + b * c)
    return np.abs(eigenvalues(matrix)).max(axis=0, initial=0.0)


def instability(jacobian: Floats) -> tuple[Floats, Ints]:
    """The largest real part of an eigenvalue (0 if within rounding), and how many are positive."""
    real = _real_parts(jacobian)
    return real.max(axis=0, initial=-np.inf if len(real) else 0.0), (real > 0).sum(axis=0)


def slowest_time(jacobian: Floats) -> Floats:
    """The longest that a mode takes to grow or fade by a factor e, leaving out neutral ones."""
    real = np.abs(_real_parts(jacobian))
    return 1 / np.where(real == 0, np.inf, real).min(axis=0, initial=np.inf)


def _real_parts(jacobian: Floats) -> Floats:
    values = eigenvalues(jacobian)
    noise = NEUTRAL * np.abs(values).max(axis=0, initial=0.0)
    return np.where(np.abs(values.real) < noise, 0.0, values.real)
