"""R0 and the long run of a generated model, from SciPy alone.

It finds equilibria from many starts, and integrates outbreaks in logarithms. What the product must
work out for itself, such as who is a host and what is conserved, it is told by the generator.
"""

import cmath
import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import brentq, root

GONE = math.log(1e-25)
MARGIN = 1e-7  # a growth rate or a difference this small is no basis for a verdict
LM = {"maxiter": 400}
LSODA = {"rtol": 1e-8, "atol": 1e-7, "mxstep": 5000, "full_output": True}


@dataclass
class Answer:
    """None stands for no answer, and NaN for no value."""

    R0_at_start: float
    R0: float | None = None
    critical_beta: float | None = None
    regime: str | None = None
    levels: dict | None = None
    infection: float = 0.0


def compiled(model, table, names, exp):
    """The expressions of a table as one function of the states and the parameters."""
    lines = [f"{', '.join(model['equations'])}, = x", f"{', '.join(model['parameters'])}, = values"]
    lines += [f"{name} = {text}" for name, text in model["define"].items() if name != "prevalence"]
    lines.append(f"return [{', '.join(table.get(name, '0.0') for name in names)}]")
    space = {"exp": exp, "min": lambda a, b: a if a.real < b.real else b}
    exec("def function(x, values):\n    " + "\n    ".join(lines), space)
    return space["function"]


