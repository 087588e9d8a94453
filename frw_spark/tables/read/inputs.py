"""Opening a path, a glob or a catalog name as a table."""

import datetime
import re
from fnmatch import fnmatchcase

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import LongType

from frw_spark.errors import InputError
from frw_spark.platform.connect import can_reach_files, setting
from frw_spark.platform.errors import HadoopError, explaining
from frw_spark.platform.files import Entry, Location
from frw_spark.runtime.run import Run
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import Dialect, Source
from frw_spark.settings.secrets import redacted
from frw_spark.tables.catalog.formats import LAKES, require
from frw_spark.tables.catalog.names import PREFIX, Described, TableName
from frw_spark.tables.catalog.snapshots import is_iceberg, open_lake, open_lake_path
from frw_spark.tables.columns import plain
from frw_spark.tables.dates import day_of, within
from frw_spark.tables.partitions import (
    COPYING,
    Window,
    data_files,
    is_hidden,
    is_hidden_name,
    needed,
    own_folder,
)
from frw_spark.tables.read.files import Found, open_files
from frw_spark.tables.read.nanoseconds import with_timestamps
from frw_spark.tables.read.streams import committed
from frw_spark.tables.read.text.file import Reading
from frw_spark.tables.table import FrameTable, Table, column_named

_READING = {
    # A partition called id=007 holds the id "007".
    "spark.sql.sources.partitionColumnTypeInference.enabled": False,
    # A time without a zone is the time on the clock, and one with a zone is an instant.
    "spark.sql.parquet.inferTimestampNTZ.enabled": True,
    "spark.sql.timestampType": "TIMESTAMP_LTZ",
    # Skipping a damaged file would silently rank part of the graph.
    "spark.sql.files.ignoreCorruptFiles": False,
    "spark.sql.files.ignoreMissingFiles": False,
}
_MISLEADING = {
    "spark.sql.timestampType": "timestamp_ntz",
    "spark.sql.files.ignoreCorruptFiles": "true",
    "spark.sql.files.ignoreMissingFiles": "true",
}


def open_table(
    run: Run,
    path: str,
    dialect: Dialect,
    is_list: bool = False,
    window: Window | None = None,
    asked: tuple[str, ...] = (),
    time: str | None = None,
) -> Table:
    """Open edges, or with `is_list` a table of nodes. The format is known by the content."""
    _configure(run)
    with explaining(f"{path} cannot be read"):
        if path.startswith(PREFIX):
            return _open_catalog_table(run, path, window, time)

        location = Location(run.spark, path)
        literal = location.found()
        if literal and (lake := open_lake_path(run, path, literal)):
            return lake
        roots = [literal] if literal else [e for e in location.matches() if _is_meant(e, location)]
        if not roots:
            raise InputError(f"{path} does not exist. Check the path.")
        if location.name.endswith(COPYING):
            raise InputError(f"{path} is still being copied. Wait for it to lose that ending.")
        chosen = needed(roots, window, path) if window else roots
        if not chosen:
            raise InputError(
                f"{path} has no partition in the window. " + for_caller("Check --run-date.")
            )
        by_name = literal and not roots[0].is_folder
        places = [entry.location for entry in chosen] if by_name else committed(chosen)
        known = {str(entry.location): entry for entry in chosen}
        files = data_files(known.get(str(place)) or place.entry() for place in places)
        first = next(files, None)
        if first is None:
            raise InputError(f"{path} is empty: it holds no data.")
        if not by_name:
            _refuse_table_formats(path, roots)
        # Files that stand for a stream's whole folder need it for their partition columns.
        is_expanded = len(chosen) == 1 and places[0] is not chosen[0].location
        base = _base_folder(chosen) or (own_folder(chosen[0]) if is_expanded else None)
        is_several = len(chosen) > 1 or chosen[0].is_folder
        found = Found(path, places, first, files, base, is_several)
        if literal or found.is_parquet:
            _refuse_subfolders(roots)
        return open_files(run, found, Reading(dialect, is_list, asked), time)


def _configure(run: Run) -> None:
    run.configure(_READING)
    if can_reach_files(run.spark):
        # Without this, one timestamp column written by pandas makes a whole file unreadable. Only
        # the file's footer then tells it from a column of integers.
        run.configure({"spark.sql.legacy.parquet.nanosAsLong": True})
    for key, value in _MISLEADING.items():
        if (setting(run.spark, key) or "").lower() == value:
            run.warn(
                f"{key} is {value} and cannot be changed here, so rows may be missed or misdated."
            )


