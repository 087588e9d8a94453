"""Opening a path, a glob, a catalog name or a query as a table."""

import datetime
from functools import partial

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import LongType

from frw_spark.platform.connect import can_reach_files, setting
from frw_spark.platform.errors import HadoopError, explaining
from frw_spark.platform.files import Location
from frw_spark.runtime.run import Run
from frw_spark.settings.declared import Dialect, Source
from frw_spark.settings.sql import QUERY
from frw_spark.tables.catalog.formats import LAKES, require
from frw_spark.tables.catalog.names import PREFIX, TableInfo, TableName
from frw_spark.tables.catalog.snapshots import open_lake, open_lake_path
from frw_spark.tables.columns import name_key
from frw_spark.tables.dates import day_of, within
from frw_spark.tables.partitions import Window
from frw_spark.tables.read.files import find_files
from frw_spark.tables.read.formats import open_files
from frw_spark.tables.read.parquet import schemas_of, with_timestamps
from frw_spark.tables.read.queries import QueryTable, held, open_query
from frw_spark.tables.table import FrameTable, ReadOptions, Table, column_named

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
    date_order: str | None = None,
) -> Table:
    """Open edges, or with `is_list` a table of nodes. The content tells the format."""
    _configure(run)
    with explaining(f"{path} cannot be read"):
        if path.startswith(PREFIX):
            return _open_catalog_table(run, path, window, time)
        if path.startswith(QUERY):
            open_file = partial(open_table, run, dialect=dialect, is_list=is_list)
            return open_query(run, path, open_file, date_order)

        location = Location(run.spark, path)
        entry = location.found()
        if entry and (lake := open_lake_path(run, path, entry)):
            return lake
        files = find_files(path, location, entry, window)
        return open_files(run, files, ReadOptions(dialect, is_list, asked, time))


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


def describe_input(spark: SparkSession, path: str) -> TableInfo | None:
    """Look an input up in its catalog. Spark also reads some that none has, as parquet.`PATH`."""
    if not TableName.is_valid(path):
        return None
    name = TableName.parse(path)
    if name.is_path:
        require(spark, "delta", path)
    try:
        table = TableInfo.of(spark, name)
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
    """Open `table:NAME`. If its time column may be nanoseconds, one file in the window tells."""
    if (table := describe_input(run.spark, path)) and table.format in LAKES:
        return open_lake(run, path, table)
    frame = sample = run.spark.table(path.removeprefix(PREFIX))
    if table and table.format in ("", "jdbc"):
        rows, _ = held(run, frame, f"select * from {table.name}")
        if rows is not frame:
            return QueryTable(path, rows, planned=frame)
    named = {name_key(field.name): field for field in frame.schema}
    column = named.get(name_key(time or ""))
    is_integer = column is not None and isinstance(column.dataType, LongType)
    if window is None or not is_integer or not can_reach_files(run.spark):
        return FrameTable(path, frame)
    if partition := named.get(name_key(window.column)):
        sample = frame.select(column_named(partition.name).alias("day"))
        day = day_of(sample, "day", window.date_order, path)
        sample = sample.where(within(day, window.run_date, window.days))
    files = [row[0] for row in sample.select(F.input_file_name()).take(1) if row[0]]
    return FrameTable(path, with_timestamps(frame, schemas_of(run, files), path, time))


def open_source(run: Run, source: Source, run_date: datetime.date | None) -> Table:
    """Open the edges of a source, as far as its time window needs them."""
    column = source.date_partition or source.time
    window = None
    if column and run_date:
        window = Window(column, run_date, source.window_days, source.date_order)
    asked = tuple(name for name in (source.src, source.dst) if name)
    path, time = source.edges or "", source.time
    return open_table(run, path, source.dialect, False, window, asked, time, source.date_order)
