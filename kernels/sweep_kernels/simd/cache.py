"""Generated modules on disk, so that a second run compiles nothing.

Numba's cache ignores changes in other files and takes no lock. So each module is named by a
hash of all that its machine code depends on, written once, and first compiled under a lock.
"""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from filelock import FileLock
from platformdirs import user_cache_dir

from sweep_kernels.simd.options import CPU_FEATURES, CPU_NAME, WIDTH

_lock = threading.RLock()


@cache
def cache_folder() -> Path:
    """The user's own cache folder or, where that cannot be used, one that lasts for this run."""
    folder = Path(os.environ.get("SWEEP_CACHE_DIR") or user_cache_dir("episweep")).absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        # What is in the folder gets executed, so it must not be someone else's.
        if not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid():
            return folder
    except OSError:
        pass
    print(
        f"note: cannot use {folder} as a cache, so every run compiles anew; "
        "set SWEEP_CACHE_DIR to a folder of your own",
        file=sys.stderr,
    )
    folder = Path(tempfile.mkdtemp(prefix="episweep-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def _environment() -> bytes:
    versions = (sys.version, numba.__version__, llvmlite.__version__)
    cpu = (CPU_NAME, CPU_FEATURES, WIDTH)
    digest = hashlib.sha256(repr((versions, cpu)).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def _path_for(label: str, source: str) -> Path:
    digest = hashlib.sha256(_environment() + source.encode()).hexdigest()[:24]
    return cache_folder() / f"sweep_{label}_{digest}.py"


@contextmanager
def _exclusive(path: Path) -> Iterator[None]:
    with _lock, FileLock(path.with_suffix(".lock")):
        yield


def load_module(label: str, source: str) -> ModuleType:
    path = _path_for(label, source)
    with _exclusive(path):
        if path.stem not in sys.modules:
            if not path.exists() or path.read_bytes() != source.encode():
                draft = path.with_suffix(".tmp")
                draft.write_bytes(source.encode())
                draft.replace(path)
            spec = importlib.util.spec_from_file_location(path.stem, path)
            assert spec and spec.loader
            module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[path.stem]
                raise
        return sys.modules[path.stem]


_ENTRY = """\
from numba import njit

import {module} as source
from sweep_kernels.simd.options import OPTIONS

target = source.{expression}


@njit(cache=True, nogil=True, **OPTIONS)
def entry({arguments}):
    return target({arguments})
"""


def _in_c_order(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_in_c_order, value))
    return not isinstance(value, np.ndarray) or value.flags.c_contiguous


class Entry:
    """A kernel that Python can call. It is always given arguments of the same types."""

    def __init__(self, module: str, expression: str) -> None:
        self._module, self._expression = module, expression
        self._compiled: Any = None

    def __call__(self, *args: Any) -> Any:
        assert _in_c_order(args), "the compiled code would misread an array in another order"
        if self._compiled is None:
            names = ", ".join(f"a{k}" for k in range(len(args)))
            source = _ENTRY.format(
                module=self._module, expression=self._expression, arguments=names
            )
            dispatcher = load_module("solver", source).entry
            with _exclusive(_path_for("solver", source)):
                # The raw entry point skips working out the types at every call.
                self._compiled = dispatcher.compile(tuple(map(numba.typeof, args)))
        return self._compiled(*args)
