"""run, status, report and export. Each imports only what it needs."""

import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.cli import terminal
from sweep.errors import InputError, RunError, SweepWarning

if TYPE_CHECKING:
    import xarray as xr


def run_command(given: Namespace) -> None:
    import xarray as xr

    from sweep.execution.run import Options, execute
    from sweep.store.result import open_result
    from sweep.study.study import load_study

    flags = ("workers", "scheduler", "shard", "overwrite", "chunk_size", "max_size")
    options = Options(progress=True, **{flag: getattr(given, flag) for flag in flags})
    study = load_study(given.study, given.n, given.seed, terminal.assignments(given.set))
    out = Path(given.out or f"{study.name}.zarr")
    store, groups = execute(study, out, options)
    if given.shard:
        print(f"Shard {given.shard} is stored in {out}. When all are, run again without --shard.")
        return
    tree = open_result(out) if study.design.method == "table" else xr.DataTree.from_dict(groups)
    tree.attrs = store.attrs
    _print_result(tree)
    total = study.cells * store.attrs["n"] * study.design.block
    print(f"\n{total:,} samples, {store.attrs['failed']:,} failed, stored in {out}")
    if store.attrs.get("precision_reached"):
        print(f"Precision {store.attrs['precision']:g} was reached at n = {store.attrs['n']:,}.")
    sys.stdout.flush()
    for message in store.attrs["warnings"]:
        warnings.warn(message, SweepWarning, stacklevel=1)
    if store.attrs["failed"] == total and not any(
        d["n_used"].any() for d in groups.values() if "n_used" in d
    ):
        raise RunError("every sample failed, for the reasons above")


def _print_result(tree: "xr.DataTree") -> None:
    from sweep.report.findings import findings
    from sweep.report.tables import index_tables, row_table
    from sweep.report.view import View

    view = View(tree)
    terminal.paragraph(view.attrs["title"])
    for sentence in findings(view):
        print()
        terminal.paragraph(sentence)
    if rows := row_table(view):
        terminal.table(*rows)
    for output in view.attrs["outputs"] if not rows or len(view.varied) > 1 else ():
        for table in index_tables(view, output):
            terminal.table(*table)


def status_command(given: Namespace) -> None:
    from sweep.model.variables import failure_lines
    from sweep.store.store import Store
    from sweep_kernels.status import Status

    store = Store(given.store)
    found = store.progress()
    complete = store.is_complete(found)
    if given.json:
        causes = {Status(k).name.lower(): n for k, n in found.by_status.items() if k != Status.OK}
        counts = {"done": found.done, "total": found.total, "failed": found.failed}
        terminal.print_json({**counts, "complete": complete, "failures": causes})
        return
    terminal.paragraph(store.attrs["title"])
    print(f"{found.done:,} of {found.total:,} samples done, {found.failed:,} failed")
    for line in failure_lines(found.by_status):
        terminal.paragraph(line)
    print("Complete." if complete else "Not complete: `sweep run`, without --shard, finishes it.")


def report_command(given: Namespace) -> None:
    from sweep.report.page import render
    from sweep.store.export import replacing
    from sweep.store.result import open_checked

    tree, folder = open_checked(given.store), Path(given.store).resolve()
    out = Path(given.out or folder.with_name(f"{folder.name.removesuffix('.zarr')}.html"))
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: end the report's name in .html")
    with replacing(out) as draft:
        draft.write_text(render(tree), encoding="utf-8")
    print(f"Wrote {out}")


def export_command(given: Namespace) -> None:
    from sweep.store.export import export

    export(Path(given.store), Path(given.file))
    print(f"Wrote {given.file}")
