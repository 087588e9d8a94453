"""Moving small tables between the driver and Spark, with no Python worker."""

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import DataType, StructType

from frw_spark.runtime.run import spark_settings

_ARROW = {
    "spark.sql.execution.arrow.pyspark.enabled": True,
    "spark.sql.execution.arrow.pyspark.fallback.enabled": False,
}


def to_spark(spark: SparkSession, columns: dict[str, object], schema: StructType) -> DataFrame:
    """A DataFrame of the given columns."""
    table = pa.table(columns, schema=to_arrow_schema(schema))
    if not table.num_rows:
        return spark.createDataFrame([], schema)
    # Spark 3.5 takes Arrow data only by way of pandas, which must not make floats of ids.
    rows = table.to_pandas(integer_object_nulls=True) if spark.version < "4" else table
    with spark_settings(spark, _ARROW):
        return spark.createDataFrame(rows, schema)


def to_driver(frame: DataFrame) -> pd.DataFrame:
    """Collect by way of Arrow. An integer column must have no nulls, or it becomes floats."""
    with spark_settings(frame.sparkSession, _ARROW):
        return frame.toPandas()


def to_arrow(frame: DataFrame) -> pa.Table:
    """Collect columns of any type."""
    schema = to_arrow_schema(frame.schema)
    return pa.Table.from_pandas(to_driver(frame), schema, preserve_index=False)


def schema_of(**types: DataType | str) -> StructType:
    """A schema from Spark types, or the names of simple ones."""
    schema = StructType()
    for name, kind in types.items():
        schema.add(name, kind)
    return schema
