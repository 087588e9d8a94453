"""A block's state between supersteps, as files on an executor. Spark can rebuild any of them."""

import os
import shutil
import socket
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

from frw_spark.engines.serialise import aligned_bytes, pickled, unpickled


class BlockCache:
    """The files of one block. Each is named `SUPERSTEP-VALUE`, and never changes."""

    def __init__(self, runner_id: str, block: int) -> None:
        folders = _folders(runner_id)
        top = folders[block % len(folders)]
        top.mkdir(mode=0o700, exist_ok=True)
        self.folder = top / str(block)
        self.folder.mkdir(exist_ok=True)

    def has(self, name: str) -> bool:
        return (self.folder / name).exists()

    def read(self, name: str) -> Any:
        with (self.folder / name).open("rb") as file:
            data = aligned_bytes(os.fstat(file.fileno()).st_size)
            file.readinto(data.data)
        return unpickled(data)

    def write(self, name: str, value: Any) -> None:
        """Write atomically, so that two attempts at one task can run side by side."""
        descriptor, draft = tempfile.mkstemp(prefix=f"{name}.", dir=self.folder)
        with open(descriptor, "wb") as file:
            file.writelines(pickled(value))
        os.replace(draft, self.folder / name)

    def keep_only(self, names: Collection[str], before: int) -> None:
        """Delete the other files of earlier supersteps. A straggler must leave later ones alone."""
        for name in os.listdir(self.folder):
            if name not in names and int(name.partition("-")[0]) < before:
                (self.folder / name).unlink(missing_ok=True)


def location(runner_id: str) -> str:
    """A name for the place where this executor has its caches."""
    return f"{socket.gethostname()}:{_folders(runner_id)[0]}"


def clear(runner_id: str) -> None:
    for folder in _folders(runner_id):
        shutil.rmtree(folder, ignore_errors=True)


def _folders(runner_id: str) -> list[Path]:
    """The caches lie in the executor's scratch folders, which Spark deletes when it ends."""
    scratch = os.environ.get("SPARK_LOCAL_DIRS") or tempfile.gettempdir()
    return [Path(folder) / f"frw-{runner_id}" for folder in scratch.split(",")]
