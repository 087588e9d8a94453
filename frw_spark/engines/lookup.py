"""Finding the driver's targets in a table of nodes."""

from typing import Any

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from frw_spark.runtime.transfer import schema_of, to_spark


def look_up(targets: dict[int, Any], nodes: DataFrame, *columns: str) -> list[Row]:
    """For each target that `nodes` has, in order: its index, and then its `columns`."""
    schema = schema_of(index="long", node=nodes.schema["node"].dataType)
    given: dict[str, object] = {"index": [*targets], "node": [*targets.values()]}
    listed = to_spark(nodes.sparkSession, given, schema)
    found = nodes.join(F.broadcast(listed), "node", "inner").select("index", *columns)
    return sorted(found.collect())
