"""A model as the kernels see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sweep_kernels.graph.expr import Expr, symbol

TIME = symbol("t")


@dataclass(frozen=True, eq=False)
class System:
    """Differential equations over symbols: the states, `t`, and parameters (all the rest)."""

    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    initial: tuple[Expr, ...]
    infected: tuple[Expr, ...] = ()
    new_infections: Mapping[Expr, Expr] = field(default_factory=dict)
    disease_free: tuple[Expr, ...] | None = None
