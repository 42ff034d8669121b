"""The names that a study's expressions may use: parameters and outputs."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from sweep.errors import InputError
from sweep.model.definition import Definition
from sweep.model.output_names import hint, read_output, readings_of
from sweep.model.outputs import SCALAR, Derived, DerivedPath, Output
from sweep.reading.expression import parse_template
from sweep.reading.strata import Shape
from sweep.reading.tokens import names_in
from sweep_kernels.graph.expr import Expr, number, substitute, symbol, symbols_in
from sweep_kernels.status import Regime

OUTPUT, BASELINE = "@output ", "@baseline "  # before a name, in that of its symbol


def in_baseline(value: Expr) -> Expr:
    own = (s for s in symbols_in([value]) if not s.name.startswith(BASELINE))
    return substitute([value], {s: symbol(BASELINE + s.name) for s in own})[0]


class Vocabulary:
    def __init__(self, model: Definition, listed: Collection[str]) -> None:
        """A name that is both a parameter and an output is the output only if it is `listed`."""
        self._model, self._listed, constants = model, listed, model.constants
        self._values, self._shapes = dict(constants.values), dict(constants.shapes)
        self._arrays = dict(constants.arrays)
        self._outputs: dict[str, Output] = {}  # by the symbol of each element
        barred = {name: hint(model, name) for name in constants.barred if name != "t"}
        barred["t"] = "An output has one value for the whole run."
        self.scope = replace(
            constants,
            values=self._values,
            shapes=self._shapes,
            arrays=self._arrays,
            barred=barred,
            advise=lambda name: hint(model, name, [*self._values, *self._arrays]),
        )

    def enter(self, shape: Shape, values: Sequence[Expr | None]) -> None:
        if shape.strata:
            self._shapes[shape.name], self._arrays[shape.name] = shape, values
        elif values[0]:
            self._shapes.pop(shape.name, None)
            self._values[shape.name] = values[0]

    def learn(self, texts: Iterable[str], place: str) -> None:
        """Enter the outputs that these name."""
        for name in dict.fromkeys(name for text in texts for name in names_in(text)):
            is_known = name in self._values or name in self._arrays or name in self.scope.barred
            computed = any(output.subject != name for output in readings_of(self._model, name))
            if computed and (not is_known or name in self._listed):
                output = read_output(self._model, name, place)
                symbols = [symbol(OUTPUT + element.name) for element in output.elements]
                self._outputs |= dict.fromkeys((s.name for s in symbols), output)
                self.enter(Shape(name, output.shape.strata), symbols)
            if name == "regime":
                for regime in (r for r in Regime if r.name.lower() not in self.scope.barred):
                    self._values.setdefault(regime.name.lower(), number(regime.value))

    def derived(
        self, shape: Shape, formulas: Sequence[Expr], about: str = "", unit: str = ""
    ) -> Derived:
        names = (s.name.removeprefix(BASELINE) for s in symbols_in(formulas))
        sources = tuple(dict.fromkeys(self._outputs[k] for k in names if k in self._outputs))
        kind = DerivedPath if any(source.is_path for source in sources) else Derived
        name, strata = shape.name, shape if shape.strata else SCALAR
        return kind(name, name, about or name, unit, strata, tuple(formulas), sources)

    def condition(self, name: str, text: str, place: str) -> Derived:
        """An output that is 1 where the condition holds, and 0 where it does not."""
        self.learn([text], place)
        value = parse_template(text, place, self.scope, {}, is_condition=True).at({})
        if (output := self.derived(Shape(name), [value], text, "1")).is_path:
            raise InputError(
                f"{place}: a trajectory has many values, and this must be true or false of a whole "
                "run. Use its peak or final value, or at(X, t)."
            )
        return output
