"""A model as the kernels see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sweep_kernels.graph.expr import ZERO, Expr, substitute, symbol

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

    def as_at_start(self) -> "System":
        """With the rates of t = 0 at all times."""
        rates = substitute(self.rates, {TIME: ZERO})
        gains = {k: substitute([v], {TIME: ZERO})[0] for k, v in self.new_infections.items()}
        return replace(self, rates=tuple(rates), new_infections=gains, disease_free=None)
