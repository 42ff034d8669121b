"""An SIR model with many age classes, as a model dict and as plain NumPy."""

import numpy as np

DEFAULTS = {"beta": 0.25, "gamma": 0.1, "mu": 1 / (70 * 365), "ageing": 1 / 730}


def contacts(classes):
    i, j = np.indices((classes, classes))
    return np.round(0.2 + 3 * np.exp(-abs(i - j) / 3) + 0.1 * np.sin(i * j + i), 4)


def model(classes=30):
    """Two states a class. The recovered leave the model, as nothing depends on them."""
    c, initial, define, equations = contacts(classes), {}, {}, {}
    for i in range(classes):
        mixing = " + ".join(f"{c[i, j]}*I{j}" for j in range(classes))
        define[f"new{i}"] = f"beta*({mixing})*S{i}"
        leaving = "(mu + ageing)" if i < classes - 1 else "mu"
        s_in, i_in = (f"ageing*S{i - 1}", f" + ageing*I{i - 1}") if i else ("mu", "")
        equations[f"S{i}"] = f"{s_in} - new{i} - {leaving}*S{i}"
        equations[f"I{i}"] = f"new{i}{i_in} - (gamma + {leaving})*I{i}"
        initial |= {f"S{i}": 1 / classes, f"I{i}": 1e-4 / classes}
    define["infectious"] = " + ".join(f"I{i}" for i in range(classes))
    return {
        "infected": [f"I{i}" for i in range(classes)],
        "parameters": DEFAULTS,
        "initial": initial,
        "define": define,
        "equations": equations,
        "new_infections": {f"I{i}": f"new{i}" for i in range(classes)},
    }


def with_strata(classes=30):
    """The same model, in arrays."""
    return {
        "infected": ["I"],
        "strata": {"age": classes},
        "parameters": DEFAULTS | {"C[age, age]": contacts(classes).tolist()},
        "initial": {"S[age]": 1 / classes, "I[age]": 1e-4 / classes},
        "define": {
            "leaving[age]": "mu + ageing",
            f"leaving[{classes}]": "mu",
            "new[age]": "beta*S[age]*sum(C[age, j]*I[j] for j in age)",
            "infectious": "sum(I)",
        },
        "equations": {
            "S[age]": "ageing*S[age - 1] - new[age] - leaving[age]*S[age]",
            "S[1]": "mu - new[1] - leaving[1]*S[1]",
            "I[age]": "new[age] + ageing*I[age - 1] - (gamma + leaving[age])*I[age]",
        },
        "new_infections": {"I[age]": "new[age]"},
    }


def flows(classes, mu, ageing):
    """The matrix of ageing and death."""
    leaving = np.r_[np.full(classes - 1, mu + ageing), mu]
    return np.diag(np.full(classes - 1, ageing), -1) - np.diag(leaving)
