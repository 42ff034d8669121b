"""The answer in sentences, computed from a result."""

from collections import Counter

import numpy as np
import xarray as xr

from sweep.report.tables import MOST_ROWS
from sweep.report.view import View, cell_name, figure, in_words, percent

CONFIDENCE = 0.9
_SHOWN_VALUES = 5


def findings(view: View) -> list[str]:
    sentences = _elimination(view) + _bistability(view)
    for output in view.whole_outputs("summary") or view.whole_outputs("morris"):
        if view.strata(output):
            parts = [_across_strata(view, output), _main_drivers(view, output)]
        else:
            parts = [_level(view, output), _drivers(view, output), _lever_effect(view, output)]
        sentences.append(" ".join(filter(None, parts)))
    for output in view.whole_outputs("summary_time"):
        sentences.append((_highest_course if view.strata(output) else _course)(view, output))
    return list(filter(None, sentences))


def _is_sampled(view: View) -> bool:
    return view.attrs["method"] in ("sobol", "lhs")


def _at_baseline(view: View) -> str:
    return f"With {cell_name(view.cell())}, " if view.levers else ""


def _level(view: View, output: str) -> str:
    if not view.has("summary", output):
        return f"{_at_baseline(view)}{view.explained(output)} was screened."
    summary, unit = view.one("summary", output), f" {view.unit(output)}".rstrip()
    least, low, median, high, most = (
        summary["quantiles"].sel(quantile=[0, 0.05, 0.5, 0.95, 1]).values
    )
    subject = _at_baseline(view) + view.explained(output)
    if np.isnan(median):
        return f"{subject} has no value in any sample."
    if most - least <= 1e-12 * abs(most):
        return f"{subject} is {figure(median, 4)}{unit}."
    share = int(summary["n_used"]) / (view.attrs["n"] * len(view.attrs["independent"]))
    which = (
        "that are kept and have a value" if view.attrs.get("keep") else "in which it has a value"
    )
    missing = f" That is for the {percent(share)} of samples {which}." * (share < 1)
    if missing and view.about(output)["kind"] == "critical":
        missing += " In the rest, no value within its bounds brings R0 to 1."
    if not _is_sampled(view):
        span = f"from {figure(least)} to {figure(most)}{unit}"
        return f"{subject} runs {span} over the rows.{_extreme_rows(view, output)}{missing}"
    spread = f"90% of samples lie between {figure(low)} and {figure(high)}"
    return f"{subject} has a median of {figure(median)}{unit}; {spread}.{missing}"


def _across_strata(view: View, output: str) -> str:
    subject = _at_baseline(view) + view.explained(output)
    if output not in view.whole_outputs("summary"):
        return f"{subject} was screened."
    medians = view.of_array("summary", output)["quantiles"].sel(quantile=0.5).values
    if np.isnan(medians).all():
        return f"{subject} has no value in any sample."
    labels, unit = list(view.elements(output).values()), f" {view.unit(output)}".rstrip()
    along, kind = " and ".join(view.strata(output)), "has a median" if view.varied else "runs"
    low, high = np.nanargmin(medians), np.nanargmax(medians)
    if figure(medians[low]) == figure(medians[high]) and np.isfinite(medians).all():
        level = "has a median of" if view.varied else "is"
        return f"{subject} {level} about {figure(medians[low])}{unit} for every {along}."
    ends = [f"{figure(medians[k])}{unit} ({labels[k]})" for k in (low, high)]
    return f"{subject} {kind} from {ends[0]} to {ends[1]}, by {along}."


def _main_drivers(view: View, output: str) -> str:
    if not (index := view.index_of(output)) or len(view.varied) < 2:
        return ""
    sizes = abs(view.of_array(index[0], output)[index[1]]).dropna("output", how="all")
    if not (count := sizes.sizes["output"]):
        return ""
    leaders = Counter(sizes["parameter"].values[sizes.fillna(0).argmax("parameter").values])
    shares = [f"{name} in {n}" for name, n in leaders.most_common(3)]
    if len(leaders) == 1 and count == len(view.elements(output)):
        return f"In each, the largest index is that of {view.explained(next(iter(leaders)))}."
    elements = f"{len(view.elements(output)):,} elements"
    return f"Of its {elements}, the largest index is that of {in_words(shares)}."


