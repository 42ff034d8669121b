"""Points of a design in; a study's outputs for them, in a block of its cells, out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sweep.errors import listed
from sweep.model.binding import Binding, Written, read_again
from sweep.model.derivation import Derivation
from sweep.model.evaluator import Evaluator
from sweep.model.model_file import read_definition
from sweep.model.timing import Timing
from sweep.names import KEPT
from sweep.reading.section import Section
from sweep.reading.toml import Source
from sweep.study.request import read_request
from sweep_kernels.arrays import Floats

Columns = Mapping[str, Floats]


@dataclass(frozen=True)
class Recipe:
    """All that is needed to build a Grid, as plain values that can be sent to a worker."""

    study: Source
    model: Source
    overrides: Written
    varied: tuple[str, ...]
    levers: tuple[tuple[str, tuple[float, ...]], ...]
    timing: Timing


class Grid:
    def __init__(self, recipe: Recipe) -> None:
        self._levers = {name: np.array(values) for name, values in recipe.levers}
        model, free = read_definition(recipe.model), (*recipe.varied, *self._levers)
        binding = Binding(model, read_again(model, recipe.overrides), free)
        request = read_request(Section(recipe.study.parse(), recipe.study.label), binding.model)
        self._evaluator = Evaluator(binding, request.computed, recipe.timing)
        self._keep = Derivation([request.keep]) if request.keep else None

    def check(self, points: Columns, size: int) -> list[str]:
        """Refuse what cannot work, judging by these points. Returns warnings."""
        spread = {
            name: values[np.linspace(0, len(values) - 1, size).astype(int)]
            for name, values in self._levers.items()
        }
        evaluator, probe = self._evaluator, {**points, **spread}
        notes = evaluator.check(probe, size) + evaluator.check_over_time(probe, size)
        if idle := evaluator.idle(self._keep.parameters if self._keep else ()):
            notes.append(f"no output depends on {listed(idle)}, so varying it shows nothing")
        return notes

    def __call__(
        self,
        points: Columns,
        rows: int,
        cells: Sequence[slice],
        between: Callable[[], None] = lambda: None,
    ) -> dict[str, np.ndarray]:
        """Outputs and `status` as (levers..., row, strata..., time); `kept` with the first cell."""
        axes = [values[span] for values, span in zip(self._levers.values(), cells, strict=True)]
        shape = (*map(len, axes), rows)
        levers = dict(zip(self._levers, np.ix_(*axes, np.zeros(1))[:-1], strict=True))
        inputs = {k: np.broadcast_to(v, shape).reshape(-1) for k, v in {**points, **levers}.items()}
        results = self._evaluator(inputs, math.prod(shape), between)
        shaped = {name: v.reshape(shape + v.shape[1:]) for name, v in results.items()}
        if self._keep and not any(span.start for span in cells):
            first = self._keep.facts(self._evaluator.binding, inputs, results).take(np.arange(rows))
            shaped[KEPT] = self._keep(first, first)[KEPT] == 1
        return shaped


grid_for = lru_cache(maxsize=4)(Grid)
