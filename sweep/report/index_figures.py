"""Figures of sensitivity indices."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep.errors import InputError
from sweep.report import style
from sweep.report.view import At, View, by_size

_MOST_ROWS = 30


def _top(data: xr.Dataset, key: str, title: str) -> tuple[xr.Dataset, str]:
    count = data.sizes["parameter"]
    suffix = f" (the top {_MOST_ROWS} of {count})" if count > _MOST_ROWS else ""
    return by_size(data, key).isel(parameter=slice(_MOST_ROWS)), title + suffix


def _bars(ax: Any, rows: np.ndarray, data: xr.Dataset, key: str, **look: Any) -> Any:
    value = data[key].values
    errors = np.abs([value - data[f"{key}_low"].values, data[f"{key}_high"].values - value])
    whiskers = {"ecolor": style.INK, "elinewidth": 0.9, "capsize": 2}
    return ax.barh(
        rows, np.nan_to_num(value), xerr=np.nan_to_num(errors), error_kw=whiskers, **look
    )


def sobol(result: xr.DataTree, output: str | None = None, *, at: At = None) -> Figure:
    """First-order and total indices with their intervals, largest first."""
    view = View(result)
    output = view.pick("sobol", output)
    data, title = _top(view.one("sobol", output, at), "ST", f"What drives {output}")
    figure, (ax,) = style.canvas(
        style.titled(view, title, at), 1.5 + 0.33 * data.sizes["parameter"]
    )
    rows = style.name_rows(ax, data["parameter"].values)
    total = _bars(
        ax,
        rows - 0.2,
        data,
        "ST",
        height=0.38,
        color=style.BLUE,
        label="with its interactions (ST)",
    )
    alone = _bars(ax, rows + 0.2, data, "S1", height=0.38, color=style.ORANGE, label="alone (S1)")
    ax.axvline(0, color=style.INK, linewidth=0.8)
    style.label_axes(ax, f"share of the variance, with {view.confidence} intervals")
    style.legend(figure, [total, alone], 2)
    if data["ST"].isnull().all():
        style.note_empty(ax)
    return figure


def given_data(result: xr.DataTree, output: str | None = None, *, at: At = None) -> Figure:
    """First-order indices from the rows at hand, with their intervals, largest first."""
    view = View(result)
    output = view.pick("given_data", output)
    data, title = _top(view.one("given_data", output, at), "S1", f"What drives {output}")
    figure, (ax,) = style.canvas(
        style.titled(view, title, at), 1.3 + 0.25 * data.sizes["parameter"]
    )
    _bars(ax, style.name_rows(ax, data["parameter"].values), data, "S1", color=style.ORANGE)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    style.label_axes(ax, f"share of the variance explained (S1), with {view.confidence} intervals")
    if data["S1"].isnull().all():
        style.note_empty(ax)
    return figure


def interactions(result: xr.DataTree, output: str | None = None, *, at: At = None) -> Figure:
    """The ten largest second-order indices."""
    view = View(result)
    output = view.pick("sobol", output)
    data = view.one("sobol", output, at)
    if "S2" not in data or data.sizes["parameter"] < 2:
        raise InputError("this result has no second-order indices; set second_order = true")
    i, j = np.triu_indices(data.sizes["parameter"], 1)
    order = np.argsort(-np.nan_to_num(data["S2"].values[i, j]), kind="stable")[:10]
    pairs = data.isel(
        parameter=xr.Variable("pair", i[order]), parameter_2=xr.Variable("pair", j[order])
    )
    names = zip(pairs["parameter"].values, pairs["parameter_2"].values, strict=True)
    title = style.titled(view, f"Pairs that act together on {output}", at)
    figure, (ax,) = style.canvas(title, 1.3 + 0.28 * len(order))
    _bars(ax, style.name_rows(ax, [f"{a} × {b}" for a, b in names]), pairs, "S2", color=style.BLUE)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    style.label_axes(ax, f"share of the variance (S2), with {view.confidence} intervals")
    return figure


def prcc(result: xr.DataTree, output: str | None = None, *, at: At = None) -> Figure:
    """A tornado of partial rank correlations. Hatching marks what is not monotone."""
    view = View(result)
    output = view.pick("prcc", output)
    data, title = _top(view.one("prcc", output, at), "prcc", f"What raises and lowers {output}")
    figure, (ax,) = style.canvas(
        style.titled(view, title, at), 1.5 + 0.25 * data.sizes["parameter"]
    )
    colours = np.where(data["prcc"] > 0, style.RED, style.SKY)
    bars = _bars(ax, style.name_rows(ax, data["parameter"].values), data, "prcc", color=colours)
    for bar, monotone in zip(bars, data["monotone"].values, strict=True):
        bar.set_hatch("" if monotone else "////")
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.set_xlim(-1.02, 1.02)
    style.label_axes(ax, f"partial rank correlation (PRCC), with {view.confidence} intervals")
    keys = [Patch(color=style.SKY, label="lowers it"), Patch(color=style.RED, label="raises it")]
    if not data["monotone"].all():
        keys.append(
            Patch(facecolor="white", hatch="////", edgecolor=style.INK, label="not monotone")
        )
    style.legend(figure, keys)
    if data["prcc"].isnull().all():
        style.note_empty(ax)
    return figure


def morris(result: xr.DataTree, output: str | None = None, *, at: At = None) -> Figure:
    """The size and the spread of the elementary effects."""
    view = View(result)
    output = view.pick("morris", output)
    data, title = _top(view.one("morris", output, at), "mu_star", f"Screening for {output}")
    figure, (ax,) = style.canvas(
        style.titled(view, title, at), 1.5 + 0.33 * data.sizes["parameter"]
    )
    rows = style.name_rows(ax, data["parameter"].values)
    size = ax.barh(
        rows - 0.2, data["mu_star"].fillna(0), 0.38, color=style.BLUE, label="size (mu_star)"
    )
    spread = ax.barh(
        rows + 0.2, data["sigma"].fillna(0), 0.38, color=style.ORANGE, label="spread (sigma)"
    )
    style.label_axes(ax, f"change in {view.label(output)} over a parameter's range")
    style.legend(figure, [size, spread], 2)
    return figure


def _lines(data: xr.Dataset, key: str, along: str, title: str) -> tuple[Figure, Any]:
    size = abs(data[key]).fillna(0)
    order = np.argsort(
        -(size.mean(along) if along == "time" else size.isel({along: -1})).values, kind="stable"
    )
    suffix = f" (the top {len(style.LINES)})" if len(order) > len(style.LINES) else ""
    figure, (ax,) = style.canvas(title + suffix, 3.5)
    handles = []
    for k, (colour, dash) in zip(order, style.LINES, strict=False):
        one, marker = data.isel(parameter=k), "o" if data.sizes[along] < 12 else None
        ax.fill_between(
            one[along], one[f"{key}_low"], one[f"{key}_high"], color=colour, alpha=0.15, linewidth=0
        )
        handles += ax.plot(
            one[along],
            one[key],
            color=colour,
            linestyle=dash,
            marker=marker,
            markersize=3,
            label=f" {one['parameter'].item()}",
        )
    style.legend(figure, handles, 6 if max(len(h.get_label()) for h in handles) < 9 else 3)
    if data[key].isnull().all():
        style.note_empty(ax)
    return figure, ax


def convergence(result: xr.DataTree, output: str | None = None, *, at: At = None) -> Figure:
    """Total indices from the first n/2, n/4, ... base points."""
    view = View(result)
    output = view.pick("convergence", output)
    data = view.one("convergence", output, at)
    title = style.titled(view, f"Were there enough samples for {output}?", at)
    figure, ax = _lines(data, "ST", "base_points", title)
    ax.set_xscale("log", base=2)
    ax.set_xticks(data["base_points"], [f"{n:,}" for n in data["base_points"].values])
    ax.minorticks_off()
    ax.set_ylim(max(ax.get_ylim()[0], -0.1), min(ax.get_ylim()[1], 1.3))
    style.label_axes(ax, "base points used", f"total index (ST), with {view.confidence} band")
    return figure


def over_time(result: xr.DataTree, output: str | None = None, *, at: At = None) -> Figure:
    """Total indices of a trajectory over time; PRCC where the design is not Sobol's."""
    view = View(result)
    group, key = ("sobol_time", "ST") if view.has("sobol_time") else ("prcc_time", "prcc")
    output = view.pick(group, output)
    data = view.one(group, output, at)
    figure, ax = _lines(
        data, key, "time", style.titled(view, f"What drives {output}, and when", at)
    )
    style.label_axes(
        ax,
        style.time_label(data),
        f"{'total index (ST)' if key == 'ST' else 'PRCC'}, with {view.confidence} band",
    )
    return figure
