"""Generated models with one or two strata, beside their flat forms and SciPy."""

import cmath
import itertools
import math
import re
import warnings

import numpy as np
from scipy.integrate import odeint

import sweep
from tests.soak.compare import Tally
from tests.soak.oracle import compiled
from tests.support import quietly, statuses

T_END, RTOL, FOR_EVER = 150.0, 1e-6, 3e6
RANGES = {"beta": (0.05, 0.9), "gamma": (0.1, 0.3), "mu": (1e-3, 4e-3), "u": (0.1, 0.9)}
# @ stands for the indices of a group, # for those of one that it meets, % for the next younger.
FORCES = {
    "mass action": "beta*sum(C[age, j]*{I}[#] for j in age)/100",
    "standard": "beta*sum(C[age, j]*{I}[#]/N[#] for j in age)",
    "own size": "sum(beta*C[age, j]*{I}[#] for j in age)/N[@]",
    "of everyone": "beta*groups*sum(C[age, j]*{I}[#] for j in age)/sum(N)",
    "saturating": "1 - exp(-beta*sum(C[age, j]*{I}[#] for j in age)/100)",
    "layers": "beta*sum((C[age, j] + (1 - u)*C[j, age])*{I}[#]/N[#] for j in age)/2",
    "own group apart": "beta*({I}[@] + u*sum(C[age, j]*{I}[#] for j in age if j != age))/200",
    "vector": "beta*s[age]*V/50",
}


def generate(seed):
    rng = np.random.default_rng([seed, 3])

    def pick(*options):
        return options[rng.integers(len(options))]

    strata = dict(
        zip(("age", "town"), pick([3], [11], [16], [10, 2], [4, 3], [2, 11]), strict=False)
    )
    ages, groups = strata["age"], math.prod(strata.values())
    demography = pick("closed", "balanced", "ageing", "ageing", "growing")
    force = (
        pick("standard", "own size", "of everyone", "layers")
        if demography == "growing"
        else pick(*FORCES)
    )
    near = abs(np.subtract.outer(range(ages), range(ages))) <= pick(99, 99, 1, 10)
    contacts = rng.uniform(0.1, 1, (ages, ages)) * near
    parameters = {name: high for name, (_, high) in RANGES.items()} | {"groups": groups}
    parameters["C[age, age]"] = (contacts / contacts.sum(axis=1).mean()).round(4).tolist()
    parameters["s[age]"] = rng.uniform(0.5, 1.5, ages).round(3).tolist()
    flows, initial, new, define = [], {"S": "100*s[age]"}, {}, {}
    immune = pick("S", "R", "R")
    for k in ["", "2"] if force != "vector" and pick(0, 0, 0, 1) else [""]:
        first, weaker = pick("E", "I") + k, "0.8*" * bool(k)
        define[f"new{k}[@]"] = f"{weaker}S[@]*({FORCES[force].format(I='I' + k)})"
        flows += [("S", first, f"new{k}[@]"), (f"I{k}", immune, f"gamma*I{k}[@]")]
        flows += [(first, f"I{k}", f"0.3*{first}[@]")] * (first[0] == "E")
        initial |= {first: 0, f"I{k}": "where(age == 2, 1, 0)"}
        new[f"{first}[@]"] = f"new{k}[@]"
    if immune == "R":
        initial["R"] = 0
        flows += [("R", "S", "0.02*R[@]")] * pick(0, 1, 1)
    flows += [("I", None, "0.01*I[@]")] * (demography in ("ageing", "growing") and pick(0, 1))
    terms = {state: ["0"] for state in initial}
    for source, target, rate in flows:
        terms[source].append(f"- {rate}")
        terms.get(target, []).append(f"+ {rate}")
    _add_demography(terms, demography, ages)
    if "town" in strata:
        parameters["M[town, town]"] = rng.uniform(1e-3, 0.01, (strata["town"],) * 2).tolist()
        for x, some in terms.items():
            some.append(f"+ sum(M[town, k]*{x}[age, k] - M[k, town]*{x}[@] for k in town)")
    define |= {"N[@]": " + ".join(f"{x}[@]" for x in terms), "prevalence": "sum(I)/sum(N)"}
    tables = {"initial": {f"{x}[@]": v for x, v in initial.items()}, "define": define}
    tables |= {
        "equations": {f"{x}[@]": " ".join(v) for x, v in terms.items()},
        "new_infections": new,
    }
    if force == "vector":
        over = " ".join(f"for {index} in {name}" for index, name in zip("jk", strata, strict=False))
        bitten = f"0.01*U*sum(s[j]*I[{', '.join('jk'[: len(strata)])}] {over})/groups"
        tables["equations"] |= {"U": f"5 - {bitten} - 0.1*U", "V": f"{bitten} - 0.1*V"}
        tables["initial"] |= {"U": 40, "V": 0}
        new["V"] = bitten
    own = ", ".join(strata)

    def spelled(text):
        for mark, age in (("@", "age"), ("#", "j"), ("%", "age - 1")):
            text = str(text).replace(mark, own.replace("age", age))
        return text

    tables = {
        name: {spelled(k): spelled(v) for k, v in table.items()} for name, table in tables.items()
    }
    infected = [x for x in (*terms, *["V"] * (force == "vector")) if x[0] in "EIV"]
    return {"infected": infected, "strata": strata, "parameters": parameters, **tables}, demography


