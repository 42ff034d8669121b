"""Figures of an output that is an array, with its strata in their own order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.errors import InputError, suggestion
from sweep.report import style
from sweep.report.sample_figures import bands
from sweep.report.view import At, View

_MOST_ROWS, _MOST_PANELS, _MOST_PARAMETERS = 32, 20, 12
_MOST_NUMBERS = 220  # cells of a heat map that can each show their value
_MEASURES = {
    "S1": "first-order index (S1)",
    "ST": "total index (ST)",
    "prcc": "PRCC",
    "mu_star": "mean absolute effect (mu_star)",
}


def _pick(view: View, output: str | None) -> str:
    arrays = [name for name in view.attrs["outputs"] if view.strata(name)]
    if not arrays or output not in (None, *arrays):
        raise InputError(f"the result has no array {output!r}. {suggestion(str(output), arrays)}")
    return output or arrays[0]


def by_stratum(result: xr.DataTree, output: str | None = None, *, at: At = None) -> Figure:
    """The median and spread of each element. A trajectory gets a panel for each."""
    view = View(result)
    output = _pick(view, output)
    strata, labels = view.strata(output), list(view.elements(output).values())
    is_path, along = view.about(output)["kind"] == "trajectory", " and ".join(strata)
    data = view.of_array("summary_time" if is_path else "summary", output, at)
    title = style.titled(view, f"{view.explained(output)}, by {along}", at)
    median = data["quantiles"].sel(quantile=0.5).values
    measure = "median " * bool(view.varied) + view.label(output)
    if is_path and len(labels) <= _MOST_PANELS:
        return _panels(data, labels, title, view.label(output))
    if is_path:
        return _heat_map(
            median, (along, labels), (style.time_label(data), data["time"].values), title, measure
        )
    if len(strata) == 2 and len(labels) > _MOST_ROWS // 2:
        down, across = strata.items()
        return _heat_map(median.reshape(len(down[1]), -1), down, across, title, measure)
    return _ranges(data["quantiles"], labels, title, view.label(output), along)


def _ranges(
    quantiles: xr.DataArray, labels: list[str], title: str, label: str, along: str
) -> Figure:
    if len(labels) > _MOST_ROWS:
        figure, (ax,) = style.canvas(title, 3.3)
        handles = bands(ax, xr.DataArray(np.arange(len(labels))), quantiles)
        style.name_ticks(ax.xaxis, labels, 8)
        style.label_axes(ax, along, label)
    else:
        figure, (ax,) = style.canvas(title, 1.5 + 0.22 * len(labels))
        rows, ends = (
            style.name_rows(ax, labels),
            quantiles.sel(quantile=[0.05, 0.95, 0.25, 0.75]).values.T,
        )
        wide = ax.hlines(rows, *ends[:2], color=style.SKY, linewidth=2.5, label="middle 90%")
        narrow = ax.hlines(rows, *ends[2:], color=style.BLUE, linewidth=6, label="middle 50%")
        look = {"color": "white", "markeredgecolor": style.INK, "label": "median"}
        dots = ax.plot(quantiles.sel(quantile=0.5), rows, "o", **look)
        handles = [*dots, narrow, wide] if (ends[1] > ends[0]).any() else []
        style.label_axes(ax, label, along)
    if handles:
        style.legend(figure, handles)
    return figure


def _panels(data: xr.Dataset, labels: list[str], title: str, label: str) -> Figure:
    columns = min(len(labels), 3 if len(labels) < 10 else 4)
    rows = -(-len(labels) // columns)
    figure, axes = style.canvas(title, 1.4 + 1.35 * rows, rows, columns, sharex=True, sharey=True)
    keys: list[Any] = []
    for k, ax in enumerate(axes):
        if k < len(labels):
            keys = bands(ax, data["time"], data["quantiles"].isel(output=k)) or keys
            ax.set_title(style.plain(labels[k], 18, 1), fontsize=9.5, pad=3)
        else:
            ax.remove()
        if k >= len(labels) - columns and k < len(labels):
            ax.tick_params(labelbottom=True)
            ax.set_xlabel(style.plain(style.time_label(data), 20), fontsize=9.5)
    figure.supylabel(style.plain(label, 20 * rows), fontsize=9.5)
    if keys:
        style.legend(figure, keys)
    return figure


def drivers_by_stratum(result: xr.DataTree, output: str | None = None, *, at: At = None) -> Figure:
    """Total indices of each element; PRCC or mu_star where the design is not Sobol's."""
    view = View(result)
    output = _pick(view, output)
    if not (index := view.index_of(output)):
        raise InputError(
            f"{output} has no indices to show by stratum. For a trajectory, use over_time."
        )
    values, along = view.of_array(index[0], output, at)[index[1]], " and ".join(view.strata(output))
    order = np.argsort(-abs(values).fillna(0).max("output").values, kind="stable")
    top = values.isel(parameter=order[:_MOST_PARAMETERS])
    suffix = f" (the top {_MOST_PARAMETERS} of {len(order)})" * (len(order) > _MOST_PARAMETERS)
    title = style.titled(view, f"What drives {output}, by {along}{suffix}", at)
    scales: dict[str, Any] = {
        "ST": {"vmin": 0},
        "S1": {"vmin": 0},
        "prcc": {"cmap": "RdBu_r", "vmin": -1, "vmax": 1},
    }
    down, across = (
        (along, list(view.elements(output).values())),
        ("", list(top["parameter"].values)),
    )
    return _heat_map(
        top.values, down, across, title, _MEASURES[index[1]], "{:.2f}", **scales.get(index[1], {})
    )


