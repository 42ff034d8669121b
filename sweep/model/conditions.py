"""Whether R0 means anything for a model, and if not, which line is at fault."""

import numpy as np

from sweep.errors import InputError, listed
from sweep.model.binding import Binding
from sweep.model.definition import Definition
from sweep.reading.expression import names_in
from sweep_kernels.arrays import Batch
from sweep_kernels.graph.expr import Expr, symbols_in, walk
from sweep_kernels.status import ADVICE, Status
from sweep_kernels.steady.solver import SteadySolver
from sweep_kernels.system import TIME

BROKEN_CONDITIONS = (
    Status.NO_DISEASE_FREE_STATE,
    Status.NOT_AN_EQUILIBRIUM,
    Status.INFECTION_FROM_NOTHING,
    Status.NEGATIVE_NEW_INFECTIONS,
    Status.NEGATIVE_TRANSFER,
    Status.INFECTION_NEVER_ENDS,
)


def steady_solver(binding: Binding) -> SteadySolver:
    model = binding.model
    if not model.new_infections:
        raise InputError(
            f"{model.file.label}: R0 and equilibria need `infected = [...]` and a "
            "[new_infections] table. Add them."
        )
    solver = SteadySolver(binding.system, binding.fixed)
    used = [model.equations[state.name].value for state in solver.structure.states]
    refuse_time(model, [*used, *(entry.value for entry in model.new_infections.values())])
    return solver


def refuse_time(model: Definition, used: list[Expr]) -> None:
    if TIME not in symbols_in(used):
        return
    nodes = set(walk(used))
    entries = [*model.define.values(), *model.equations.values(), *model.new_infections.values()]
    entry = next(e for e in entries if e.value in nodes and "t" in names_in(e.text))
    raise InputError(
        f"{entry.place}: this term depends on t\n    {entry.text}\n"
        "R0, regime, critical and endemic values exist only where rates are constant in time. "
        "Replace the term by its mean, or ask for final_, peak_, total_ or trajectory_ outputs."
    )


def check_conditions(binding: Binding, solver: SteadySolver, batch: Batch) -> None:
    """Refuse a model that breaks a condition of van den Driessche and Watmough in every sample."""
    model, threshold = binding.model, solver.threshold(batch)
    if not np.isin(threshold.status, BROKEN_CONDITIONS).all():
        return
    status, names = Status(threshold.status[0]), [s.name for s in solver.structure.infected_states]
    with np.errstate(all="ignore"):
        f, v = (m[:, :, 0] for m in solver.next_generation.matrices(batch, threshold.free.x))
        leaks = solver.next_generation.leaks(batch, threshold.free)[:, 0]
    place = model.file.label
    if status == Status.INFECTION_FROM_NOTHING:
        place = model.equations[names[leaks.argmax()]].place
    elif status == Status.NEGATIVE_NEW_INFECTIONS:
        place += f", [new_infections] {names[np.argwhere(f < 0)[0, 0]]}"
    elif status == Status.NEGATIVE_TRANSFER:
        drained, by = np.argwhere(v - np.diag(np.diag(v)) > 0)[0]
        place += f", {names[drained]} (drained by {names[by]})"
    elif status == Status.INFECTION_NEVER_ENDS and (np.diag(v) <= 0).any():
        place = model.equations[names[(np.diag(v) <= 0).argmax()]].place
    values = binding.all_values(batch.take(np.arange(1)))
    negative = [f"{k} = {np.min(value):g}" for k, value in values.items() if np.min(value) < 0]
    hint = f" Negative here: {listed(negative)}." if negative else ""
    raise InputError(f"{place}: R0 is not defined, because {ADVICE[status]}.{hint}")
