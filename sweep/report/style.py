"""What all figures share. No global Matplotlib state is touched."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sweep.report.view import At, View, cell_name

# Okabe and Ito's colours, which stay apart for colour-blind readers; lines also differ in dash.
BLUE, ORANGE, SKY, GREEN, RED, PURPLE = (
    "#0072B2",
    "#E69F00",
    "#56B4E9",
    "#009E73",
    "#D55E00",
    "#CC79A7",
)
INK, GREY = "#1a1a1a", "#777777"
LINES = list(
    zip(
        [BLUE, ORANGE, GREEN, RED, PURPLE, INK],
        ["-", "--", "-.", ":", (0, (5, 1)), (0, (1, 3))],
        strict=True,
    )
)
WIDTH = 7.2


def plain(text: str, width: int = 80, lines: int = 3) -> str:
    """Users' text, wrapped, and kept from being read as mathematics."""
    filled = (
        textwrap.fill(t, width, max_lines=lines, placeholder="…")
        for t in text.split("\n", lines - 1)
    )
    return "\n".join(filled).replace("$", r"\$")


def canvas(
    title: str, height: float, rows: int = 1, columns: int = 1, **shared: Any
) -> tuple[Figure, Any]:
    """The figure, and a flat array of its axes."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    figure.suptitle(plain(title, 78), x=0.01, ha="left", fontsize=11, fontweight="bold")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
        ax.locator_params(nbins=4 if columns > 1 else 7)
        ax.set_axisbelow(True)
    return figure, axes


def panels(title: str, count: int, height: float, **shared: Any) -> tuple[Figure, Any]:
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure, axes = canvas(title, 0.9 + height * rows, rows, columns, **shared)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def titled(view: View, text: str, at: At) -> str:
    return text + where(view.cell(at))


def where(cell: Mapping[str, float]) -> str:
    """A second line for a title."""
    return f"\nat {cell_name(cell)}" if cell else ""


def legend(figure: Figure, handles: list[Any], columns: int = 3) -> None:
    names = [plain(handle.get_label(), 100 // columns) for handle in handles]
    figure.legend(
        handles, names, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )


def name_rows(ax: Any, names: Any) -> np.ndarray:
    """One row per name, top to bottom."""
    rows = np.arange(len(names))
    ax.set_yticks(rows, [plain(str(name), 40, 1) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.grid(axis="x", color="#e4e4e4")
    return rows


def name_ticks(axis: Any, names: Sequence[str], most: int) -> None:
    """At 0, 1, ...; every so many, if there are more than fit."""
    places = range(0, len(names), -(-len(names) // most))
    axis.set_ticks(places, [plain(str(names[k]), 24, 1) for k in places])


def label_axes(ax: Any, x: str, y: str = "", width: int = 70) -> None:
    ax.set_xlabel(plain(x, width), fontsize=9.5)
    ax.set_ylabel(plain(y, 32), fontsize=9.5)


def note_empty(ax: Any, reason: str = "No values: the output is constant, or failed") -> None:
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", color=GREY)


def time_label(data: Any) -> str:
    unit = data["time"].attrs.get("units")
    return f"time ({unit})" if unit else "time"


def spans_decades(values: np.ndarray) -> bool:
    """Whether a logarithmic axis would show these better."""
    if not len(values) or values.min() <= 0:
        return False
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
    return bool(high > 200 * low and high > 8 * middle)
