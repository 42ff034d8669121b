"""The [vary] table: from a share of probability to a parameter's value."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from sweep.model.entries import Entry
from sweep.reading.section import Section
from sweep_kernels.arrays import Floats


def _special() -> ModuleType:
    from scipy import special  # slow to import, and most studies do without

    return special


def _triangular(u: Floats, low: float, mode: float, high: float) -> Floats:
    rising = low + np.sqrt(u * (high - low) * (mode - low))
    falling = high - np.sqrt((1 - u) * (high - low) * (high - mode))
    return np.where(u * (high - low) < mode - low, rising, falling)


class _Family(NamedTuple):
    keys: tuple[str, ...]
    quantile: Callable[..., Any]
    cdf: Callable[..., Any] | None = None  # for those that low and high truncate
    support: tuple[float, float] = (0.0, math.inf)


_FAMILIES = {
    "uniform": _Family(("low", "high"), lambda u, a, b: a + u * (b - a)),
    "loguniform": _Family(("low", "high"), lambda u, a, b: np.exp(np.log(a) + u * np.log(b / a))),
    "integer": _Family(("low", "high"), lambda u, a, b: a + np.floor(u * (b - a + 1))),
    "triangular": _Family(("low", "mode", "high"), _triangular),
    "normal": _Family(
        ("mean", "sd"),
        lambda u, mean, sd: mean + sd * _special().ndtri(u),
        lambda x, mean, sd: _special().ndtr((x - mean) / sd),
        (-math.inf, math.inf),
    ),
    "lognormal": _Family(
        ("meanlog", "sdlog"),
        lambda u, mean, sd: np.exp(mean + sd * _special().ndtri(u)),
        lambda x, mean, sd: _special().ndtr((np.log(x) - mean) / sd),
    ),
    "gamma": _Family(
        ("shape", "scale"),
        lambda u, shape, scale: scale * _special().gammaincinv(shape, u),
        lambda x, shape, scale: _special().gammainc(shape, x / scale),
    ),
    "beta": _Family(
        ("alpha", "beta"),
        lambda u, a, b: _special().betaincinv(a, b, u),
        lambda x, a, b: _special().betainc(a, b, x),
        (0.0, 1.0),
    ),
    "weibull": _Family(
        ("shape", "scale"),
        lambda u, shape, scale: scale * (-np.log1p(-u)) ** (1 / shape),
        lambda x, shape, scale: -np.expm1(-((x / scale) ** shape)),
    ),
}
_POSITIVE = ("sd", "sdlog", "shape", "scale", "alpha", "beta")


@dataclass(frozen=True)
class Distribution:
    family: str
    arguments: tuple[float, ...]
    low: float
    high: float
    group: str
    source: str

    def shares(self) -> tuple[float, float]:
        """The stretch of cumulative probability that truncation leaves."""
        cdf = _FAMILIES[self.family].cdf
        if cdf is None:
            return 0.0, 1.0
        with np.errstate(all="ignore"):
            first, last = cdf(np.array([self.low, self.high]), *self.arguments)
        return float(first), float(last)

    def quantile(self, u: Floats) -> Floats:
        first, last = self.shares()
        share = u if (first, last) == (0, 1) else first + u * (last - first)
        with np.errstate(all="ignore"):
            values = _FAMILIES[self.family].quantile(share, *self.arguments)
        return np.clip(values, self.low, self.high)

    def describe(self, digits: int = 6) -> str:
        family = _FAMILIES[self.family]
        fields = dict(zip(family.keys, self.arguments, strict=True))
        for key, value, natural in zip(
            ("low", "high"), (self.low, self.high), family.support, strict=True
        ):
            if value != natural:
                fields[key] = value
        shown = (
            f"{key} = {float(f'{value:.{digits}g}')!r}".removesuffix(".0")
            for key, value in fields.items()
        )
        return f"{self.family}({', '.join(shown)})"


def read_distribution(vary: Section, name: str, entry: Entry) -> Distribution:
    fields = _as_table(vary, name)
    kind = fields.choice("dist", _FAMILIES, "uniform")
    family = _FAMILIES[kind]
    owners = {key: f'with dist = "{k}"' for k, f in reversed(_FAMILIES.items()) for key in f.keys}
    fields.allow(("dist", *family.keys, "low", "high", "group", "source"), owners)
    arguments = [fields.positive(k) if k in _POSITIVE else fields.number(k) for k in family.keys]
    low, high = fields.number("low", family.support[0]), fields.number("high", family.support[1])
    if low >= high:
        advice = "Swap them." if low > high else "To fix a value, put it in [set]."
        vary.fail(name, f"low ({low:g}) must be below high ({high:g}). {advice}")
    if family.cdf:
        low, high = max(low, family.support[0]), min(high, family.support[1])
    if kind == "loguniform" and low <= 0:
        vary.fail(name, f"loguniform needs low above 0, not {low:g}. Raise it, or use uniform.")
    if kind == "integer" and (low % 1 or high % 1):
        vary.fail(name, "integer needs whole numbers for low and high")
    if kind == "triangular" and not low <= arguments[1] <= high:
        vary.fail(name, f"mode ({arguments[1]:g}) must lie between low and high")
    group, source = fields.text("group", name), fields.text("source", "")
    distribution = Distribution(kind, tuple(arguments), low, high, group, source)
    first, last = distribution.shares()
    if not last - first > 1e-6:
        vary.fail(name, "low and high leave almost none of this distribution. Widen them.")
    if breach := entry.breach(low, high):
        bound = f"low = {entry.low:g}" if low < entry.low else f"high = {entry.high:g}"
        if family.cdf:
            vary.fail(name, f"{kind} goes too far: {breach}. To truncate it, add {bound}.")
        vary.fail(name, f"{breach}. Narrow the range.")
    return distribution


def _as_table(vary: Section, name: str) -> Section:
    given = vary.content[name]
    if isinstance(given, dict):
        if "from" in given or "steps" in given:
            vary.fail(name, "a grid with from, to and steps belongs in [levers]")
        return vary.table(name)
    if not isinstance(given, list) or len(given) != 2:
        vary.fail(
            name,
            "give [low, high], with decimal points and not decimal commas, or a table with dist. "
            "One value belongs in [set], and a list of values in [levers].",
        )
    return Section({"low": given[0], "high": given[1]}, vary.label, f"{vary.path} {name}")