def _add_demography(terms, demography, ages):
    births = {
        "closed": "0",
        "balanced": "mu*N[@]",
        "ageing": f"where(age == 1, mu*{100 * ages}, 0)",
        "growing": f"where(age == 1, 1.5*mu*sum(N)*{ages}/groups, 0)",
    }
    terms["S"].append(f"+ {births[demography]}")
    for x, some in terms.items():
        some += [f"- mu*{x}[@]"] * (demography != "closed")
        if demography in ("ageing", "growing"):
            some.append(f"+ 0.01*({x}[%] - where(age < {ages}, {x}[@], 0))")


def flattened(model):
    """By substituting text, which the product does not."""
    strata, numbers = model["strata"], {}
    shapes = {
        key.partition("[")[0]: re.findall(r"age|town", key.partition("[")[2])
        for table in ("parameters", "define", "equations")
        for key in model[table]
    }
    for key, value in model["parameters"].items():
        for at, number in np.ndenumerate(value) if isinstance(value, list) else ():
            numbers[key.partition("[")[0] + "".join(f"_{k + 1}" for k in at)] = repr(float(number))

    def points(names):
        return itertools.product(*(range(1, strata[name] + 1) for name in names))

    def element(match, at):
        indices = [eval(index, {}, at) for index in match[2].split(",")]
        name = match[1] + "".join(f"_{k}" for k in indices)
        return numbers.get(name, name) if min(indices) > 0 else "0"

    def expand(text, at):
        while (start := text.find("sum(")) >= 0:
            depths = itertools.accumulate((c == "(") - (c == ")") for c in text[start + 3 :])
            end = start + 3 + list(depths).index(0)
            inside, _, test = text[start + 4 : end].partition(" if ")
            body, *loops = inside.split(" for ")
            over = dict(loop.split(" in ") for loop in loops)
            if not loops:
                over = dict(zip("pq", shapes[body], strict=False))
                body += f"[{', '.join(over)}]"
            each = (at | dict(zip(over, point, strict=True)) for point in points(over.values()))
            total = " + ".join(f"({expand(body, e)})" for e in each if eval(test or "True", {}, e))
            text = f"{text[:start]}({total}){text[end + 1 :]}"
        text = re.sub(r"(\w+)\[([^]]*)\]", lambda match: element(match, at), text)
        choice = r"where\((age[^,]*), ([^,]*), 0\)"
        return re.sub(choice, lambda m: f"({m[2]})" if eval(m[1], {}, at) else "0", text)

    def table(name):
        return {
            array + "".join(f"_{k}" for k in point): expand(
                str(text), dict(zip(shapes[array], point, strict=True))
            )
            for array, text in ((key.partition("[")[0], text) for key, text in model[name].items())
            for point in points(shapes[array])
        }

    flat = {name: table(name) for name in ("initial", "define", "equations", "new_infections")}
    flat["define"] = dict(sorted(flat["define"].items(), key=lambda item: item[0][0] != "N"))
    infected = [name for name in flat["equations"] if name.split("_")[0] in model["infected"]]
    plain = {k: v for k, v in model["parameters"].items() if "[" not in k}
    return {"infected": infected, "parameters": plain, **flat}


