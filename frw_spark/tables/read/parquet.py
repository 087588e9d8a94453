"""The reader of Parquet files."""

from collections.abc import Iterable

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import LongType

from frw_spark.errors import InputError
from frw_spark.platform.errors import HadoopError, is_about_types
from frw_spark.platform.files import Location
from frw_spark.runtime.run import Run
from frw_spark.tables.columns import name_key
from frw_spark.tables.read.files import FileListing
from frw_spark.tables.read.mixed_parquet import MixedParquet
from frw_spark.tables.table import FrameTable, ReadOptions, Table, column_named


def open_parquet(run: Run, files: FileListing, options: ReadOptions) -> Table:
    try:
        frame = files.spark_reader().parquet(*files.spark_paths)
    except (HadoopError, PySparkException) as error:
        if not is_about_types(error):
            raise
        return MixedParquet.open(run, files)
    listed = sorted(frame.inputFiles())
    sample = {*listed[:1], *listed[-1:]}
    return FrameTable(files.path, with_timestamps(frame, sample, files.path, options.time))


def with_timestamps(
    frame: DataFrame, files: Iterable[str], table: str, time_column: str | None
) -> DataFrame:
    """Convert nanosecond timestamps, which Spark reads as integers, back to timestamps.

    One without a zone stays local time. `files` are some of the table's, which must agree on
    the column that dates its rows.
    """
    longs = {field.name for field in frame.schema if isinstance(field.dataType, LongType)}
    if not longs:
        return frame
    zoned: dict[str, bool] = {}
    for uri in files:
        for name, kind in Location.of_uri(frame.sparkSession, uri).parquet_types().items():
            if "TIMESTAMP(NANOS" not in kind:
                continue
            has_zone = "true" in kind
            is_time = name_key(name) == name_key(time_column or "")
            if zoned.setdefault(name, has_zone) != has_zone and is_time:
                raise InputError(
                    f"{table}: the times in {name!r} have a zone in some files, and none in "
                    "others. Store them alike, or give each kind a [[sources]] table of its own."
                )
    for name in longs & zoned.keys():
        nanoseconds = column_named(name)
        micros = F.call_function("div", nanoseconds - F.pmod(nanoseconds, F.lit(1000)), F.lit(1000))
        time = F.timestamp_micros(micros)
        if not zoned[name]:
            epoch = F.expr("timestamp_ntz '1970-01-01 00:00:00'")
            time = epoch + F.expr("interval '0.000001' second") * micros
        frame = frame.withColumn(name, time)
    return frame