def _highest_course(view: View, output: str) -> str:
    medians = view.of_array("summary_time", output)["quantiles"].sel(quantile=0.5)
    name = str(medians["output"].values[medians.fillna(-np.inf).max("time").values.argmax()])
    return f"{_course(view, name)} That is the element of {output} that gets highest."


def _extreme_rows(view: View, output: str) -> str:
    if view.attrs["n"] > MOST_ROWS:
        return ""
    heading, names = next(iter(view.rows(MOST_ROWS).items()))
    values = view.first_rows([output])[output]
    lowest, highest = names[np.nanargmin(values)], names[np.nanargmax(values)]
    return f" By {heading}, it is lowest for “{lowest}” and highest for “{highest}”."


def _drivers(view: View, output: str) -> str:
    ranking = view.ranking(output)
    if ranking is None or len(view.varied) < 2:
        return ""
    key = next(key for key in ("ST", "S1", "prcc", "mu_star") if key in ranking)
    names, values = [str(name) for name in ranking["parameter"].values], ranking[key].values
    if not np.nan_to_num(values).any():
        return ""
    shown = [percent(min(v, 1)) if key[0] == "S" else figure(v, 2) for v in values]
    measure = {"ST": "has a part in {} of the variance", "prcc": "has a PRCC of {}"}
    measure["S1"] = "explains {} of the variance"
    first = measure.get(key, "has a mean absolute effect of {}").format(shown[0])
    first += _sense(view, output, names[0])
    sentence = f"It depends most on {view.explained(names[0])}, which {first}."
    if others := [f"{name} ({text})" for name, text in zip(names[1:3], shown[1:3], strict=True)]:
        sentence += f" Next come{'s' * (len(others) == 1)} {in_words(others)}."
    if key != "mu_star" and others:
        halves = (ranking[f"{key}_high"] - ranking[f"{key}_low"]).values / 2
        if abs(values[0]) - abs(values[1]) < np.hypot(halves[0], halves[1]):
            sentence += " The first two are too close to rank."
    return sentence


def _sense(view: View, output: str, name: str) -> str:
    if (
        not view.has("prcc", output)
        or name not in view.varied
        or view.about(name).get("group", name) != name
    ):
        return ""
    prcc = view.one("prcc", output).sel(parameter=name)
    if not prcc["monotone"] or not prcc["prcc_low"] * prcc["prcc_high"] > 0:
        return ""
    return f"; more {name} means {'more' if prcc['prcc'] > 0 else 'less'} {output}"


def _lever_effect(view: View, output: str) -> str:
    if not view.levers or not view.has("summary", output):
        return ""
    mean = view.group("summary")["mean"].sel(output=output, drop=True).load()
    if not mean.max() - mean.min() > 1e-9 * abs(mean).max():
        return ""
    subject = "its mean" if view.varied else "it"
    low, high = (_place(view, mean, extreme) for extreme in (mean.min(), mean.max()))
    sentence = f"Across the levers {subject} runs from {low} to {high}."
    if len(view.levers) < 3:
        return sentence
    usual, alone = mean.sel(view.cell()), []
    for name in view.levers:
        line = mean.sel({k: v for k, v in view.cell().items() if k != name})
        if line.min() < 0.99 * usual:
            alone.append(f"{figure(line.min())} with {name} = {figure(line.idxmin(), 4)}")
    if not alone:
        return sentence
    moves = f"lowers {subject} from {figure(usual)} to {in_words(alone)}"
    return f"{sentence} Moving one lever alone {moves}."


def _place(view: View, values: xr.DataArray, extreme: xr.DataArray) -> str:
    """The extreme, with the lever values that all the cells which reach it share."""
    cells = np.argwhere(np.isclose(values, float(extreme), rtol=1e-9, atol=0))
    shared = zip(view.levers, cells[0], (cells == cells[0]).all(axis=0), strict=True)
    where = cell_name({name: values[name].values[k] for name, k, same in shared if same})
    return f"{figure(extreme)} ({where or f'{len(cells):,} settings'})"


def _course(view: View, output: str) -> str:
    median = view.one("summary_time", output)["quantiles"].sel(quantile=0.5)
    if median.isnull().all():
        return f"{output} has no value in any sample."
    top = median.isel(time=int(np.nanargmax(median.values)))
    subject = ("the median of " if view.varied else "") + view.explained(output)
    lead = _at_baseline(view) or "Over time, "
    return (
        f"{lead}{subject} is highest at time {figure(top['time'])} ({figure(top)}), "
        f"and ends at {figure(median[-1])}."
    )


