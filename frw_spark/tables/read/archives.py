"""Unpacking archives, workbooks and the compressions that Spark lacks onto the driver's disk."""

import io
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from frw_spark.errors import InputError
from frw_spark.platform.files import Entry, Location
from frw_spark.runtime.run import Run
from frw_spark.tables.partitions import is_hidden_name
from frw_spark.tables.read import workbooks
from frw_spark.tables.read.side_files import is_side_member, report_skipped
from frw_spark.tables.read.streams import compression_of, sample_of

MOST_BYTES = 256 * 2**20
"""The limit for all of one table's files together, packed or unpacked."""
MOST_NESTING = 4
ENDINGS = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.bz2", ".xz", ".zst", ".lz4", *workbooks.ENDINGS)

_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    b"\x04\x22\x4d\x18": lambda file: pa.CompressedInputStream(file, "lz4"),
}
_UNSUPPORTED = {b"7z\xbc\xaf": "7z", b"Rar!\x1a": "RAR"}
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error)


def is_packed(start: bytes, name: str) -> bool:
    """Whether a file with these first bytes needs unpacking."""
    for magic, kind in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise InputError(f"{name} is a {kind} archive. Unpack it, or save it as a zip.")
    is_tar = _is_tar(sample_of(start, name))
    return is_tar or start.startswith((_ZIP, workbooks.OLD_EXCEL, *_STREAMS))


def unpack(run: Run, table: str, entries: Sequence[Entry], sheet: str | None) -> dict[str, str]:
    """Unpack until the run ends. Return each file's path, mapped to what messages call it."""
    unpacker = Unpacker(table, sheet)
    unpacker.refuse_more_than(sum(entry.size for entry in entries))
    folder = Path(tempfile.mkdtemp(prefix="frw-unpacked-"))
    run.on_exit(lambda: shutil.rmtree(folder))
    aliases: dict[str, str] = {}
    for entry in entries:
        name = table if len(entries) == 1 else str(entry.location)
        for alias, content in unpacker.files_in(name, entry.location.read()):
            # A member's own name never becomes a path.
            (path := folder / f"{len(aliases):06}").write_bytes(content)
            aliases[str(Location.of_uri(run.spark, path.as_uri()))] = alias
    report_skipped(run, table, unpacker.skipped, "no part of the table")
    if not aliases:
        raise InputError(f"{table} is empty: it holds no data.")
    return aliases


class Unpacker:
    def __init__(self, table: str, sheet: str | None) -> None:
        self._table, self._sheet = table, sheet
        self._left = MOST_BYTES
        self.skipped: list[str] = []

    def refuse_more_than(self, size: int) -> None:
        if size > self._left:
            raise InputError(
                f"{self._table} holds more than {MOST_BYTES // 2**20} MiB, the limit for archives "
                "and workbooks. Unpack it, or save it as Parquet or gzipped CSV."
            )

    def files_in(self, name: str, data: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
        if depth > MOST_NESTING:
            raise InputError(f"{name} is packed more than {MOST_NESTING} times over. Unpack it.")
        try:
            members = self._members(name, data)
            for inner, content in members or ():
                yield from self.files_in(inner, content, depth + 1)
        except (*_DAMAGE, pa.ArrowInvalid, NotImplementedError) as error:
            raise InputError(f"{name} cannot be unpacked: {error}. Copy it again.") from None
        if members is None and data:
            self._left -= len(data)
            yield name, data

    def _members(self, name: str, data: bytes) -> Iterator[tuple[str, bytes]] | None:
        others = (opened for magic, opened in _STREAMS.items() if data.startswith(magic))
        if opened := compression_of(data) or next(others, None):
            return iter([(name, self._read(opened(io.BytesIO(data))))])
        if data.startswith(workbooks.OLD_EXCEL):
            return iter([(name, workbooks.as_text(name, data, self._sheet))])
        if data.startswith(_ZIP):
            return self._of_zip(name, data)
        return self._of_tar(name, data) if _is_tar(data) else None

    def _of_zip(self, name: str, data: bytes) -> Iterator[tuple[str, bytes]]:
        archive = zipfile.ZipFile(io.BytesIO(data))
        self.refuse_more_than(sum(member.file_size for member in archive.infolist()))
        if workbooks.is_workbook(name, archive):
            yield name, workbooks.as_text(name, data, self._sheet)
            return
        for member in archive.infolist():
            if not member.is_dir() and self._is_data(member.filename):
                if member.flag_bits & 1:
                    raise InputError(f"{name} has a password. Unpack it.")
                yield f"{name}/{member.filename}", self._read(archive.open(member))

    def _of_tar(self, name: str, data: bytes) -> Iterator[tuple[str, bytes]]:
        with tarfile.open(fileobj=io.BytesIO(data)) as archive:
            for member in archive:
                if member.isfile() and self._is_data(member.name):
                    yield f"{name}/{member.name}", self._read(archive.extractfile(member))

    def _is_data(self, member: str) -> bool:
        path = PurePosixPath(member)
        is_hidden = any(is_hidden_name(part) for part in path.parts if part != "..")
        if is_hidden or is_side_member(path.name):
            self.skipped.append(member)
            return False
        return True

    def _read(self, stream: Any) -> bytes:
        content = stream.read(self._left + 1)
        self.refuse_more_than(len(content))
        return content


def _is_tar(start: bytes) -> bool:
    return start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]
