"""The catalog tables that this product makes: their mark, and how they grow."""

import datetime
from collections.abc import Iterable, Mapping

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, IntegralType, StructField

from frw_spark.errors import InputError
from frw_spark.settings.caller import for_caller
from frw_spark.tables.catalog.names import Described, TableName, quoted
from frw_spark.tables.table import column_named

DATE = "run_date"
JOB, VERSION = "frw.job", "frw.format_version"
RECORDS = "frw.records"
"""`tables` marks a Parquet table whose manifests are in NAME_runs, and not in its folders."""
FORMAT_VERSION = 1
_WIDTHS = ("tinyint", "smallint", "int", "bigint")


def properties_of(job: str) -> dict[str, str]:
    return {JOB: job, VERSION: str(FORMAT_VERSION)}


def create_parquet(
    spark: SparkSession, name: TableName, rows: DataFrame, dated: bool, marks: Mapping[str, str]
) -> None:
    """An empty table for these rows, unless another run has just made it."""
    fields = definitions(field for field in rows.schema if not (dated and field.name == DATE))
    properties = ", ".join(f"'{key}' = '{value}'" for key, value in marks.items())
    partitioned = f" partitioned by ({DATE} date)" * dated
    spark.sql(
        f"create table if not exists {name} ({fields}) using parquet{partitioned} "
        f"tblproperties ({properties})"
    )


def is_folder(table: Described) -> bool:
    """Whether a table of ours is published as a folder is, with its manifest inside."""
    return table.format == "parquet" and table.properties.get(RECORDS) != "tables"


def job_of(table: Described) -> str | None:
    """The job whose results a table holds, or None if this product did not make it."""
    if int(table.properties.get(VERSION, 0)) > FORMAT_VERSION:
        raise InputError(f"{table.name.shown} was made by a newer frw-spark. Upgrade this one.")
    return table.properties.get(JOB)


def on_date(run_date: datetime.date | None) -> Column:
    """The rows that a run replaces."""
    return F.expr(f"{DATE} = date'{run_date.isoformat()}'" if run_date else "true")


def definitions(fields: Iterable[StructField]) -> str:
    return ", ".join(f"{quoted(field.name)} {field.dataType.simpleString()}" for field in fields)


def fitted(spark: SparkSession, name: TableName, rows: DataFrame) -> DataFrame:
    """The rows with the table's columns and types. The table gains the columns that it lacks."""
    kinds = {field.name: field.dataType for field in spark.table(str(name)).schema}
    for field in rows.schema:
        if field.name in kinds and not _holds(kinds[field.name], field.dataType):
            raise InputError(
                f"The column {field.name} is {kinds[field.name].simpleString()} in {name.shown}, "
                f"and {field.dataType.simpleString()} in this result. Give the ids the same type "
                + for_caller("as before, or choose another --output.")
            )
    if new := [field for field in rows.schema if field.name not in kinds]:
        spark.sql(f"alter table {name} add columns ({definitions(new)})")
        kinds |= {field.name: field.dataType for field in new}
    cells = {key: column_named(key) if key in rows.columns else F.lit(None) for key in kinds}
    return rows.select(*(cells[key].cast(kind).alias(key) for key, kind in kinds.items()))


def _holds(stored: DataType, given: DataType) -> bool:
    """Whether a column takes values with no loss. Iceberg stores small integers as int."""
    if hasattr(stored, "elementType") and hasattr(given, "elementType"):
        return _holds(stored.elementType, given.elementType)
    if isinstance(stored, IntegralType) and isinstance(given, IntegralType):
        return _WIDTHS.index(stored.simpleString()) >= _WIDTHS.index(given.simpleString())
    return stored.simpleString() == given.simpleString()
