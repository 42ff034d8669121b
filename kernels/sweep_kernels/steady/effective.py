"""Rt: the spectral radius of F V⁻¹ at the current time and states, as an expression.

F and V here are rates per infected, not derivatives: of b*S*I/N, F takes b*S/N with the N of the
moment. So Rt is 1 exactly where the infection neither rises nor falls.
"""

from functools import reduce

import numpy as np

from sweep_kernels.arrays import Value
from sweep_kernels.graph import linear
from sweep_kernels.graph.expr import (
    ONE,
    OPERATIONS,
    ZERO,
    Expr,
    Operation,
    apply,
    substitute,
    total,
)
from sweep_kernels.graph.operations import less, most, where
from sweep_kernels.steady.flows import Flows
from sweep_kernels.steady.linalg import spectral_radius
from sweep_kernels.steady.structure import Structure
from sweep_kernels.system import System

Matrix = list[list[Expr]]
RADIUS = "spectral_radius"  # of more than two rows: it can be evaluated, but not compiled
_BARELY = 1e-100  # added to each infected state, so that min(I, beds)/I has a value at 0


def _radius_of_values(*entries: Value) -> Value:
    table, size = np.array(np.broadcast_arrays(*entries)), round(len(entries) ** 0.5)
    return spectral_radius(table.reshape(size, size, -1)).reshape(table.shape[1:])


def _unavailable(*_: object) -> None:
    raise NotImplementedError("callers refuse what would need this")


OPERATIONS[RADIUS] = Operation(_radius_of_values, "", _unavailable, _unavailable)  # type: ignore[arg-type]


def effective_number(system: System) -> Expr:
    structure = Structure(Flows(system), {})
    gains, transfers = _per_infected(structure)
    entered = [r for r, row in enumerate(gains) if any(entry is not ZERO for entry in row)]
    factors, radii = linear.factor(transfers), [ZERO]
    sojourn = {
        j: linear.solve(factors, [ONE if i == j else ZERO for i in range(len(gains))])
        for j in entered
    }
    for strain in structure.strains or [np.ones(len(gains), bool)]:
        rows = [r for r in entered if strain[r]]
        radii.append(
            _radius([[total(map(Expr.__mul__, gains[r], sojourn[j])) for j in rows] for r in rows])
        )
    number = reduce(most, radii[1:])
    for k in range(len(factors)):
        number = where(less(ZERO, factors[k][k]), number, np.nan)  # else infection never ends
    return substitute([number], {state: state + _BARELY for state in structure.infected_states})[0]


def _radius(k: Matrix) -> Expr:
    if len(k) == 2:
        (a, b), (c, d) = k
        return 0.5 * (a + d) + apply("sqrt", 0.25 * (a - d) * (a - d) + b * c)
    return (
        apply(RADIUS, *(entry for row in k for entry in row))
        if len(k) > 2
        else total(k[0] if k else ())
    )


def _per_infected(structure: Structure) -> tuple[Matrix, Matrix]:
    """A term with several infected factors belongs to the one that transmits, or that loses it."""
    flows, m = structure.flows, len(structure.infected)
    column = {structure.positions[i]: j for j, i in enumerate(structure.infected)}
    transmits, gains, transfers = structure.linearised(structure.gains), _zeros(m), _zeros(m)
    for position, r in column.items():
        for monomial, coefficient in flows.new_terms[position].items():
            inside = [p for p in flows.inside(monomial) if p in column]
            inside = [p for p in inside if transmits[r][column[p]] is not ZERO] or inside
            for p in inside:
                gains[r][column[p]] += coefficient / len(inside) * flows.per_head(monomial, p)
        for monomial, coefficient in flows.other_terms[position].items():
            inside = [p for p in flows.inside(monomial) if p in column]
            others = [p for p in inside if p != position]
            own = ZERO if position not in inside else less(coefficient, ZERO) if others else ONE
            for p in inside:
                share = own if p == position else (1 - own) / len(others)
                transfers[r][column[p]] -= share * coefficient * flows.per_head(monomial, p)
    return gains, transfers


def _zeros(m: int) -> Matrix:
    return [[ZERO] * m for _ in range(m)]
