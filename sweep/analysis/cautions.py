"""Sentences that say when not to trust a number."""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from sweep.analysis.sobol import CONSTANT
from sweep.analysis.summary import FEW
from sweep.errors import listed

WIDE = 0.1
_FEWEST_BLOCKS = 4  # fewer are a list of cases, and nobody takes them for a distribution


def _where(flags: xr.DataArray) -> str:
    """How much of the grid of levers and times a flag covers."""
    if flags.all():
        return ""
    unit = "lever cells"
    if "time" in flags.dims:
        unit = "times" if flags.ndim == 1 else "pairs of lever cell and time"
    return f" in {int(flags.sum()):,} of {flags.size:,} {unit}"


def about_distribution(
    name: str, summary: xr.Dataset, resolution: tuple[float, float]
) -> list[str]:
    """`resolution` is the relative and absolute accuracy with which the output is computed."""
    mean, sd, found = np.abs(summary["mean"]), summary["sd"], []
    constant = sd <= CONSTANT * mean
    noisy = (sd < resolution[0] * mean + resolution[1]) & ~constant
    if "time" in constant.dims:  # every trajectory may well start from one point
        constant = constant.all("time")
    if constant.any():
        found.append(f"{name} is constant{_where(constant)}, so its indices are NaN there")
    if (huge := np.isinf(sd)).any():
        found.append(
            f"{name} is too large to square{_where(xr.DataArray(huge))}; look for a blow-up"
        )
    if noisy.any():
        found.append(
            f"{name} is nearly constant{_where(noisy)}: it varies by little more than the error "
            "of computing it, so its indices may describe noise"
        )
    if (few := summary["ruled_by_few"]).any():
        found.append(
            f"over half of the variance of {name} comes from {FEW} samples{_where(few)}, so its "
            "mean, sd and any Sobol indices are unreliable. Raise n, study its logarithm, or rely "
            "on quantiles and PRCC."
        )
    return found


def about_sobol(name: str, sobol: xr.Dataset, n: int) -> list[str]:
    found, least = [], int(sobol["n_used"].min())
    if least < n:
        found.append(
            f"{name} has no value in some samples, so its Sobol indices use "
            f"{'as few as ' * (sobol['n_used'].size > 1)}{least:,} of {n:,} base points and "
            "describe only the region where it has one"
        )
    widths = np.fmax(sobol["S1_high"] - sobol["S1"], sobol["ST_high"] - sobol["ST"])
    if (wide := (xr.DataArray(widths) > WIDE).any("parameter")).any():
        found.append(f"n is too small for {name}{_where(wide)}: an interval is wider than ±{WIDE}")
    return found


def about_prcc(name: str, prcc: xr.Dataset) -> list[str]:
    found, others = [], [dim for dim in prcc["prcc"].dims if dim != "parameter"]
    names = prcc["parameter"].values
    if len(bent := names[(~prcc["monotone"]).any(others).values]):
        found.append(
            f"{name} is not monotone in {listed(bent)}: it both rises and falls, so PRCC "
            "understates the effect. Use the Sobol indices."
        )
    undefined = prcc["prcc"].isnull() & prcc["prcc"].notnull().any("parameter")
    if len(tied := names[undefined.any(others).values]):
        found.append(
            f"{name} has no PRCC for {listed(tied)}: constant, or in step with other inputs"
        )
    return found


def about_all(
    groups: Mapping[str, xr.Dataset], resolutions: Mapping[str, tuple[float, float]], n: int
) -> list[str]:
    found = []
    for group, data in groups.items():
        for name in map(str, data["output"].values) if "output" in data.coords else ():
            one = data.sel(output=name)
            if group.startswith("summary") and n >= _FEWEST_BLOCKS:
                found += about_distribution(name, one, resolutions[name])
            elif group.startswith("sobol"):
                found += about_sobol(name, one, n)
            elif group.startswith("prcc"):
                found += about_prcc(name, one)
            elif group == "morris" and (least := int(one["n_used"].min())) < n:
                found.append(
                    f"{name} has no value in some samples: {least:,} of {n:,} trajectories are used"
                )
    return _merged(found)


def _merged(messages: list[str]) -> list[str]:
    """One for all the elements of an array of which the same is said."""
    elements: dict[tuple[str, ...], list[str]] = {}
    for message in messages:
        before, labels, after = [*re.split(r"\[([^]]*)\]", message, maxsplit=1), "", ""][:3]
        elements.setdefault((before, after), []).append(labels)
    return [
        f"{before}{listed((f'[{k}]' for k in labels if k), 4)}{after}"
        for (before, after), labels in elements.items()
    ]
