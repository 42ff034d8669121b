"""Designs: which parameter values go in each row. To add one, subclass Design."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from sweep.study.distributions import Distribution
from sweep.study.points import direction_numbers, latin_hypercube, sobol_points
from sweep_kernels.arrays import Floats

MORRIS_LEVELS = 4


def _digest(array: np.ndarray) -> str:
    return hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Design:
    """`n` blocks of `block` rows. This base has one row, which varies nothing."""

    method: ClassVar[str] = "grid"
    varied: Mapping[str, Distribution] = field(default_factory=dict)
    n: int = 1
    seed: int = 0

    @property
    def names(self) -> list[str]:
        return list(self.varied)

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(d.group for d in self.varied.values()))

    @property
    def block(self) -> int:
        return 1

    @property
    def rows(self) -> int:
        return self.n * self.block

    @property
    def independent(self) -> list[int]:
        """The rows of a block that are fair draws from the distributions."""
        return [0]

    def columns(self, start: int, stop: int) -> dict[str, Floats]:
        """The values in blocks start to stop."""
        return {}

    def meaning(self) -> dict[str, str]:
        lines = {"[design] method": self.method, "[design] seed": str(self.seed)}
        lines["[vary] order"] = " ".join(self.names)
        for name, d in self.varied.items():
            lines[f"[vary] {name}"] = d.describe(17) + (f" in {d.group}" * (d.group != name))
        return lines

    def _values(self, unit: Floats) -> dict[str, Floats]:
        return {k: d.quantile(u) for (k, d), u in zip(self.varied.items(), unit, strict=True)}


@dataclass(frozen=True, eq=False)
class Sobol(Design):
    """Saltelli's design, in SALib's order: A, AB_1...AB_d, [BA_1...BA_d,] B."""

    method = "sobol"
    second_order: bool = False
    precision: float = 0.0
    max_n: int = 0

    @property
    def block(self) -> int:
        return len(self.groups) * (1 + self.second_order) + 2

    @property
    def independent(self) -> list[int]:
        return [0, self.block - 1]

    def columns(self, start: int, stop: int) -> dict[str, Floats]:
        k, groups = len(self.varied), self.groups
        unit = sobol_points(2 * k, self.seed, start, stop)
        a, b = self._values(unit[:k]), self._values(unit[k:])
        columns = {}
        for name, distribution in self.varied.items():
            swapped = np.array(groups) == distribution.group
            from_b = np.r_[False, swapped, ~swapped[: len(groups) * self.second_order], True]
            pair = np.stack([a[name], b[name]], axis=1)
            columns[name] = pair.take(from_b.astype(np.intp), axis=1).ravel()
        return columns

    def meaning(self) -> dict[str, str]:
        return super().meaning() | {
            "[design] second_order": str(self.second_order).lower(),
            "Sobol direction numbers": _digest(direction_numbers(2 * len(self.varied))),
        }


class LatinHypercube(Design):
    method = "lhs"

    def columns(self, start: int, stop: int) -> dict[str, Floats]:
        return self._values(latin_hypercube(len(self.varied), self.seed, self.n, start, stop))


class Morris(Design):
    method = "morris"

    @property
    def block(self) -> int:
        return len(self.groups) + 1

    @property
    def independent(self) -> list[int]:
        return []

    @property
    def problem(self) -> dict[str, object]:
        """SALib's description of the unit cube."""
        k = len(self.varied)
        groups = [d.group for d in self.varied.values()] if len(self.groups) < k else None
        return {"num_vars": k, "names": self.names, "bounds": [[0, 1]] * k, "groups": groups}

    @cached_property
    def unit(self) -> Floats:
        """(row, parameter). Made once and sent to the workers, since SALib cannot make a part."""
        from SALib.sample.morris import sample

        return sample(self.problem, self.n, MORRIS_LEVELS, seed=self.seed + 1)

    def columns(self, start: int, stop: int) -> dict[str, Floats]:
        unit = self.unit[start * self.block : stop * self.block].T.copy()
        for row, d in zip(unit, self.varied.values(), strict=True):
            if math.isinf(
                d.high - d.low
            ):  # its ends cannot be run: take the middle of each quarter
                row[:] = (row * (MORRIS_LEVELS - 1) + 0.5) / MORRIS_LEVELS
        return self._values(unit)

    def meaning(self) -> dict[str, str]:
        return super().meaning() | {"Morris trajectories": _digest(self.unit)}


@dataclass(frozen=True, eq=False)
class Listed(Design):
    """The rows of the user's table."""

    method = "table"
    values: Mapping[str, Floats] = field(default_factory=dict)
    labels: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.values)

    def columns(self, start: int, stop: int) -> dict[str, Floats]:
        return {name: column[start:stop] for name, column in self.values.items()}

    def meaning(self) -> dict[str, str]:
        lines = {f"table column {name}": _digest(column) for name, column in self.values.items()}
        labels = hashlib.sha256(repr(dict(self.labels)).encode()).hexdigest()[:16]
        return {"[design] method": self.method, **lines, "table labels": labels}
