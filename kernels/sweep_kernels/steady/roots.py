"""Equilibria of many samples, in one list."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.arrays import Bools, Floats, Ints, largest


@dataclass(frozen=True)
class Roots:
    sample: Ints
    x: Floats

    def take(self, which: Ints | Bools) -> "Roots":
        return Roots(self.sample[which], self.x[:, which])

    def __add__(self, other: "Roots") -> "Roots":
        return Roots(np.concatenate([self.sample, other.sample]), np.hstack([self.x, other.x]))

    def new_among(self, found: "Roots") -> "Roots":
        """Those of `found` that are neither here nor earlier in `found`."""
        both = self + found
        order = np.argsort(both.sample, kind="stable")
        ordered, repeated = both.take(order), np.zeros(len(order), bool)
        for lag in range(1, np.bincount(both.sample).max(initial=0)):
            a, b = ordered.x[:, lag:], ordered.x[:, :-lag]
            same = (np.abs(a - b) <= 1e-7 * np.abs(a) + 1e-18 * largest(a)).all(axis=0)
            repeated[order[lag:]] |= same & (ordered.sample[lag:] == ordered.sample[:-lag])
        return found.take(~repeated[len(self.sample) :])

    def joined(self, found: "Roots") -> "Roots":
        return self + self.new_among(found)

    def per_sample(self, size: int, where: Bools | slice = slice(None)) -> Ints:
        return np.bincount(self.sample[where], minlength=size)


def without_dust(x: Floats, scale: Floats) -> Floats:
    """Zero what Newton's method left of states that are really 0."""
    return np.where(np.abs(x) < 1e-21 * scale, 0.0, x) + 0.0


def without_traces(roots: Roots, infected: list[int]) -> Roots:
    """Make exactly 0 the states that are so but for rounding."""
    x, levels = without_dust(roots.x, largest(roots.x)), roots.x[infected]
    x[infected] = np.where(np.abs(levels) > 1e-19 * largest(levels), levels, 0.0)
    return Roots(roots.sample, x)
