"""The names in `outputs`, and what each asks for."""

import warnings
from dataclasses import dataclass, replace

from sweep.errors import InputError, SweepWarning, closest, listed
from sweep.model.definition import Definition
from sweep.reading.strata import Shape, split_key

OVER_TIME = ("final", "peak", "time_of_peak", "total", "trajectory")
STEADY = ("R0", "R0_at_start", "regime", "endemic", "critical")
_PLAIN = Shape("")
_WORDING = {
    "endemic": "{} at the endemic equilibrium",
    "final": "{} at the end",
    "peak": "peak of {}",
    "time_of_peak": "time of the peak of {}",
    "total": "{}, summed over time",
    "trajectory": "{} over time",
    "plain": "{}",
}


@dataclass(frozen=True)
class Output:
    name: str
    kind: str
    subject: str  # a state, a name in [define], or for "critical" a parameter
    long_name: str
    units: str
    shape: Shape = _PLAIN  # of the subject
    part_of: str = ""  # the output whose element it is

    @property
    def elements(self) -> list["Output"]:
        """Itself, unless it is an array."""
        if not self.shape.strata:
            return [self]
        labels = [name[len(self.subject) :] for name in self.shape.elements]
        return [
            Output(
                self.name + k,
                self.kind,
                self.subject + k,
                self.long_name,
                self.units,
                part_of=self.name,
            )
            for k in labels
        ]


def of_kind(outputs: list[Output], *kinds: str) -> list[Output]:
    return [output for output in outputs if output.kind in kinds]


def read_outputs(model: Definition, names: list[str], place: str) -> list[Output]:
    outputs = list({(o := read_output(model, name, place)).name: o for name in names}.values())
    dims = {dim for output in outputs for dim in output.shape.dims}
    for output in (output for output in outputs if output.name in dims):
        raise InputError(f"{place}: {output.name!r} is also a stratum of the result. Rename one.")
    return outputs


def read_output(model: Definition, key: str, place: str) -> Output:
    """An array's output is asked for by its plain name, and that of one element with its labels."""
    name, indices = split_key(key)
    output = _read_plain(model, name, place)
    if not indices:
        return output
    if not output.shape.strata:
        raise InputError(f"{place}: {name} has no strata. Leave out the brackets.")
    chosen = model.elements(output.subject + key[len(name) :].strip(), place)
    if len(chosen) == output.shape.size > 1:
        return output
    if len(chosen) > 1:
        raise InputError(f"{place}: ask for all of {name}, or for single elements, not for {key}")
    labels = chosen[0][len(output.subject) :]
    return replace(
        output,
        name=name + labels,
        subject=chosen[0],
        long_name=f"{output.long_name} {labels}",
        shape=_PLAIN,
    )


def _read_plain(model: Definition, name: str, place: str) -> Output:
    readings = _readings(model, name)
    if not readings:
        raise InputError(f"{place}: {_why_not(model, name)}")
    if len(readings) > 1 and name == "R0":
        message = "the output R0 is computed from the equations; rename R0 in [define] to get yours"
        warnings.warn(message, SweepWarning, stacklevel=2)
    elif len(readings) > 1:
        raise InputError(
            f"{place}: {name!r} is both a name in [define] and the {readings[0].long_name}. "
            "Rename it in [define]."
        )
    output = readings[0]
    if output.kind in STEADY and not model.new_infections:
        raise InputError(
            f"{place}: {name} needs `infected = [...]` and a [new_infections] table in "
            f"{model.file.label}. Add them."
        )
    return output


def _readings(model: Definition, name: str) -> list[Output]:
    found = []
    is_plain = _is_plain(model, name)
    if name in ("R0", "regime") and (model.new_infections or not is_plain):
        long_name = "basic reproduction number" if name == "R0" else "long-term behaviour"
        found.append(Output(name, name, "", long_name, "1"))
    if name == "R0_at_start" and not is_plain:
        found.append(Output(name, name, "", "reproduction number at the start", "1"))
    if name.startswith("critical_") and (subject := name[9:]) in model.names("parameters"):
        shape = model.shape(subject)
        unit = model.parameter(shape.element((0,) * len(shape.strata)), "").unit
        found.append(Output(name, "critical", subject, f"{subject} at which R0 = 1", unit, shape))
    for kind, wording in _WORDING.items():
        subject = name.removeprefix(f"{kind}_") if kind != "plain" else name
        # A file's own final_Rt stays its own.
        entry = (
            model.described(subject)
            if subject != "Rt" or not is_plain or subject in model.define
            else None
        )
        if entry and (is_plain if kind == "plain" else subject != name):
            long_name = wording.format(entry.about or subject)
            found.append(
                Output(
                    name,
                    kind,
                    subject,
                    long_name,
                    _units(model, kind, entry.unit),
                    model.shape(subject),
                )
            )
    return found


def _is_plain(model: Definition, name: str) -> bool:
    elements = model.shape(name).elements if name in model.names("define") else []
    return bool(elements) and model.is_constant(*(model.define[k].value for k in elements))


def _units(model: Definition, kind: str, unit: str) -> str:
    time = model.time_unit
    if kind == "time_of_peak":
        return time
    if kind != "total":
        return unit
    if unit.endswith(f"/{time}"):
        return unit.removesuffix(f"/{time}")
    return "" if not (unit and time) else time if unit == "1" else f"{unit} {time}"


def _why_not(model: Definition, name: str) -> str:
    if model.described(name):
        forms = listed(f"{kind}_{name}" for kind in ("endemic", *OVER_TIME))
        return f"{name!r} changes with time. Say which value you want: {forms}."
    subjects = [
        *(name for table in ("equations", "define", "series") for name in model.names(table)),
        *["Rt"] * bool(model.new_infections),
    ]
    known = [
        *("R0", "R0_at_start", "regime"),
        *(f"{kind}_{subject}" for kind in ("endemic", *OVER_TIME) for subject in subjects),
        *(f"critical_{parameter}" for parameter in model.names("parameters")),
        *(key for key in model.names("define") if _is_plain(model, key)),
    ]
    if match := closest(name, known):
        return f"unknown output {name!r}. Did you mean {match!r}?"
    return (
        f"unknown output {name!r}. Outputs are R0, R0_at_start, regime, critical_P for a "
        f"parameter P, and endemic_X, {listed(f'{kind}_X' for kind in OVER_TIME)} "
        f"for X among {listed(subjects)}."
    )
