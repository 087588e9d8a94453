"""Parquet timestamps in nanoseconds, which Spark gives as plain integers."""

from collections.abc import Iterable

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import LongType

from frw_spark.errors import InputError
from frw_spark.platform.files import Location
from frw_spark.platform.parquet import logical_types
from frw_spark.tables.columns import plain
from frw_spark.tables.table import column_named


def with_timestamps(
    frame: DataFrame, files: Iterable[str], table: str, time_column: str | None
) -> DataFrame:
    """Make timestamps of them again. One without a zone stays the time on the clock.

    `files` are some of the table's, which must agree on the column that dates its rows.
    """
    longs = {field.name for field in frame.schema if isinstance(field.dataType, LongType)}
    places = (Location.of_uri(frame.sparkSession, uri) for uri in files if longs)
    zoned: dict[str, bool] = {}
    for name, has_zone in (column for place in places for column in _columns(place).items()):
        if zoned.setdefault(name, has_zone) != has_zone and plain(name) == plain(time_column or ""):
            raise InputError(
                f"{table}: the times in {name!r} have a zone in some files, and none in others. "
                "Store them alike, or give each kind a [[sources]] table of its own."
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


def _columns(file: Location) -> dict[str, bool]:
    """A Parquet file's columns of nanoseconds, and whether each has a zone."""
    kinds = logical_types(file)
    return {name: "true" in kind for name, kind in kinds.items() if "TIMESTAMP(NANOS" in kind}
