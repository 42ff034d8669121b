"""SEIRS with births, ageing and a dense contact matrix: in arrays, flat, and in plain NumPy."""

import numpy as np

from tests.age_structure import contacts

DEFAULTS = {"q": 0.4, "sigma": 0.25, "gamma": 0.2, "omega": 1 / 365, "mu": 1 / (70 * 365)}
LIFESPAN, SEED = 75 * 365, 1e-4


def matrix(ages):
    return contacts(ages) / contacts(ages).sum(axis=1).mean()


def with_strata(ages, contact=None):
    """The people of each age are the sum of its states, so every state acts on every force."""

    def equation(state, flows):
        return f"{flows} + ageing*{state}[age - 1] - leaving[age]*{state}[age]"

    return {
        "infected": ["E", "I"],
        "strata": {"age": ages},
        "parameters": DEFAULTS
        | {"ageing": ages / LIFESPAN, "C[age, age]": contact or matrix(ages).tolist()},
        "initial": {"S[age]": 1 / ages, "E[age]": 0, "I[age]": SEED / ages, "R[age]": 0},
        "define": {
            "leaving[age]": f"mu + where(age < {ages}, ageing, 0)",
            "N[age]": "S[age] + E[age] + I[age] + R[age]",
            "new[age]": "q*S[age]*sum(C[age, j]*I[j]/N[j] for j in age)",
            "infectious": "sum(I)",
        },
        "equations": {
            "S[age]": equation("S", "where(age == 1, mu, 0) + omega*R[age] - new[age]"),
            "E[age]": equation("E", "new[age] - sigma*E[age]"),
            "I[age]": equation("I", "sigma*E[age] - gamma*I[age]"),
            "R[age]": equation("R", "gamma*I[age] - omega*R[age]"),
        },
        "new_infections": {"E[age]": "new[age]"},
    }


def flat(ages):
    c, initial, define, equations = matrix(ages), {}, {}, {}
    for a in range(ages):
        define[f"x{a}"] = f"I{a}/(S{a} + E{a} + I{a} + R{a})"
        define[f"new{a}"] = f"q*S{a}*({' + '.join(f'{c[a, j]}*x{j}' for j in range(ages))})"
        flows = {
            "S": "mu + " * (a == 0) + f"omega*R{a} - new{a}",
            "E": f"new{a} - sigma*E{a}",
            "I": f"sigma*E{a} - gamma*I{a}",
            "R": f"gamma*I{a} - omega*R{a}",
        }
        leaving = "(mu + ageing)" if a < ages - 1 else "mu"
        for state, text in flows.items():
            older = f" + ageing*{state}{a - 1}" * (a > 0)
            equations[f"{state}{a}"] = f"{text}{older} - {leaving}*{state}{a}"
        initial |= {f"S{a}": 1 / ages, f"E{a}": 0, f"I{a}": SEED / ages, f"R{a}": 0}
    return {
        "infected": [f"{state}{a}" for state in "EI" for a in range(ages)],
        "parameters": DEFAULTS | {"ageing": ages / LIFESPAN},
        "initial": initial,
        "define": define | {"infectious": " + ".join(f"I{a}" for a in range(ages))},
        "equations": equations,
        "new_infections": {f"E{a}": f"new{a}" for a in range(ages)},
    }


class Plain:
    def __init__(self, ages, **values):
        self.ages, self.c = ages, matrix(ages)
        self.q, self.sigma, self.gamma, self.omega, mu = (DEFAULTS | values).values()
        onward = np.r_[np.full(ages - 1, ages / LIFESPAN), 0]
        self.moves, self.births = (
            np.diag(onward[:-1], -1) - np.diag(onward + mu),
            mu * np.eye(ages)[0],
        )
        self.start = np.outer([1, 0, SEED, 0], np.full(ages, 1 / ages)).ravel()
        self.people = np.linalg.solve(-self.moves, self.births)

    def rates(self, t, y):
        s, e, i, r = y = y.reshape(4, -1)
        new, waning = self.q * s * (self.c @ (i / y.sum(axis=0))), self.omega * r
        flows = self.births + waning - new, new - self.sigma * e
        flows += self.sigma * e - self.gamma * i, self.gamma * i - waning
        return (np.array(flows) + y @ self.moves.T).ravel()

    def sojourn(self, rate):
        return np.linalg.inv(rate * np.eye(self.ages) - self.moves)

    def r0(self):
        infectious = self.sojourn(self.gamma) @ self.sojourn(self.sigma) * self.sigma
        k = self.q * self.people[:, None] * self.c / self.people @ infectious
        return np.abs(np.linalg.eigvals(k)).max()

    def endemic(self):
        """I by age, from the fixed point of the forces of infection."""
        to_i = self.sojourn(self.gamma) @ self.sojourn(self.sigma) * self.sigma
        to_r = self.sojourn(self.omega) @ to_i * self.gamma
        i, ill = 0.1 * self.people, self.sojourn(self.sigma) + to_i + to_r
        for _ in range(400):
            force = self.q * self.c @ (i / self.people)
            i = to_i @ np.linalg.solve(np.diag(1 / force) + ill, self.people)
        return i
