"""Opening the files that a path stands for, in the format that their content shows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from frw_spark.errors import InputError
from frw_spark.platform.cluster import Cluster
from frw_spark.platform.errors import HadoopError, is_about_types
from frw_spark.platform.files import Entry, Location
from frw_spark.runtime.run import Run
from frw_spark.tables.read import archives
from frw_spark.tables.read.containers import START_BYTES, format_of, open_container
from frw_spark.tables.read.json.table import open_json
from frw_spark.tables.read.nanoseconds import with_timestamps
from frw_spark.tables.read.text.file import Reading
from frw_spark.tables.read.text.table import TextTable
from frw_spark.tables.read.uneven import UnevenParquet
from frw_spark.tables.table import FrameTable, Heading, Table

_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".inprogress")


@dataclass(frozen=True)
class Found:
    """The files and folders that a path stands for."""

    path: str
    places: Sequence[Location]
    first: Entry
    others: Iterator[Entry]
    """The other files, which are listed only if Spark cannot be given the `places`."""
    base: Location | None = None
    """The folder above the partitions, if the `places` lie below that."""
    is_several: bool = True

    @cached_property
    def is_parquet(self) -> bool:
        return self.first.location.read(4) == b"PAR1"

    @cached_property
    def entries(self) -> list[Entry]:
        return [self.first, *self.others]


def open_files(
    run: Run,
    found: Found,
    reading: Reading,
    time: str | None,
    aliases: Mapping[str, str] | None = None,
) -> Table:
    """`aliases` names the files, if they have been unpacked."""
    path, first = found.path, found.first
    if first.location.name.endswith(".parquet") and not found.is_parquet:
        raise InputError(f"{first.location} is not a Parquet file, or is damaged.")
    start = b"" if found.is_parquet else first.location.read(START_BYTES)
    format = "parquet" if found.is_parquet else format_of(first, start, path)
    if format is None:
        _warn_of_unfinished(run, found.entries)
        named = (entry.location.name.lower().endswith(archives.ENDINGS) for entry in found.entries)
        if aliases is None and (archives.is_packed(start, path) or any(named)):
            return _unpacked(run, found, reading, time)
        return TextTable(run, path, found.entries, reading, aliases)

    if aliases is not None and not Cluster.of(run.spark).is_local:
        raise InputError(f"{path} holds {format} files, which executors cannot reach. Unpack it.")
    if first.location.name.startswith(("_", ".")):
        raise InputError(f"{path}: Spark skips files whose name starts with _ or '.'. Rename it.")
    reader = run.spark.read.option("mergeSchema", found.is_several)
    reader = reader.option("basePath", str(found.base)) if found.base else reader
    paths = [place.literal for place in found.places]
    if format == "json":
        return open_json(reader, path, paths, reading, aliases or {})
    if format != "parquet":
        return open_container(run.spark, reader, format, path, paths)
    try:
        frame = reader.parquet(*paths)
    except (HadoopError, PySparkException) as error:
        if not is_about_types(error):
            raise
        is_one_folder = found.is_several and len(found.places) == 1
        base = found.base or (found.places[0] if is_one_folder else None)
        return UnevenParquet.open(run, path, found.entries, base)
    listed = sorted(frame.inputFiles())
    return FrameTable(path, with_timestamps(frame, {*listed[:1], *listed[-1:]}, path, time))


def _unpacked(run: Run, found: Found, reading: Reading, time: str | None) -> Table:
    aliases = archives.unpack(run, found.path, found.entries, reading.dialect.sheet)
    places = [Location(run.spark, path) for path in aliases]
    entries = (place.entry() for place in places)
    inside = Found(found.path, places, next(entries), entries)
    table = open_files(run, inside, reading, time, aliases)
    return _Unpacked(found.path, table, [str(entry.location) for entry in found.entries])


@dataclass(frozen=True)
class _Unpacked:
    """A table whose files, for the record, are the archives that it came from."""

    name: str
    table: Table
    archives: list[str]

    @property
    def heading(self) -> Heading:
        return self.table.heading

    def select(self, columns: Mapping[str, str]) -> DataFrame:
        return self.table.select(columns)

    def parts(self, columns: Mapping[str, str]) -> list[DataFrame]:
        return self.table.parts(columns)

    def files(self) -> list[str]:
        return self.archives


def _warn_of_unfinished(run: Run, texts: list[Entry]) -> None:
    """Half a text file reads as well as a whole one, and these endings may also be meant."""
    for entry in texts:
        if entry.location.name.endswith(_UNFINISHED):
            run.warn(
                f"{entry.location} is named like a file that is still being written, and was read "
                "as it is. If it is whole, rename it."
            )