def _elimination(view: View) -> list[str]:
    if not view.has("summary") or "p_R0_below_1" not in view.group("summary"):
        return []
    p = view.group("summary")["p_R0_below_1"].load()
    if not view.levers:
        kind = "samples" if _is_sampled(view) else "rows"
        share = f"R0 is below 1, so a few cases start no outbreak, in {percent(p)} of the {kind}."
        return [share] if view.varied and p.notnull() else []
    goal = "R0 is below 1" + f" with {CONFIDENCE:.0%} probability or more" * bool(view.varied)
    enough = p >= CONFIDENCE
    if not enough.any():
        best = f" The highest probability is {_place(view, p, p.max())}." if view.varied else ""
        return [f"There is no setting of the levers at which {goal}.{best}"]
    if enough.all():
        return [f"{goal} at every setting of the levers."]
    count = f"{int(enough.sum()):,} of the {enough.size:,} settings"
    return [f"{goal} in {count}. {_frontier(view, enough)}"]


def map_axes(view: View, data: xr.DataArray | xr.Dataset) -> list[str]:
    """The levers, those with most values first."""
    return sorted(view.levers, key=lambda name: -data.sizes[name])


def _frontier(view: View, enough: xr.DataArray) -> str:
    """What the finest lever must be, for a few values of the next."""
    main, *others = map_axes(view, enough)
    fixed = {name: view.cell()[name] for name in others[1:]}
    enough = enough.sel(fixed).sortby(main)
    start = f"With {cell_name(fixed)}, that takes " if fixed else "That takes "
    if not others:
        return f"{start}{main} {_stretch(enough, main)}."
    count = enough.sizes[others[0]]
    picked = np.unique(np.linspace(0, count - 1, _SHOWN_VALUES).round().astype(int))
    rows = [enough.isel({others[0]: k}) for k in picked]
    parts = [f"{_stretch(row, main)} at {others[0]} = {figure(row[others[0]], 4)}" for row in rows]
    return f"{start}{main} {'; '.join(parts)}."


def _stretch(flags: xr.DataArray, name: str) -> str:
    where, values = np.flatnonzero(flags.values), flags[name].values
    if len(where) in (0, len(values)):
        return "of any value tried" if len(where) else "beyond the values tried"
    low, high = figure(values[where[0]], 4), figure(values[where[-1]], 4)
    if where[-1] - where[0] >= len(where):
        return f"of some values from {low} to {high}"
    if where[-1] == len(values) - 1:
        return f"of {low} or more"
    return f"of {high} or less" if where[0] == 0 else f"from {low} to {high}"


def _bistability(view: View) -> list[str]:
    if not view.has("summary") or "p_regime" not in view.group("summary"):
        return []
    p, sentences = view.group("summary")["p_regime"].load(), []
    meanings = {
        "bistable": "R0 < 1 is not enough, because an established disease persists,",
        "oscillating": "The disease keeps cycling and never settles",
        "collapse": "The disease kills off its hosts",
    }
    for regime, meaning in meanings.items():
        if regime not in p["regime"] or not ((share := p.sel(regime=regime)) > 0).any():
            continue
        if view.levers:
            where = {
                k: share[k].values[(share > 0).any([d for d in share.dims if d != k])]
                for k in view.levers
            }
            spans = in_words(
                [f"{k} from {figure(v.min(), 4)} to {figure(v.max(), 4)}" for k, v in where.items()]
            )
            some = "some samples of " * bool(view.varied)
            count = f"{int((share > 0).sum()):,} of the {share.size:,} settings"
            sentences.append(f"{meaning} in {some}{count}, all with {spans}.")
        else:
            sentences.append(f"{meaning} in {percent(share)} of the samples.")
    if "p_R0_below_1" in view.group("summary"):
        cleared = p.sel(regime=["disease_free", "bistable"]).sum("regime")
        if (cleared > view.group("summary")["p_R0_below_1"] + 0.01).any():
            sentences.append(
                "Where R0 is above 1 and the regime is disease-free, an outbreak happens and then "
                "burns out: the model has no endemic state there, as when it has no births."
            )
    if not sentences and (p.sel(regime="disease_free") > 0).any():
        sentences.append("No case here is bistable: where R0 is below 1, the disease dies out.")
    return sentences