def lever_by_stratum(result: xr.DataTree, output: str, lever: str) -> Figure:
    """The mean of each element along one lever."""
    view = View(result)
    held = {name: value for name, value in view.cell().items() if name != lever}
    means = (
        view.group("summary")["mean"]
        .sel(held)
        .sel(output=list(view.elements(output)))
        .sortby(lever)
    )
    along, measure = (
        " and ".join(view.strata(output)),
        "mean " * bool(view.varied) + view.label(output),
    )
    title = f"{output} by {along}, over {lever}{style.where(held)}"
    across = view.label(lever), [f"{value:.3g}" for value in means[lever].values]
    return _heat_map(
        means.values.T, (along, list(view.elements(output).values())), across, title, measure
    )


def _heat_map(
    values: np.ndarray,
    down: tuple[str, Sequence[str]],
    across: tuple[str, Any],
    title: str,
    measure: str,
    form: str = "{:.3g}",
    **scale: Any,
) -> Figure:
    """`across` holds labels, or an array of times."""
    figure, (ax,) = style.canvas(title, 2.0 + 0.22 * min(len(values), _MOST_ROWS))
    is_time = isinstance(across[1], np.ndarray)
    x, look = across[1] if is_time else np.arange(values.shape[1]), {"cmap": "Blues"} | scale
    mesh = ax.pcolormesh(
        x, np.arange(len(values)), values, shading="nearest", rasterized=True, **look
    )
    ax.invert_yaxis()
    style.name_ticks(ax.yaxis, down[1], _MOST_ROWS)
    if not is_time:
        style.name_ticks(ax.xaxis, across[1], 16)
        if len(ax.get_xticks()) * max(map(len, across[1])) > 50:
            ax.set_xticks(ax.get_xticks(), ax.get_xticklabels(), rotation=40, ha="right")
    if (
        values.size <= _MOST_NUMBERS
        and values.shape[1] <= _MOST_PARAMETERS
        and len(values) <= _MOST_ROWS
        and not is_time
    ):
        for (i, j), value in np.ndenumerate(values):
            is_dark = np.mean(mesh.to_rgba(value)[:3]) < 0.5 and np.isfinite(value)
            text = form.format(value).replace("-0.00", "0.00") if np.isfinite(value) else "n/a"
            ax.text(
                j,
                i,
                text,
                ha="center",
                va="center",
                fontsize=8,
                color="white" if is_dark else style.INK,
            )
    style.label_axes(ax, across[0], down[0])
    figure.colorbar(mesh, ax=ax, aspect=28).set_label(style.plain(measure, 40), fontsize=9.5)
    return figure