def by_scipy(flat, values, steady):
    """The final states; R0 in a `steady` population; and a measure of how fast a state moves."""
    names = list(flat["equations"])
    real, exact = (compiled(flat, flat["equations"], names, exp) for exp in (math.exp, cmath.exp))
    gains, ill = (
        compiled(flat, flat["new_infections"], names, cmath.exp),
        np.isin(names, flat["infected"]),
    )
    start = np.array([eval(text) for text in flat["initial"].values()], float)

    def after(y, time, kept=1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {"rtol": 1e-11, "atol": 1e-13, "mxstep": 20_000}
            return odeint(
                lambda y, t: kept * np.array(real(y.tolist(), values)), y, time, **options
            )

    found = {"final": after(start, [0, T_END])[-1]}
    if steady:
        free = start * ~ill
        for i in np.flatnonzero(start * ill):
            free[names.index("S" + names[i][names[i].index("_") :])] += start[i]
        free = after(free, [0, FOR_EVER], ~ill)[-1]
        nudged = [(free + 1e-30j * unit).tolist() for unit in np.eye(len(free))[ill]]
        f, net = (np.imag([g(x, values) for x in nudged]).T[ill] * 1e30 for g in (gains, exact))
        found["R0"] = np.abs(np.linalg.eigvals(f @ np.linalg.inv(f - net))).max()
    return found, lambda x: np.abs(real(x.tolist(), values)).max() / np.abs(x).max()


def stratified_tally(seed, size=6):
    (model, demography), tally = generate(seed), Tally()
    flat, rng = flattened(model), np.random.default_rng([seed, 4])
    values = {name: rng.uniform(*span, size) for name, span in RANGES.items()}
    arrays = list(dict.fromkeys(key.partition("[")[0] for key in model["equations"]))
    steady = demography != "growing"
    kinds = ["final", "endemic"] if steady else ["final"]
    found = []
    for source, states in ((model, arrays), (flat, list(flat["equations"]))):
        outputs = ["R0", "regime", "endemic_prevalence", "peak_prevalence", "final_Rt"]
        outputs += [f"{kind}_{state}" for kind in kinds for state in states]
        solver = {"t_end": T_END, "rtol": 1e-9, "atol": 1e-12}
        try:
            data = quietly(sweep.load_model(source).evaluate, values, outputs, **solver)
        except sweep.InputError as error:
            return Tally(failed=[f"model {seed}, {'flat' if found else 'with strata'}: {error}"])
        joined = {
            k: np.hstack([data[f"{k}_{x}"].values.reshape(size, -1) for x in states]) for k in kinds
        }
        found.append(
            {name: data[name].values for name in outputs[:5]}
            | joined
            | {"status": statuses(data["status"])}
        )
    for k, row in enumerate(
        np.transpose([*values.values(), [flat["parameters"]["groups"]] * size]).tolist()
    ):
        ours, theirs = ({name: column[k] for name, column in one.items()} for one in found)
        (exact, residual), place = by_scipy(flat, row, steady), f"model {seed}, sample {k}"
        tally.regimes[demography] += 1
        if (status := ours.pop("status")) != "ok":
            tally.failed.append(f"{place}: {status}")
            continue
        peers = [("SciPy", exact)] + [("the flat form", theirs)] * (theirs.pop("status") == "ok")
        faults = [
            f"{name} differs from that of {peer}"
            for peer, expected in peers
            for name, value in expected.items()
            if not np.allclose(ours[name], value, RTOL, 1e-8)
        ]
        faults += ["its equilibrium is none"] * (steady and not residual(ours["endemic"]) < 1e-10)
        tally.wrong += [f"{place}: {'; '.join(faults)}"] * bool(faults)
    return tally