class Oracle:
    def __init__(self, case):
        self.case, model = case, case.model()
        self.names = names = list(case.initial)
        self._real, self._complex = (
            compiled(model, model["equations"], names, exp) for exp in (math.exp, cmath.exp)
        )
        self._new = compiled(model, model["new_infections"], names, cmath.exp)
        self.infected, self.hosts = self._at(case.infected), self._at(case.hosts)
        self.scaling = [(self._at(members), self._at(block)) for members, block in case.scaling]
        self.totals = [*map(self._at, case.totals), *(members for members, _ in self.scaling)]
        self.initial = np.array(list(case.initial.values()))
        self.start = self.initial.copy()
        for name, origin in case.returns.items():
            self.start[names.index(origin)] += case.initial[name]
        self.start[self.infected] = 0

    def _at(self, names):
        return [self.names.index(name) for name in names]

    def rates(self, x, function=None):
        """In proportions, where the population may grow or shrink."""
        f = (function or self._real)(x, self.values)
        for members, block in self.scaling:
            growth = sum([f[i] for i in members]) / sum([x[i] for i in members])
            for i in block:
                f[i] -= growth * x[i]
        return f

    def _derivative(self, function, x):
        steps = x + 1e-60j * np.eye(len(x))
        return np.array([function(row.tolist()) for row in steps]).imag.T * 1e60

    def _jacobian(self, x, in_counts=False):
        if in_counts:
            return self._derivative(lambda z: self._complex(z, self.values), x)
        return self._derivative(lambda z: self.rates(z, self._complex), x)

    def reproduction(self, x, in_counts=False):
        part = np.ix_(self.infected, self.infected)
        f = self._derivative(lambda z: self._new(z, self.values), x)[part]
        v = f - self._jacobian(x, in_counts)[part]
        if np.linalg.eigvals(v).real.min() <= 0:
            return None
        return np.abs(np.linalg.eigvals(f @ np.linalg.inv(v))).max()

    def _growth(self, x):
        """The largest real part of an eigenvalue, leaving out those of the conserved totals."""
        values = np.linalg.eigvals(self._jacobian(x))
        return values[np.argsort(np.abs(values))[len(self.totals) :]].real.max()

    def _per_head(self, z, t=0):
        x = [math.exp(min(max(v, -300), 300)) for v in z.tolist()]
        return [(f + 1e-100) / v for f, v in zip(self.rates(x), x, strict=True)]

    def equilibrium(self, guess):
        """The root near a guess, with the same states absent."""
        present = guess > 0
        if not present[self.infected].any():
            return None

        def whole(z):
            x = np.zeros(len(guess))
            x[present] = np.exp(np.clip(z, -200, 200))
            return x

        def residuals(z):
            x = whole(z)
            kept = [x[group].sum() / self.start[group].sum() - 1 for group in self.totals]
            return np.r_[np.array(self.rates(x.tolist()))[present] / x[present], kept]

        found = root(residuals, np.log(guess[present]), method="lm", tol=1e-14, options=LM)
        x = whole(found.x)
        sound = np.abs(found.fun).max() < 1e-11 and 1e-11 < x[present].min() <= x.max() < 1e11
        forced = np.array(self.rates(x.tolist()))[~present].any()
        return x if sound and not forced else None

    def _outbreak(self, free, share):
        x = np.where(free > 0, free, np.maximum(self.initial, 1e-6))
        for name, origin in self.case.returns.items():
            kin = list(self.case.returns.values()).count(origin)
            x[self.names.index(name)] = share * free[self.names.index(origin)] / kin
        x[self._at(set(self.case.returns.values()))] *= 1 - share
        for i in set(self.infected) - set(self._at(self.case.returns)):
            x[i] = share * 1000
        return np.maximum(x, 1e-9)

    def _path(self, z, span):
        """LSODA can overshoot wildly after a flat stretch, so it gets a second try, reined in."""
        for longest in (0.0, span / 2000):
            times = np.linspace(0, span, 2001)
            path, info = odeint(self._per_head, z, times, hmax=longest, **LSODA)
            if info["message"] == "Integration successful." and path.max() < 100:
                return path
        return None

    def fate(self, x):
        """One of equilibrium, cycle, gone, collapse or None; and the state that goes with it."""
        x = np.maximum(x, 1e-9)
        for group in self.totals:
            x[group] *= self.start[group].sum() / x[group].sum()
        z, span = np.log(x), 4000.0
        for _ in range(5):
            if (path := self._path(z, span)) is None:
                return None, None
            late = path[1000:]
            falling = (late.max(axis=0) < GONE) & (late[-1] < late[0] + 1e-3)
            falling &= np.array(self._per_head(late[-1])) < 1e-4
            x = np.where(falling, 0, np.exp(late[-1]))
            still = (np.ptp(late, axis=0) < 1e-4)[~falling].all()
            if falling[self.hosts].all():
                return "collapse", x
            if falling[self.infected].all() and still:
                return "gone", x
            found = self.equilibrium(np.where(falling, 0, np.exp(late).mean(axis=0)))
            if found is not None and self._growth(found) < -MARGIN:
                return "equilibrium", found
            level = np.log(np.exp(late[:, self.infected]).sum(axis=1) + 1e-300)
            first, second = level[:500].std(), level[500:].std()
            turns = np.abs(np.diff(level > level.mean())).sum()
            if turns > 12 and first > 1e-2 and abs(second / first - 1) < 0.02 and span > 4000:
                return "cycle", found
            z, span = path[-1], span * 4
        return None, None

    def _limits(self, x):
        """Each state's count, and the prevalence."""
        counts, f = x.copy(), np.array(self._real(x.tolist(), self.values))
        for members, block in self.scaling:
            growth = f[members].sum() / x[members].sum()
            if growth < -1e-12:
                counts[block] = 0
            elif growth > 1e-12:
                # A state with no share of a growing population may still grow in number.
                jacobian, absent = self._jacobian(x), np.flatnonzero(x == 0)
                links = (jacobian[np.ix_(absent, absent)] != 0) | np.eye(len(absent), dtype=bool)
                upstream = np.linalg.matrix_power(links, len(x))
                for i in block:
                    feeding = absent[upstream[list(absent).index(i)]] if i in absent else []
                    rates = np.linalg.eigvals(jacobian[np.ix_(feeding, feeding)]).real
                    counts[i] = np.nan if x[i] or rates.max() + growth > 0 else 0
        prevalence = x[self.names.index("I")] / x[self.hosts].sum()
        return dict(zip(self.names, counts, strict=True)) | {"prevalence": prevalence}

    def _critical_beta(self, free):
        def excess(log_beta):
            self.values[k] = math.exp(log_beta)
            return self.reproduction(free) - 1

        k = list(self.case.ranges).index("beta")
        own = self.values[k]
        found = (
            math.exp(brentq(excess, -25, 15, xtol=1e-13)) if excess(-25) < 0 < excess(15) else None
        )
        self.values[k] = own
        return found

    def __call__(self, values):
        self.values = [float(v) for v in values]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            answer = Answer(self.reproduction(self.start, in_counts=True))
            try:
                self._fill(answer)
            except (OverflowError, ZeroDivisionError):
                answer.regime = answer.levels = None
        return answer

    def _disease_free(self):
        healthy = ~np.isin(np.arange(len(self.names)), self.infected)

        def rates(x, t):
            return self.rates((x * healthy).tolist()) * healthy

        *_, before, x = odeint(
            rates, self.start, [0, 5e5, 1e6], rtol=1e-12, atol=1e-20, mxstep=10**5
        )
        x = np.where(x > 1e-15, x, 0.0)
        return x if np.allclose(x, before, 1e-9, 1e-14) and x[self.hosts].any() else None

    def _fill(self, answer):
        if (free := self._disease_free()) is None:
            return
        if not self.case.imports:
            answer.R0 = self.reproduction(free)
            if answer.R0 is None:
                return
            answer.critical_beta = self._critical_beta(free)
        if self.case.burns_out:
            answer.regime, answer.levels = "disease_free", self._limits(free)
            return
        spreads = self.case.imports or answer.R0 > 1
        roots = self._many_roots(free)
        growth = [self._growth(x) for x in roots]
        stable = [x for x, rate in zip(roots, growth, strict=True) if rate < -MARGIN]
        starts = [self.initial, self._outbreak(free, 0.9)]
        if not stable:
            wobble = 1 + 0.02 * np.cos(np.arange(len(free)) * 2.0)
            starts += [self._outbreak(free, 0.1), *(x * wobble for x in roots)]
        fates = [self.fate(x) for x in starts]
        stable += [x for kind, x in fates if kind == "equilibrium"]
        kinds = {kind for kind, _ in fates}
        if any(abs(rate) < MARGIN for rate in growth):
            return
        if stable:
            best = max(stable, key=lambda x: x[self.infected].sum())
            answer.regime = "endemic" if spreads else "bistable"
            answer.levels, answer.infection = self._limits(best), best[self.infected].sum()
        elif "cycle" in kinds:
            answer.regime = "oscillating" if spreads else "bistable"
            centres = [x for kind, x in fates if kind == "cycle" and x is not None]
            if centres and all(np.allclose(x, centres[0], 1e-6) for x in centres):
                counted = self._limits(centres[0])
                answer.levels = {"prevalence": counted["prevalence"]} if self.scaling else counted
        elif None in kinds:
            return
        elif spreads and kinds == {"collapse"}:
            answer.regime, answer.levels = "collapse", dict.fromkeys(self.case.hosts, 0.0)
        elif "collapse" not in kinds:
            answer.regime, answer.levels = "disease_free", self._limits(free)

    def _many_roots(self, free):
        rng, roots = np.random.default_rng(0), []
        second = [i for i in self.infected if self.names[i].endswith("2")]
        first = [i for i in self.infected if i not in second]
        responses = [i for i, name in enumerate(self.names) if name in "ZPB"]
        faces = [[], *([first, second] if second else []), *([responses] if responses else [])]
        for absent in faces:
            for share in (0.99, 0.7, 0.3, 0.1, 0.02, 3e-3, 1e-4):
                guess = self._outbreak(free, share)
                guess = np.where(guess > 1e-5, guess, 50.0) * rng.uniform(0.5, 1, len(guess))
                guess[absent] = 0
                x = self.equilibrium(guess)
                if x is not None and not any(np.allclose(x, known, 1e-6, 0) for known in roots):
                    roots.append(x)
        return roots

    def confirms(self, values, x):
        """The infection and levels at x if it is a stable equilibrium that the search missed."""
        self.values = [float(v) for v in values]
        with np.errstate(all="ignore"):
            found = self.equilibrium(x)
            if found is None or not np.allclose(found, x, 1e-6, 0) or self._growth(found) >= 0:
                return -1.0, None
            return found[self.infected].sum(), self._limits(found)
