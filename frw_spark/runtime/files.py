"""Files on any filesystem that Hadoop knows."""

import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyspark.sql import SparkSession

from frw_spark.runtime.run import jvm_of


@dataclass(frozen=True)
class Entry:
    """One file or folder of a listing."""

    location: "Location"
    is_folder: bool
    size: int
    modified: float


class Location:
    """An absolute path. Its text is never a pattern, except to `matches`."""

    def __init__(self, spark: SparkSession, text: str) -> None:
        self.spark = spark
        self._jvm = jvm_of(spark)
        self._hadoop = spark._jsparkSession.sessionState().newHadoopConf()
        self._class = self._jvm.org.apache.hadoop.fs.Path
        path = self._class(text)
        self._system = path.getFileSystem(self._hadoop)
        self._path = self._system.makeQualified(path)
        self._text: str = self._path.toString()
        self.is_local = self._text.startswith("file:")
        if self.is_local and "getRawFileSystem" in dir(self._system):
            # The plain local filesystem hides checksum files from listings, and writes more.
            self._system = self._system.getRawFileSystem()

    def _at(self, path: Any) -> "Location":
        other = object.__new__(Location)
        other.__dict__.update(self.__dict__, _path=path, _text=path.toString())
        return other

    def __str__(self) -> str:
        return self._text

    def __truediv__(self, name: str) -> "Location":
        return self._at(self._class(f"{self._text.rstrip('/')}/{name}"))

    @property
    def name(self) -> str:
        return self._text.rsplit("/", 1)[-1]

    @property
    def parent(self) -> "Location | None":
        parent = self._path.getParent()
        return None if parent is None else self._at(parent)

    @property
    def local_path(self) -> str:
        return self._path.toUri().getPath()

    @property
    def literal(self) -> str:
        """The path for Spark's readers, which take every path as a pattern."""
        return re.sub(r"([\\*?\[\]{}])", r"\\\1", self._text)

    def resolved(self) -> "Location":
        """The same place, with symbolic links followed."""
        if not self.is_local:
            return self
        return self._at(self._class("file:" + os.path.realpath(self.local_path)))

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this path, or below it."""
        return (other._text + "/").startswith(self._text.rstrip("/") + "/")

    def exists(self) -> bool:
        return self._system.exists(self._path)

    def entry(self) -> Entry:
        return self._entry(self._system.getFileStatus(self._path))

    def _entry(self, status: Any) -> Entry:
        location = self._at(status.getPath())
        modified = status.getModificationTime() / 1000
        return Entry(location, status.isDirectory(), status.getLen(), modified)

    def matches(self) -> list[Entry]:
        """This path if it exists, and otherwise what it matches as a glob."""
        if self.exists():
            return [self.entry()]
        return [self._entry(status) for status in self._system.globStatus(self._path) or []]

    def children(self) -> list[Entry]:
        statuses = self._system.listStatus(self._path) if self.exists() else []
        return sorted(map(self._entry, statuses), key=lambda entry: entry.location.name)

    def files(self) -> Iterator[Entry]:
        """Every file below this folder."""
        for entry in self.children():
            yield from entry.location.files() if entry.is_folder else [entry]

    def relative_to(self, folder: "Location") -> str:
        return self._text[len(folder._text.rstrip("/")) + 1 :]

    def read(self, limit: int = 2**30) -> bytes:
        stream = self._system.open(self._path)
        try:
            io = self._jvm.org.apache.commons.io
            return bytes(io.IOUtils.toByteArray(io.input.BoundedInputStream(stream, limit)))
        finally:
            stream.close()

    def write(self, content: bytes, overwrite: bool = True) -> None:
        stream = self._system.create(self._path, overwrite)
        try:
            stream.write(bytearray(content))
        finally:
            stream.close()

    def touch(self) -> None:
        """Bring the time stamp up to date."""
        before = self.entry().modified
        self._system.setTimes(self._path, int(time.time() * 1000), -1)
        if self.entry().modified == before:
            # Object stores ignore the request, but replace an object in one step.
            self.write(self.read())

    def make_folder(self) -> None:
        if not self._system.mkdirs(self._path):
            raise OSError(f"could not create {self}")

    def delete(self) -> None:
        """Delete, with all that is below."""
        self._system.delete(self._path, True)

    def rename(self, to: "Location") -> None:
        """Move to a path that does not exist yet."""
        if to.exists():
            # Hadoop would move a folder into it.
            raise FileExistsError(f"{to} already exists")
        if self.is_local:
            # Hadoop falls back on copying, which a reader could see half done.
            os.rename(self.local_path, to.local_path)
        elif not self._system.rename(self._path, to._path):
            raise OSError(f"could not rename {self} to {to}")
