"""The report: one HTML page that needs nothing else."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from sweep.errors import listed
from sweep.model.binding import read_overrides
from sweep.model.definition import Definition
from sweep.model.model_file import read_definition
from sweep.reading.section import Section
from sweep.reading.toml import Source
from sweep.report import index_figures, sample_figures, strata_figures
from sweep.report.findings import findings, map_axes
from sweep.report.lever_figures import lever_map
from sweep.report.tables import MOST_ROWS, Table, index_tables, row_table
from sweep.report.view import View, figure

_LONGEST_LIST = 160  # characters
_DESIGNS = {
    "sobol": "a Sobol design",
    "lhs": "a Latin hypercube",
    "morris": "Morris screening",
    "table": "the rows of a table",
    "grid": "a grid",
}


def render(tree: xr.DataTree) -> str:
    view = View(tree)
    stored = view.attrs.get("series", {})
    data = tuple((name, (tuple(s["times"]), tuple(s["values"]))) for name, s in stored.items())
    arrays = tuple((key, tuple(values)) for key, values in view.attrs.get("arrays", {}).items())
    model = read_definition(
        Source("the stored model", view.attrs["model"], data=data, arrays=arrays)
    )
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.jinja").render(
        attrs=view.attrs,
        model=model,
        listed=listed,
        confidence=view.confidence,
        samples=f"{view.group('samples')['status'].size:,}",
        design=_DESIGNS[view.attrs["method"]],
        findings=findings(view),
        rows=row_table(view),
        maps=_maps(view),
        sections=[_section(view, output) for output in view.attrs["outputs"] if output != "regime"],
        convergence=[
            _picture(index_figures.convergence, view, o)
            for o in _plain_outputs(view, "convergence")
        ],
        inputs=_inputs(view, model),
        command=_command(view),
    )


def _plain_outputs(view: View, group: str) -> list[str]:
    return [name for name in view.whole_outputs(group) if not view.strata(name)]


def _picture(draw: Callable[..., Figure], view: View, output: str) -> dict[str, str]:
    """An <img> with the SVG inside it, where no script can run and nothing can be fetched."""
    drawn, buffer = draw(view.tree, output), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return {"source": f"data:image/svg+xml;base64,{data}", "description": drawn.get_suptitle()}


def _maps(view: View) -> list[dict[str, str]]:
    if not view.levers or not view.has("summary"):
        return []
    summary = view.group("summary")
    names = ["p_R0_below_1"] * ("p_R0_below_1" in summary and bool(view.varied))
    names += ["regime"] * ("p_regime" in summary) + _plain_outputs(view, "summary")
    # A map shows three levers, so each beyond the second takes a turn as the third.
    extra = map_axes(view, summary)[2:]
    holds = [{k: view.cell()[k] for k in extra if k != shown} for shown in extra] or [{}]
    return [_picture(partial(lever_map, at=at), view, name) for name in names for at in holds]


def _array_section(view: View, output: str) -> dict[str, Any]:
    has_summary = output in view.whole_outputs("summary")
    draws: list[Callable[..., Figure]] = []
    if has_summary or output in view.whole_outputs("summary_time"):
        draws.append(strata_figures.by_stratum)
    if view.index_of(output):
        draws.append(strata_figures.drivers_by_stratum)
    draws += [partial(strata_figures.lever_by_stratum, lever=k) for k in view.levers if has_summary]
    pictures = [_picture(draw, view, output) for draw in draws]
    return {
        "heading": view.explained(output),
        "tables": index_tables(view, output),
        "pictures": pictures,
    }


def _section(view: View, output: str) -> dict[str, Any]:
    if view.strata(output):
        return _array_section(view, output)
    few_rows = view.attrs["method"] == "table" and view.attrs["n"] <= MOST_ROWS
    has_pairs = (
        view.has("sobol", output)
        and "S2" in view.group("sobol")
        and view.group("sobol").sizes["parameter"] > 1
    )
    several, (ranked_by, _) = len(view.varied) > 1, view.index_of(output) or ("", "")
    wanted = {
        index_figures.sobol: ranked_by == "sobol",
        index_figures.given_data: ranked_by == "given_data",
        index_figures.interactions: has_pairs and ranked_by == "sobol",
        index_figures.prcc: view.has("prcc", output) and (several or not few_rows),
        index_figures.morris: view.has("morris", output),
        sample_figures.rows: view.has("summary", output) and few_rows,
        sample_figures.distribution: view.has("summary", output)
        and bool(view.varied)
        and not few_rows,
        sample_figures.drivers: view.has("prcc", output) and (several or not few_rows),
        sample_figures.trajectory: view.has("summary_time", output),
        index_figures.over_time: view.has("prcc_time", output),
    }
    return {
        "heading": view.explained(output),
        "tables": index_tables(view, output) if several or not few_rows else [],
        "pictures": [_picture(draw, view, output) for draw, shown in wanted.items() if shown],
    }


def _inputs(view: View, model: Definition) -> Table:
    overrides = read_overrides(model, Section(view.attrs["set"], "the stored study"))
    entries = {name: model.parameter(name, "") for name in (*view.levers, *view.varied)}
    changed, rows = {*entries, *overrides}, []
    entries |= {
        k: e
        for k, e in model.written["parameters"].items()
        if k in model.parameters or not changed.issuperset(model.elements(k, ""))
    }
    entries |= {entry.key: entry for entry in overrides.values()}
    for name, entry in entries.items():
        about, is_set = view.about(name), name in view.attrs["set"]
        value, source = entry.text, "set for this study" if is_set else entry.source
        if "[" in name and len(value) > _LONGEST_LIST:
            value = f"{value[:_LONGEST_LIST].rpartition(',')[0]}, ... (see the model file)"
        if name in view.levers:
            values = view.group("samples")[name].values
            span = (
                f"{len(values)} values from {figure(values.min(), 6)} to {figure(values.max(), 6)}"
            )
            value, source = f"lever: {span}", ""
        elif name in view.varied:
            value, source = (
                about.get("distribution", "from the table"),
                about.get("source", "") or "not stated" * ("distribution" in about),
            )
        rows.append(
            [
                name,
                entry.about,
                value.removesuffix(".0"),
                entry.unit if entry.unit != "1" else "",
                source,
            ]
        )
    headings = ("parameter", "meaning", "value or range", "unit", "source")
    columns = {heading: [row[k] for row in rows] for k, heading in enumerate(headings)}
    return Table("Parameters", {heading: cells for heading, cells in columns.items() if any(cells)})


def _command(view: View) -> str:
    """With whatever the command line changed, which the study's text does not show."""
    attrs, words = view.attrs, ["sweep run study.toml"]
    if attrs["method"] in ("sobol", "lhs", "morris"):
        words.append(f"--n {attrs['n']} --seed {attrs['seed']}")
    elif attrs["seed"]:
        words.append(f"--seed {attrs['seed']}")
    # An expression holds no quote, $ or backtick, so double quotes keep it text in any shell.
    words += [f'--set "{name}={" ".join(text.split())}"' for name, text in attrs["set"].items()]
    return " ".join(words)
