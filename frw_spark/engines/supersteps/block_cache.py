"""A block's kept values, as files on an executor. They are a cache: Spark holds their sources."""

import os
import pickle
import shutil
import socket
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

ALIGNMENT = 64


def encoded(value: Any) -> list[Any]:
    """Buffers to write end to end: a count, the sizes, a pickle, and its arrays as they are."""
    arrays: list[pickle.PickleBuffer] = []
    parts = [memoryview(pickle.dumps(value, 5, buffer_callback=arrays.append))]
    parts += [array.raw() for array in arrays]
    head = np.array([len(parts), *map(len, parts)], np.int64).tobytes()
    return [each for part in (head, *parts) for each in (part, bytes(-len(part) % ALIGNMENT))]


def decoded(data: np.ndarray) -> Any:
    """From bytes in an `aligned_bytes`, which the value's arrays then point into."""
    (count,) = data[:8].view(np.int64)
    parts, end = [], 8 * (count + 1)
    for size in data[8:end].view(np.int64).tolist():
        start = end + -end % ALIGNMENT
        end = start + size
        parts.append(data[start:end].data)
    return pickle.loads(parts[0], buffers=parts[1:])


def aligned_bytes(size: int) -> np.ndarray:
    """Memory that starts on a cache line."""
    spare = np.empty(size + ALIGNMENT, np.uint8)
    skip = -spare.ctypes.data % ALIGNMENT
    return spare[skip : skip + size]


class BlockCache:
    """The files of one block. A name is `ROUND-VALUE`, and a file never changes."""

    def __init__(self, token: str, block: int) -> None:
        folders = _folders(token)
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
        return decoded(data)

    def write(self, name: str, buffers: list[Any]) -> None:
        """Whole or not at all, so that two attempts at one task can run side by side."""
        descriptor, draft = tempfile.mkstemp(prefix=f"{name}.", dir=self.folder)
        with open(descriptor, "wb") as file:
            file.writelines(buffers)
        os.replace(draft, self.folder / name)

    def keep_only(self, names: Collection[str], before: int) -> None:
        """Delete the other files of earlier rounds. A late attempt must spare those of later."""
        for name in os.listdir(self.folder):
            if name not in names and int(name.partition("-")[0]) < before:
                (self.folder / name).unlink(missing_ok=True)


def site(token: str) -> str:
    """Names this executor's shelves."""
    return f"{socket.gethostname()}:{_folders(token)[0]}"


def clear(token: str) -> None:
    """Delete this executor's shelves."""
    for folder in _folders(token):
        shutil.rmtree(folder, ignore_errors=True)


def _folders(token: str) -> list[Path]:
    """Inside the executor's own scratch folders, which Spark deletes when it ends."""
    scratch = os.environ.get("SPARK_LOCAL_DIRS") or tempfile.gettempdir()
    return [Path(folder) / f"frw-{token}" for folder in scratch.split(",")]