def described_input(spark: SparkSession, path: str) -> Described | None:
    """Spark also reads some things that no catalog describes, such as parquet.`PATH`."""
    if not TableName.is_valid(path):
        return None
    name = TableName.parse(path)
    if name.is_path:
        require(spark, "delta", path)
    try:
        table = Described.of(spark, name)
    except AnalysisException:
        return None
    # A vendor's catalog may serve the table by itself, so the format is asked for only on failure.
    if table and table.format in LAKES:
        try:
            _ = spark.table(str(name)).schema
        except (PySparkException, HadoopError):
            require(spark, table.format, path)
            raise
    return table


def _open_catalog_table(run: Run, path: str, window: Window | None, time: str | None) -> Table:
    """A file is looked at only for a time column of integers, and never outside the window."""
    if (table := described_input(run.spark, path)) and table.format in LAKES:
        return open_lake(run, path, table)
    frame = sample = run.spark.table(path.removeprefix(PREFIX))
    named = {plain(field.name): field for field in frame.schema}
    column = named.get(plain(time or ""))
    is_integer = column is not None and isinstance(column.dataType, LongType)
    if window is None or not is_integer or not can_reach_files(run.spark):
        return FrameTable(path, frame)
    if partition := named.get(plain(window.column)):
        sample = frame.select(column_named(partition.name).alias("day"))
        day = day_of(sample, "day", window.date_order, path)
        sample = sample.where(within(day, window.run_date, window.days))
    files = [row[0] for row in sample.select(F.input_file_name()).take(1) if row[0]]
    return FrameTable(path, with_timestamps(frame, files, path, time))


def _is_meant(match: Entry, glob: Location) -> bool:
    """A wildcard does not stand for a hidden folder, such as `_temporary`, unless it begins so."""
    marked = [piece for piece in re.split("[/{},]", str(glob)) if piece.startswith(("_", "."))]
    folders = set(str(match.location).split("/")[:-1]) - set(str(glob).split("/"))
    hidden = filter(is_hidden_name, folders)
    return not is_hidden(match) and all(
        any(fnmatchcase(name, piece + "*") for piece in marked) for name in hidden
    )


def _refuse_table_formats(path: str, roots: list[Entry]) -> None:
    """Delta, Hudi and Iceberg keep deleted rows in files."""
    for folder in {str(base): base for base in map(_above_partitions, roots)}.values():
        names = folder.has("data", "_delta_log", ".hoodie")
        table = (folder.parent or folder) if folder.name == "data" else folder
        if names - {"data"} or ((names or table is not folder) and is_iceberg(table)):
            raise InputError(
                f"{path} is in a Delta, Hudi or Iceberg table, whose files are not its rows. "
                f"Give {PREFIX}NAME, or for Delta and Iceberg the table's top folder."
            )


def _refuse_subfolders(roots: list[Entry]) -> None:
    """Spark skips subfolders that are not partitions."""
    for folder in (root.location for root in roots if root.is_folder):
        for child in folder.children():
            plain_folder = child.is_folder and "=" not in child.location.name
            if plain_folder and not is_hidden(child) and next(data_files([child]), None):
                raise InputError(
                    f"{folder} has the subfolder {child.location.name!r}, which is not a partition "
                    f"(name=value). To read subfolders, use a glob such as "
                    f"'{redacted(str(folder))}/*'."
                )


def _above_partitions(entry: Entry) -> Location:
    """The entry's own folder, or if that is a partition, its table's."""
    folder = own_folder(entry)
    while "=" in folder.name and folder.parent:
        folder = folder.parent
    return folder


def _base_folder(chosen: list[Entry]) -> Location | None:
    """The folder above the partition columns, if all that was chosen shares one."""
    if not all("=" in own_folder(entry).name for entry in chosen):
        return None
    bases = [_above_partitions(entry) for entry in chosen]
    return bases[0] if len({*map(str, bases)}) == 1 else None


def open_source(run: Run, source: Source, run_date: datetime.date | None) -> Table:
    """Open the edges of a source, as far as its time window needs them."""
    column = source.date_partition or source.time
    window = None
    if column and run_date:
        window = Window(column, run_date, source.window_days, source.date_order)
    asked = tuple(name for name in (source.src, source.dst) if name)
    return open_table(run, source.edges or "", source.dialect, False, window, asked, source.time)
