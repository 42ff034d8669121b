"""The names in `outputs`, and what each asks for."""

import warnings
from dataclasses import dataclass

from sweep.errors import InputError, SweepWarning, closest, listed
from sweep.model.definition import Definition

OVER_TIME = ("final", "peak", "time_of_peak", "total", "trajectory")
STEADY = ("R0", "R0_at_start", "regime", "endemic", "critical")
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


def of_kind(outputs: list[Output], *kinds: str) -> list[Output]:
    return [output for output in outputs if output.kind in kinds]


def read_output(model: Definition, name: str, place: str) -> Output:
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
    is_plain = name in model.define and model.is_constant(model.define[name].value)
    if name in ("R0", "regime") and (model.new_infections or not is_plain):
        long_name = "basic reproduction number" if name == "R0" else "long-term behaviour"
        found.append(Output(name, name, "", long_name, "1"))
    if name == "R0_at_start" and not is_plain:
        found.append(Output(name, name, "", "reproduction number at the start", "1"))
    if name.startswith("critical_") and (subject := name[9:]) in model.parameters:
        unit = model.parameters[subject].unit
        found.append(Output(name, "critical", subject, f"{subject} at which R0 = 1", unit))
    for kind, wording in _WORDING.items():
        subject = name.removeprefix(f"{kind}_") if kind != "plain" else name
        # A file's own final_Rt stays its own.
        entry = (
            model.quantity(subject)
            if subject != "Rt" or not is_plain or subject in model.define
            else None
        )
        if entry and (is_plain if kind == "plain" else subject != name):
            long_name = wording.format(entry.about or subject)
            found.append(Output(name, kind, subject, long_name, _units(model, kind, entry.unit)))
    return found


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
    if model.quantity(name):
        forms = listed(f"{kind}_{name}" for kind in ("endemic", *OVER_TIME))
        return f"{name!r} changes with time. Say which value you want: {forms}."
    subjects = [
        *model.equations,
        *model.define,
        *model.series,
        *["Rt"] * bool(model.new_infections),
    ]
    known = [
        *("R0", "R0_at_start", "regime"),
        *(f"{kind}_{subject}" for kind in ("endemic", *OVER_TIME) for subject in subjects),
        *(f"critical_{parameter}" for parameter in model.parameters),
        *(key for key, entry in model.define.items() if model.is_constant(entry.value)),
    ]
    if match := closest(name, known):
        return f"unknown output {name!r}. Did you mean {match!r}?"
    return (
        f"unknown output {name!r}. Outputs are R0, R0_at_start, regime, critical_P for a "
        f"parameter P, and endemic_X, {listed(f'{kind}_X' for kind in OVER_TIME)} "
        f"for X among {listed(subjects)}."
    )
