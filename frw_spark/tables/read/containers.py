"""Telling JSON, ORC and Avro by their content, and opening the last two with Spark's readers."""

import re
from collections.abc import Sequence

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrameReader, SparkSession

from frw_spark.errors import InputError
from frw_spark.platform.driver import scala_version
from frw_spark.platform.files import Entry
from frw_spark.tables.read.text.decoding import decompressed
from frw_spark.tables.table import FrameTable

START_BYTES = 2**20
"""Enough for one block of bzip2."""
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"(?:[^"\\]|\\.)*"\s*:')


def format_of(entry: Entry, start: bytes, name: str) -> str | None:
    """By a file's first bytes. None for delimited text, and for what is packed."""
    if start.startswith(b"Obj\x01"):
        return "avro"
    if start.startswith(b"ORC") and entry.location.tail(entry.size, 4).startswith(b"ORC"):
        return "orc"
    return "json" if _JSON.match(decompressed(start, False, name)) else None


def open_container(
    spark: SparkSession, reader: DataFrameReader, format: str, name: str, paths: Sequence[str]
) -> FrameTable:
    try:
        return FrameTable(name, reader.load([*paths], format))
    except AnalysisException as error:
        if "Failed to find data source: avro" not in str(error):
            raise
    scala = scala_version(spark).rpartition(".")[0]
    raise InputError(
        f"{name} is Avro, whose reader is a jar apart. Add --packages "
        f"org.apache.spark:spark-avro_{scala}:{spark.version} to spark-submit."
    )
