"""The built-in models and bundled studies, found by name."""

import os
from importlib.resources import files
from pathlib import Path

from sweep.errors import InputError, suggestion


def models() -> dict[str, Path]:
    return {p.stem: p for p in sorted((Path(__file__).parent / "model/builtin").glob("*.toml"))}


def studies() -> dict[str, Path]:
    folder = Path(str(files("sweep.bundled_studies")))
    return {p.parent.name: p for p in sorted(folder.glob("*/study.toml"))}


def locate(kind: str, name: object, folder: Path = Path()) -> Path:
    """The file for a bundled name, or for a path relative to `folder`."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a {kind} is given by name, path or dict, not as {type(name).__name__}")
    bundled = models() if kind == "model" else studies()
    if isinstance(name, str) and name in bundled:
        return bundled[name]
    path = folder / os.path.expanduser(name)
    if os.path.isfile(path):
        return path
    if os.path.isfile(inside := path / f"{kind}.toml"):
        return inside
    nearby = [p.name for p in path.parent.glob("*.toml*")] if os.path.isdir(path.parent) else []
    raise InputError(
        f"no {kind} {str(name)!r}: it is not bundled, and there is no file {str(path)!r}. "
        + suggestion(path.name, [*nearby, *bundled])
    )
