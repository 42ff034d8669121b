"""What a study asks of each sample: its outputs, and whether to keep it."""

from dataclasses import dataclass

from sweep.model.definition import Definition
from sweep.model.output_names import read_outputs
from sweep.model.outputs import Derived, Output, to_compute
from sweep.model.vocabulary import Vocabulary
from sweep.names import KEPT
from sweep.reading.section import Section
from sweep.reading.tokens import canonical


@dataclass(frozen=True)
class Request:
    outputs: list[Output]  # those that are stored
    keep: Derived | None
    meaning: dict[str, str]

    @property
    def computed(self) -> list[Output]:
        """Those that come from the model, stored or not."""
        return to_compute([*self.outputs, *filter(None, [self.keep])])


def read_request(top: Section, model: Definition) -> Request:
    names = top.names("outputs")
    if not (outputs := read_outputs(model, names, top.place("outputs"))):
        top.fail("outputs", 'name at least one, as in outputs = ["R0"]')
    vocabulary, keep = Vocabulary(model, names), None
    meaning = {"outputs": " ".join(output.name for output in outputs)}
    if "keep" in top:
        keep = vocabulary.condition(KEPT, top.text("keep"), top.place("keep"))
        meaning["keep"] = canonical(top.text("keep"))
    return Request(outputs, keep, meaning)
