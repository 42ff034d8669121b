"""Small SBML files, made from short descriptions."""

from collections import Counter
from pathlib import Path

import libsbml


def sbml(
    species=None,
    parameters=None,
    reactions=None,
    rules=None,
    first=None,
    events=(),
    functions=None,
    size=1.0,
    amounts=False,
    level=(3, 2),
    path="m.xml",
):
    """Reactions are (reactants, products, rate[, local parameters]). A rule for x' is a rate rule.

    Events are (trigger, assignments[, attributes]). The one compartment is C.
    """
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    model.setId("small")
    changing = {key.rstrip("'") for key in rules or {}} | {k for event in events for k in event[1]}

    def made(element, **attributes):
        for key, value in attributes.items():
            if key == "Math":
                value = libsbml.parseL3FormulaWithModel(value, model)
            getattr(element, f"set{key}")(value)
        return element

    made(model.createCompartment(), Id="C", Size=size, Constant="C" not in changing)
    for key, text in (functions or {}).items():
        made(model.createFunctionDefinition(), Id=key, Math=text)
    for key, value in (parameters or {}).items():
        made(model.createParameter(), Id=key, Value=value, Constant=key not in changing)
    for key, value in (species or {}).items():
        flags = {"HasOnlySubstanceUnits": amounts, "BoundaryCondition": False, "Constant": False}
        made(model.createSpecies(), Id=key, Compartment="C", InitialAmount=value, **flags)
    for key, (reactants, products, rate, *local) in (reactions or {}).items():
        reaction = made(model.createReaction(), Id=key, Reversible=False)
        for names, create in (
            (reactants, reaction.createReactant),
            (products, reaction.createProduct),
        ):
            for name, count in Counter(names.split()).items():
                made(create(), Species=name, Stoichiometry=count, Constant=True)
        law = made(reaction.createKineticLaw(), Math=rate)
        for name, value in (local[0] if local else {}).items():
            create = law.createLocalParameter if level[0] > 2 else law.createParameter
            made(create(), Id=name, Value=value)
    for key, text in (rules or {}).items():
        create = model.createRateRule if key.endswith("'") else model.createAssignmentRule
        made(create(), Variable=key.rstrip("'"), Math=text)
    for key, text in (first or {}).items():
        made(model.createInitialAssignment(), Symbol=key, Math=text)
    for trigger, assignments, *more in events:
        given = {"early": True, "persistent": True, "initial": True} | (more[0] if more else {})
        event = made(model.createEvent(), UseValuesFromTriggerTime=given["early"])
        made(
            event.createTrigger(),
            Math=trigger,
            Persistent=given["persistent"],
            InitialValue=given["initial"],
        )
        for word in given.keys() & {"Delay", "Priority"}:
            made(getattr(event, f"create{word}")(), Math=given[word])
        for key, text in assignments.items():
            made(event.createEventAssignment(), Variable=key, Math=text)
    Path(path).write_text(libsbml.writeSBMLToString(document), encoding="utf-8")
    return Path(path)


def sir(**changes):
    reactions = {
        "birth": ("", "S", "C*mu*(S + R + (1 - q)*I)"),
        "infected_birth": ("", "I", "C*mu*q*I"),
        "infection": ("S I", "I I", "C*beta*S*I"),
        "recovery": ("I", "R", "C*gamma*I", {"gamma": 0.1}),
        **{f"death_{k}": (k, "", f"C*mu*{k}") for k in "SIR"},
    }
    tables = {
        "species": {"S": 1.98, "I": 0.02, "R": 0},
        "parameters": {"beta": 0.3, "mu": 0.02, "q": 0.5, "gamma": 9},
    }
    return sbml(**tables | {"reactions": reactions, "size": 2.0} | changes)
