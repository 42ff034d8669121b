"""The files that -o names."""

import sys
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.store.export import replacing

PICTURES = (".png", ".svg", ".pdf")


def target(name: str | None, suffixes: tuple[str, ...]) -> Path | None:
    if name and Path(name).suffix.lower() not in suffixes:
        raise InputError(f"{name}: end the name in one of {', '.join(suffixes)}")
    return Path(name) if name else None


def save(drawn: Any, path: Path) -> None:
    with replacing(path) as draft:
        drawn.savefig(draft, dpi=150)
    print(f"Wrote {path}", file=sys.stderr)
