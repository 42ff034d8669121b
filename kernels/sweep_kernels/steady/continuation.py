"""Pseudo-arclength continuation of one endemic branch in one parameter, with its bifurcations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sweep_kernels.arrays import Batch, Bools, Floats
from sweep_kernels.graph.derivative import jacobian
from sweep_kernels.graph.expr import symbol
from sweep_kernels.graph.interpret import MatrixFormulas, with_states
from sweep_kernels.steady.linalg import NEUTRAL, eigenvalues
from sweep_kernels.steady.solver import SteadySolver

STRIDE = 0.02  # of the parameter's range; infected states then change by up to 16%
_FADED = 1e-7
_MAX_POINTS = 5000


class LostBranch(Exception):
    """Holds the parameter's value where the branch could not be followed further."""


@dataclass(frozen=True)
class Point:
    z: Floats  # the states, then the parameter
    tangent: Floats


class Curve:
    """The equilibria in which the infected states outside `present` stay 0."""

    def __init__(self, solver: SteadySolver, batch: Batch, name: str, span: tuple[float, float]):
        self._solver, self._batch, self._span = solver, batch, span
        self._unknowns = [*solver.structure.states, symbol(name)]
        residuals = solver.residuals()
        rows = zip(jacobian(residuals, self._unknowns), residuals, strict=True)
        self._linearised = MatrixFormulas([[*row, residual] for row, residual in rows])
        self._infected = np.isin(np.arange(len(self._unknowns)), solver.structure.infected)

    def _at(self, z: Floats) -> Batch:
        return with_states(self._batch, self._unknowns, z)

    def weights(self, z: Floats) -> Floats:
        """Lengths are relative, so that a branch is resolved however small the infection is."""
        floor, width = 1e-6 * np.abs(z[:-1]).max(), self._span[1] - self._span[0]
        weights = 8 * np.where(self._infected, np.abs(z), np.abs(z) + floor)
        weights[-1] = np.clip(8 * abs(z[-1]), 1e-4 * width, width)
        return np.where(weights > 0, weights, 1.0)

    def _correct(self, guess: Floats, normal: Floats, moving: Bools) -> Point | None:
        """Newton's method in the plane through `guess` across `normal`, which is weighted."""
        z, weights = guess.copy(), self.weights(guess)
        for _ in range(10):
            table = self._linearised(self._at(z))[moving[:-1], :, 0]
            matrix = np.vstack([table[:, :-1] * weights, normal])[:, moving]
            right = np.array([[*table[:, -1], 0], [*np.zeros(len(table)), 1]]).T
            sizes = np.abs(matrix).max(axis=1, keepdims=True)
            try:
                step, along = np.linalg.solve(matrix / sizes, right / sizes).T
            except np.linalg.LinAlgError:
                return None
            z[moving] -= step * weights[moving]
            if np.abs(step).max() < 1e-9:
                tangent = np.zeros(len(z))
                tangent[moving] = along / np.linalg.norm(along) * weights[moving]
                return Point(z, tangent) if (z[moving & self._infected] > 0).all() else None
        return None

    def _moving(self, z: Floats) -> Bools:
        return ~self._infected | (z != 0)

    def _step(self, point: Point, stride: float) -> Point | None:
        normal = point.tangent / self.weights(point.z)
        return self._correct(point.z + stride * point.tangent, normal, self._moving(point.z))

    def _round_corner(self, point: Point) -> Point | None:
        """Past a kink such as min(I, capacity), where the branch may turn by any angle."""
        weights = self.weights(point.z)
        onward = np.where(self._infected, point.tangent / weights, 0.0)
        onward /= np.linalg.norm(onward)
        return self._correct(point.z + 1e-7 * onward * weights, onward, self._moving(point.z))

    def _at_value(self, guess: Floats, sense: float) -> Point | None:
        return self._correct(guess, sense * np.eye(len(guess))[-1], self._moving(guess))

    def through(self, z: Floats) -> list[Point]:
        """The whole branch through the equilibrium z, from one end to the other."""
        first = self._at_value(z, 1.0)
        if first is None:
            return []
        onward = list(self._walk(first))
        if onward and onward[-1] is first:
            return [first, *onward]
        back = [Point(p.z, -p.tangent) for p in self._walk(Point(first.z, -first.tangent))]
        return [*reversed(back), first, *onward]

    def _walk(self, first: Point) -> Iterator[Point]:
        point, stride, highest, away = first, STRIDE / 4, first.z, False
        for _ in range(_MAX_POINTS):
            new, weights = self._step(point, stride), self.weights(point.z)
            edge = self._span[int(point.tangent[-1] > 0)]
            to_edge = (edge - point.z[-1]) / point.tangent[-1]
            if new is None or (new.tangent / weights) @ (point.tangent / weights) < 0.98:
                stride /= 2
                if stride < 1e-9 and to_edge < 1e-6:
                    return
                if stride > 1e-9:
                    continue
                if (new := self._round_corner(point)) is None:
                    break
            if not self._solver.structure.whole.is_feasible(self._at(new.z), new.z[:-1, None])[0]:
                return
            if not self._span[0] <= new.z[-1] <= self._span[1]:
                guess = point.z + to_edge * point.tangent
                guess[-1] = edge
                if to_edge > 0 and (last := self._at_value(guess, np.sign(point.tangent[-1]))):
                    yield last
                return
            yield (point := new)
            stride, highest = min(1.5 * stride, STRIDE), np.maximum(highest, point.z)
            faded = (point.z < _FADED * highest)[self._infected].any()
            if faded or np.abs(point.z[:-1]).max() > 1e12 * np.abs(first.z[:-1]).max():
                return
            distance = np.linalg.norm((point.z - first.z) / weights)
            if (
                away
                and distance < 0.7 * STRIDE
                and point.tangent @ (first.tangent / weights**2) > 0
            ):
                yield first  # a closed loop
                return
            away |= bool(distance > 3 * STRIDE)
        raise LostBranch(point.z[-1])

    def spectrum(self, z: Floats) -> np.ndarray:
        matrix = self._solver.structure.whole.jacobian(self._at(z), z[:-1])
        return eigenvalues(matrix)[:, 0]

    def unstable_modes(self, point: Point) -> int:
        values = self.spectrum(point.z)
        return int((values.real > NEUTRAL * np.abs(values).max()).sum())

    def _bisect(self, a: Point, b: Point, test: Callable[[Point], object]) -> Point:
        """The first point after `a` at which the test's answer changes."""
        weights, before = self.weights(a.z), test(a)
        low, high = 0.0, float((b.z - a.z) / weights @ (a.tangent / weights))
        for _ in range(42):
            middle = self._step(a, (low + high) / 2)
            if middle is None:
                break
            if test(middle) == before:
                low = (low + high) / 2
            else:
                high, b = (low + high) / 2, middle
        return b

    def bifurcations(self, a: Point, b: Point, modes: tuple[int, int]) -> list[tuple[str, Point]]:
        """Those between two neighbouring points, which have these numbers of unstable modes."""
        found = []
        if turns := a.tangent[-1] * b.tangent[-1] < 0:
            found.append(("fold", self._bisect(a, b, lambda p: p.tangent[-1] > 0)))
        count = modes[0]
        for _ in range(4):
            if count == modes[1]:
                break
            a = self._bisect(a, b, self.unstable_modes)
            values, count = self.spectrum(a.z), self.unstable_modes(a)
            critical = values[np.abs(values.real).argmin()]
            if abs(critical.imag) > 100 * abs(critical.real):
                found.append(("hopf", a))
            elif not turns and abs(critical) > 0.1 * NEUTRAL * np.abs(values).max():
                found.append(("transcritical", a))
        return found
