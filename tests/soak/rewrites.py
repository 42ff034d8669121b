"""Ways to write a model again that must change nothing.

Each takes a model and its samples, and gives them anew with the factor by which counts grow.
"""

import re

import numpy as np

TABLES = ("define", "equations", "new_infections")


def _edited(model, edit):
    return model | {table: {k: edit(v) for k, v in model[table].items()} for table in TABLES}


def as_written(model, values):
    return model, values, 1.0


def shedding_as_a_burst(model, values):
    """shed*I as n*gamma*I."""
    if "shed" not in values:
        return as_written(model, values)
    model = _edited(model, lambda text: text.replace("shed", "n*gamma"))
    values = values | {"n": values["shed"] / values["gamma"]}
    return model | {"parameters": model["parameters"] | {"n": 1.0}}, values, 1.0


def in_other_units(model, values):
    """Counts in millionths of a thousand, and time in years."""
    factor, states = 1e-9, "|".join(model["equations"])
    model = _edited(model, lambda text: re.sub(rf"\b({states})\b", rf"(\1/{factor})", text))
    for table in ("equations", "new_infections"):
        model[table] = {k: f"365*{factor}*({text})" for k, text in model[table].items()}
    return model | {"initial": {k: v * factor for k, v in model["initial"].items()}}, values, factor


def in_another_order(model, values):
    order = np.random.default_rng(0).permutation(list(model["equations"])).tolist()
    equations = {name: model["equations"][name] for name in order}
    return model | {"equations": equations, "infected": model["infected"][::-1]}, values, 1.0


def with_terms_that_vanish(model, values):
    """Extra births, deaths and saturation, each switched off by an array of zeros."""
    first, zeros = next(iter(model["equations"])), np.zeros_like(values["beta"])
    model = _edited(model, lambda text: text.replace("beta", "(1/(1 + nil*I))*beta"))
    model["equations"][first] += f" + none - nil*{first}**2"
    model["parameters"] = model["parameters"] | {"nil": 0.1, "none": 0.1}
    return model, values | {"nil": zeros, "none": zeros}, 1.0


def with_followers(model, values):
    """Equal arrays become a parameter that follows another, and the rest durations."""
    if "birth" in values and values["birth"] is values["mu"]:
        values = {name: v for name, v in values.items() if name != "birth"}
        model = model | {"parameters": model["parameters"] | {"birth": "mu"}}
    days = {"days": 1 / values["gamma"]}
    values = {name: v for name, v in values.items() if name != "gamma"} | days
    return model | {"parameters": model["parameters"] | {"days": 5, "gamma": "1/days"}}, values, 1.0


def with_unrelated_states(model, values):
    """One that settles, one that grows for ever, a cycle, and a counter."""
    extra = {"u1": "3 - u1", "u2": "0.01*u2", "u3": "u4", "u4": "-u3", "u5": "I"}
    tables = {"equations": extra | model["equations"]}
    return model | tables | {"initial": model["initial"] | dict.fromkeys(extra, 1e7)}, values, 1.0


REWRITES = [
    shedding_as_a_burst,
    in_other_units,
    in_another_order,
    with_terms_that_vanish,
    with_followers,
    with_unrelated_states,
]
