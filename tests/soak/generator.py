"""Seeded epidemic models, assembled from parts, with the facts that only their author knows."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Case:
    seed: int
    parts: list = field(default_factory=list)
    ranges: dict = field(default_factory=dict)  # log-uniform; or the name of an equal parameter
    initial: dict = field(default_factory=dict)
    define: dict = field(default_factory=dict)
    terms: dict = field(default_factory=dict)
    new_terms: dict = field(default_factory=dict)
    infected: list = field(default_factory=list)
    returns: dict = field(default_factory=dict)  # infected individuals, and where they came from
    hosts: list = field(default_factory=list)
    vectors: list = field(default_factory=list)
    totals: list = field(default_factory=list)  # groups of states with a constant sum
    scaling: list = field(default_factory=list)  # (members, all that grow or shrink with them)
    imports: bool = False
    burns_out: bool = False  # losses that nothing replaces thin the hosts until infection stops

    def state(self, name, initial, infected=False, origin=None):
        self.initial[name], self.terms[name] = initial, []
        if infected:
            self.infected.append(name)
        if origin:
            self.returns[name] = origin

    def flow(self, source, target, rate, new=False):
        if source:
            self.terms[source].append(f"- {rate}")
        if target:
            self.terms[target].append(f"+ {rate}")
        if new:
            self.new_terms.setdefault(target, []).append(rate)

    def rate(self, name, low, high):
        self.ranges[name] = (low, high)
        return name

    def samples(self, size):
        rng, values = np.random.default_rng([self.seed, 1]), {}
        for name, span in self.ranges.items():
            same = isinstance(span, str)
            values[name] = values[span] if same else np.exp(rng.uniform(*np.log(span), size))
        return values

    def model(self):
        equations = {k: " ".join(v).removeprefix("+ ") or "0" for k, v in self.terms.items()}
        return {
            "infected": self.infected,
            "parameters": {name: float(v[0]) for name, v in self.samples(1).items()},
            "initial": self.initial,
            "define": self.define,
            "equations": equations,
            "new_infections": {k: " + ".join(v) for k, v in self.new_terms.items()},
        }


class Builder:
    def __init__(self, seed):
        self.case, self._rng = Case(seed), np.random.default_rng([seed, 0])

    def pick(self, *options):
        choice = options[self._rng.integers(len(options))]
        self.case.parts += [choice] * (choice is not None)
        return choice

    def maybe(self, part, chance):
        chosen = self._rng.uniform() < chance
        self.case.parts += [part] * chosen
        return chosen


def generate(seed):
    builder = Builder(seed)
    (_within_host if builder.maybe("within-host", 0.2) else _population)(builder)
    return builder.case


_INCIDENCE = {
    "mass action": "{}/1000",
    "standard": "{}/N",
    "saturating": "{0}/(1000 + shape*{0})",
    "media": "{0}*exp(-shape*{0}/1000)/1000",
    "convex": "{0}*(1 + shape*{0}/1000)/1000",
    "quadratic": "shape*({}/1000)**2",
}


def _population(b):
    c = b.case
    demography = b.pick(
        "closed", "recruitment", "recruitment", "balanced", "exponential", "logistic", "Allee"
    )
    usual = ["mass action", "standard"] * 2
    incidence = b.pick(*(["standard"] if demography == "exponential" else [*usual, *_INCIDENCE]))
    route = b.pick("direct", "direct", "direct", "vector", "reservoir")
    if "shape" in _INCIDENCE[incidence]:
        c.rate("shape", 1, 50)
    c.state("S", 980.0)
    c.hosts.append("S")
    pools = _pools(b, demography)
    strains = ["", "2"] if route == "direct" and b.maybe("two strains", 0.3) else [""]
    fatal = b.maybe("fatal", 0.8 if demography in ("logistic", "Allee") else 0.45)
    for k in strains:
        entry, infectious = _course(b, k, "R" if "R" in c.hosts else "S", fatal)
        contagion = _ROUTES[route](b, infectious, _INCIDENCE[incidence], demography)
        c.define[f"force{k}"] = f"{c.rate(f'beta{k}', 0.05, 3)}*{contagion}"
        for pool, share in pools.items():
            c.flow(pool, entry, f"{share}force{k}*{pool}", new=True)
    _extras(b, strains, demography)
    c.define = {"N": " + ".join(c.hosts), **c.define, "prevalence": "I/N"}
    _demography(b, demography)
    if demography in ("closed", "balanced") and not fatal:
        c.totals.append(c.hosts)
    elif demography in ("closed", "balanced", "exponential") and (
        incidence == "standard" or route == "vector"
    ):
        if not {"saturating treatment", "capacity"} & set(c.parts):
            c.scaling.append((c.hosts, [s for s in c.initial if s not in c.vectors]))
    elif demography in ("closed", "balanced"):
        c.burns_out = True


def _pools(b, demography):
    """The states that can be infected, each with its relative susceptibility."""
    c, pools = b.case, {"S": ""}
    if b.maybe("immunity", 0.7):
        c.state("R", 5.0)
        c.hosts.append("R")
        if b.maybe("waning", 0.6):
            c.flow("R", "S", f"{c.rate('wane', 0.002, 0.1)}*R")
        if b.maybe("reinfection", 0.25):
            pools["R"] = f"{c.rate('again', 0.05, 3)}*"
    if b.maybe("vaccination", 0.3):
        c.state("V", 0.0)
        c.hosts.append("V")
        c.flow("S", "V", f"{c.rate('jab', 0.002, 0.2)}*S")
        c.flow("V", "S", f"{c.rate('lapse', 0.001, 0.05)}*V")
        if b.maybe("leaky", 0.7):
            pools["V"] = f"{c.rate('leak', 0.02, 0.6)}*"
    return pools


def _course(b, k, recovered, fatal):
    """The stages of one strain. Gives the state that is entered, and the infectious amount."""
    c, stages = b.case, [f"I{k}"]
    if b.maybe("latency", 0.4):
        stages += [f"E{k}"] + [f"A{k}"] * b.maybe("carriers", 0.4)
    for stage in stages:
        c.state(stage, 5.0, infected=True, origin="S")
        c.hosts.append(stage)
    c.flow(f"I{k}", recovered, f"{c.rate(f'gamma{k}', 0.05, 0.5)}*I{k}")
    if fatal:
        c.flow(f"I{k}", None, f"{c.rate(f'alpha{k}', 0.005, 0.5)}*I{k}")
    if len(stages) == 1:
        return f"I{k}", f"I{k}"
    onset = f"{c.rate(f'onset{k}', 0.02, 1)}*E{k}"
    if len(stages) == 2:
        c.flow(f"E{k}", f"I{k}", onset)
        return f"E{k}", f"I{k}"
    c.flow(f"E{k}", f"I{k}", f"{c.rate(f'p{k}', 0.2, 0.9)}*{onset}")
    c.flow(f"E{k}", f"A{k}", f"(1 - p{k})*{onset}")
    c.flow(f"A{k}", recovered, f"{c.rate(f'clear{k}', 0.02, 0.3)}*A{k}")
    return f"E{k}", f"(I{k} + 0.3*A{k})"


def _direct(b, infectious, incidence, demography):
    return incidence.format(infectious)


def _reservoir(b, infectious, incidence, demography):
    c = b.case
    c.state("W", 300.0, infected=True)
    c.flow(None, "W", f"{c.rate('shed', 0.02, 2)}*{infectious}")
    c.flow("W", None, f"{c.rate('decay', 0.05, 1)}*W")
    return incidence.format("W")


def _vector(b, infectious, incidence, demography):
    c, life = b.case, b.pick("emergence", "steady vectors", "logistic vectors", "growing vectors")
    c.state("Sv", 2000.0)
    c.state("Iv", 20.0, infected=True, origin="Sv")
    c.vectors += ["Sv", "Iv"]
    c.define["M"], die = "Sv + Iv", c.rate("die", 0.05, 0.3)
    c.flow("Sv", "Iv", f"{c.rate('bite', 0.1, 1)}*Sv*{infectious}/N", new=True)
    for state in c.vectors:
        c.flow(state, None, f"{die}*{state}")
    if life == "steady vectors":
        c.flow(None, "Sv", "die*M")
        c.totals.append(c.vectors)
    elif life == "emergence":
        c.flow(None, "Sv", c.rate("emerge", 50, 500))
    elif life == "logistic vectors":
        c.flow(None, "Sv", f"{c.rate('eggs', 0.35, 3)}*M*(1 - M/4000)")
    else:
        c.flow(None, "Sv", f"{c.rate('eggs', 0.05, 0.3)}*M")
        c.scaling.append((c.vectors, c.vectors))
    if life == "growing vectors" or demography in ("closed", "balanced", "exponential"):
        c.define["carrying"] = "Iv/M"
        return incidence.format("N*carrying" if incidence == "{}/N" else "(1000*carrying)")
    return incidence.format("Iv")


_ROUTES = {"direct": _direct, "reservoir": _reservoir, "vector": _vector}


def _extras(b, strains, demography):
    c = b.case
    recovered = "R" if "R" in c.hosts else "S"
    scale_free = demography == "exponential"
    treatment = None if scale_free else b.pick(None, None, None, "saturating treatment", "capacity")
    if treatment:
        treat, beds = c.rate("treat", 0.05, 1), c.rate("beds", 1, 100)
        treated = f"I/(1 + I/{beds})" if treatment != "capacity" else f"min(I, {beds})"
        c.flow("I", recovered, f"{treat}*{treated}")
    if "E" in c.hosts and b.maybe("exogenous reinfection", 0.2):
        c.flow("E", "I", f"{c.rate('boost', 0.1, 5)}*force*E")
    if len(strains) == 2 and b.maybe("superinfection", 0.5):
        c.flow("I2", "I", f"{c.rate('takeover', 0.1, 3)}*force*I2", new=True)
    elif len(strains) == 2 and b.maybe("mutation", 0.5):
        c.flow("I", "I2", f"{c.rate('mutate', 0.001, 0.05)}*I")
    if "waning" in c.parts and b.maybe("boosting", 0.3):
        c.terms["R"].remove("- wane*R")
        c.terms["S"].remove("+ wane*R")
        c.state("Q", 0.0)
        c.hosts.append("Q")
        c.flow("R", "Q", "2*wane*R")
        c.flow("Q", "S", "2*wane*Q")
        c.flow("Q", "R", f"{c.rate('kappa', 1, 50)}*force*Q")
    if demography == "recruitment" and b.maybe("imports", 0.2):
        c.flow("S", "I", f"{c.rate('arrive', 1e-7, 1e-3)}*S")
        c.imports = True


def _demography(b, kind):
    c = b.case
    if kind == "closed":
        return
    for state in c.hosts:
        c.flow(state, None, f"{c.rate('mu', 5e-4, 0.03)}*{state}")
    if kind == "balanced":
        c.ranges["birth"] = "mu"
    elif kind != "recruitment":
        c.rate("birth", *((5e-4, 0.05) if kind == "exponential" else (0.04, 0.3)))
    births = {"recruitment": "1000*mu", "Allee": "birth*N*N/(30 + N)"}.get(kind, "birth*N")
    c.flow(None, "S", births)
    if kind in ("logistic", "Allee"):
        for state in c.hosts:
            c.flow(state, None, f"(birth - mu)*N/1000*{state}")
    if kind in ("balanced", "exponential", "logistic") and b.maybe("vertical", 0.25):
        c.flow("S", "I", f"{c.rate('q', 0.05, 0.9)}*birth*I", new=True)


def _within_host(b):
    c = b.case
    c.state("T", 1000.0)
    c.state("I", 2.0, infected=True, origin="T")
    c.state("W", 500.0, infected=True)
    c.hosts += ["T", "I"]
    entry = "I"
    if b.maybe("eclipse", 0.4):
        c.state(entry := "E", 3.0, infected=True, origin="T")
        c.hosts.append("E")
        c.flow("E", "I", f"{c.rate('onset', 0.3, 4)}*E")
    c.flow("T", entry, f"{c.rate('beta', 5e-6, 5e-4)}*T*W", new=True)
    c.flow("I", None, f"{c.rate('gamma', 0.2, 1)}*I")
    c.flow(None, "W", f"{c.rate('shed', 10, 300)}*I")
    c.flow("W", None, f"{c.rate('decay', 2, 20)}*W")
    c.define |= {"N": " + ".join(c.hosts), "prevalence": "I/N"}
    supply = b.pick("no supply", "supply", "supply", "proliferation")
    c.burns_out = supply == "no supply"
    if supply != "no supply":
        c.flow(None, "T", f"1000*{c.rate('mu', 0.005, 0.1)}")
        c.flow("T", None, "mu*T")
    if supply == "proliferation":
        c.flow(None, "T", f"{c.rate('grow', 0.03, 3)}*T*(1 - T/1500)")
    if b.maybe("absorption", 0.3):
        c.flow("W", None, "beta*T*W")
    if b.maybe("cell to cell", 0.25):
        c.flow("T", entry, f"{c.rate('touch', 1e-5, 1e-3)}*T*I", new=True)
    _immune_response(
        b, b.pick(None, "killers", "antibodies", "both responses", "memory", "impaired")
    )


def _immune_response(b, kind):
    c = b.case
    if kind in ("antibodies", "both responses"):
        c.state("B", 1.0)
        c.flow(None, "B", f"{c.rate('spur', 1e-5, 1e-2)}*W*B")
        c.flow("B", None, f"{c.rate('fade', 0.02, 0.3)}*B")
        c.flow("W", None, f"{c.rate('bind', 0.01, 1)}*W*B")
    if kind in (None, "antibodies"):
        return
    c.state("Z", 0.0 if kind == "memory" else 1.0)
    c.flow("I", None, f"{c.rate('kill', 0.01, 1)}*I*Z")
    c.flow("Z", None, f"{c.rate('retire', 0.02, 0.3)}*Z")
    expand = c.rate("expand", 1e-3, 0.1)
    if kind == "memory":
        c.state("P", 0.1)
        c.flow(None, "P", f"{expand}*T/1000*I*P")
        c.flow("P", "Z", f"{c.rate('mature', 0.05, 0.6)}*expand*I*P")
        c.flow("P", None, f"{c.rate('forget', 0.002, 0.05)}*P")
    else:
        c.flow(None, "Z", f"{expand}*I*Z" + "/(1 + (I/30)**2)" * (kind == "impaired"))
