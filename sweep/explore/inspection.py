"""R0, every equilibrium and the elasticities at one parameter set."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import RunError
from sweep.explore.formula import r0_formula
from sweep.model.binding import Binding, system_of
from sweep.model.conditions import check_conditions, steady_solver
from sweep.model.model import ModelLike, bind
from sweep_kernels.arrays import Batch, Floats
from sweep_kernels.graph.expr import Expr, substitute, symbol, symbols_in
from sweep_kernels.graph.interpret import Formulas, with_states
from sweep_kernels.status import ADVICE, Regime, Status
from sweep_kernels.steady.elasticity import Derivatives
from sweep_kernels.steady.linalg import instability
from sweep_kernels.steady.roots import Roots
from sweep_kernels.steady.solver import SteadySolver


def inspect(model: ModelLike, parameters: Mapping[str, Any] | None = None) -> xr.Dataset:
    """R0, the regime, every equilibrium found with its stability, and exact elasticities.

    `attrs["R0_formula"]` is there if a short closed form exists.
    """
    binding = bind(model, parameters)
    solver, batch = steady_solver(binding), binding.batch({}, 1)
    check_conditions(binding, solver, batch)
    threshold = solver.threshold(batch)
    endemic = solver.endemic(batch, threshold, stability=True)
    if endemic.status[0] != Status.OK:
        raise RunError(f"{binding.model.file.label}: {ADVICE[Status(endemic.status[0])]}")
    r0, free, infected = float(threshold.r0[0]), threshold.free.x, solver.structure.infected
    roots = endemic.roots.x[:, np.argsort(-endemic.roots.x[infected].sum(axis=0), kind="stable")]
    x = np.hstack([roots, _disease_free_states(solver, batch, free)])
    each = batch.take(np.zeros(x.shape[1], int))
    with np.errstate(all="ignore"):
        leading, _ = instability(solver.structure.whole.jacobian(each, x))
        elasticity = _elasticities(binding, r0, free[:, 0], endemic.x[:, 0])
    result = xr.Dataset(
        {
            "R0": r0,
            "regime": Regime(endemic.regime[0]).name.lower(),
            "disease_free": ("state", solver.all_states(batch, free)[:, 0]),
            "equilibria": (("equilibrium", "state"), solver.all_states(each, x).T),
            "endemic": ("equilibrium", x[infected].any(axis=0)),
            "stable": ("equilibrium", leading <= 0),
            "leading_eigenvalue": ("equilibrium", leading),
            "elasticity": (("output", "parameter"), np.array(list(elasticity.values()))),
        },
        {
            "state": list(binding.model.equations),
            "output": list(elasticity),
            "parameter": list(binding.model.parameters),
            "value": ("parameter", list(binding.constants().values())),
        },
    )
    as_written = SteadySolver(system_of(binding.model, {}), binding.constants())
    values = with_states(Batch(binding.constants(), 1), solver.structure.states, free[:, 0]).values
    if as_written.structure.states == solver.structure.states and (
        formula := r0_formula(as_written, values, r0)
    ):
        result.attrs["R0_formula"] = formula
    return result


def _disease_free_states(solver: SteadySolver, batch: Batch, free: Floats) -> Floats:
    """The one that R0 refers to, then others, such as that with no mosquitoes."""
    structure, equations = solver.structure, solver.structure.uninfected
    x = free[structure.healthy]
    if not len(x):
        return free
    kinds = np.unique(structure.species, axis=0)
    guesses = np.hstack(
        [np.where(k[:, None], f * x, x) for k in kinds for f in (0, 0.1, 0.3, 3, 30)]
    )
    each = equations.keeping_totals(batch, x).take(np.zeros(guesses.shape[1], int))
    found, isolated = equations.polish(each, guesses, np.full(each.size, np.abs(x).max()))
    others = np.zeros((len(free), each.size))
    others[structure.healthy] = found
    feasible = isolated & (others[structure.susceptible] >= 0).all(axis=0)
    feasible &= (found[x[:, 0] > 0] >= 0).all(axis=0)
    known = Roots(np.zeros(1, int), free)
    return (known + known.new_among(Roots(np.zeros(each.size, int), others).take(feasible))).x


def _elasticities(binding: Binding, r0: float, free: Floats, settled: Floats) -> dict[str, Floats]:
    """Each parameter is multiplied by a factor of 1, by which everything is differentiated."""
    model, factors = binding.model, {k: symbol(f"@factor {k}") for k in binding.model.parameters}
    scaled: dict[Expr, Expr] = {}
    for name in [*binding.fixed, *(follower.name for follower in binding.followers)]:
        value = symbol(name) if name in binding.fixed else binding.entries[name].value
        scaled[symbol(name)] = substitute([value], scaled)[0] * factors[name]
    batch = binding.batch({factor.name: 1.0 for factor in factors.values()}, 1)
    solver = SteadySolver(system_of(model, scaled), batch.values)
    derivatives, states = (
        Derivatives(solver, batch, list(factors.values())),
        solver.structure.states,
    )
    d_free = derivatives.disease_free(free)
    found = {"R0": derivatives.r0(r0, free, d_free) / r0}
    dx = derivatives.endemic(settled) if settled[solver.structure.infected].any() else d_free
    known = {*states, *scaled}
    subjects = {name: symbol(name) for name in model.equations} | {
        k: e.value for k, e in model.define.items()
    }
    subjects = {k: v for k, v in subjects.items() if known.issuperset(symbols_in([v]))}
    rows = substitute(subjects.values(), scaled)
    levels = Formulas(rows)(with_states(batch, states, settled))
    ratios = derivatives.of(rows, settled, dx) / np.where(levels != 0, levels, np.nan)
    found |= {f"endemic_{name}": ratio for name, ratio in zip(subjects, ratios, strict=True)}
    return {name: np.real(values) + 0.0 for name, values in found.items()}
