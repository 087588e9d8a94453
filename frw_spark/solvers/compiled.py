"""Compile kernels once per machine, wherever the package is installed."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with Numba, in strict IEEE arithmetic, and cache the machine code if possible."""
    for _ in range(2):
        try:
            return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
        except RuntimeError:
            # Neither the package's folder nor the home folder is writable.
            numba.config.CACHE_DIR = _private_folder()  # type: ignore[attr-defined]
    return cast(Function, numba.njit(error_model="numpy")(function))


def _private_folder() -> str:
    """A temporary folder that no other user can write, since cached code gets executed."""
    folder = Path(tempfile.gettempdir()) / f"frw-spark-kernels-{os.getuid()}"
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return ""
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else ""
