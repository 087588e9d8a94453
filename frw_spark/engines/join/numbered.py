"""A walk with int ids, which join and hash far faster than text."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.join.checkpoints import Checkpoints
from frw_spark.engines.join.layout import Layout, partitions_for
from frw_spark.errors import InputError
from frw_spark.graph.walks import Walk, with_end_values
from frw_spark.runtime.run import Run

MOST_NODES = 2_000_000_000
GROUND = 2**31 - 1
"""The id of the node that stands for a set of seeds."""


@dataclass(frozen=True)
class Numbered:
    """`ids` has the columns node and id. The other tables use the id as their node."""

    ids: DataFrame
    nodes: DataFrame
    edges: DataFrame
    size: tuple[int, int]

    @classmethod
    def of(cls, scope: Run, walk: Walk, checkpoints: Checkpoints) -> "Numbered":
        if walk.node_count > MOST_NODES:
            raise InputError(
                f"The join engine takes at most {MOST_NODES:,} nodes. Split the graph."
            )
        size = (walk.node_count, walk.edge_count)
        parts = partitions_for(*size, scope.cores)
        # Partition k numbers its nodes k, k + parts, k + 2 parts…, which is nearly gapless.
        number = F.monotonically_increasing_id() % 2**33 * parts + F.spark_partition_id()
        spread = walk.nodes.select("node").repartition(parts, "node").sortWithinPartitions("node")
        fresh = spread.withColumn("id", number.cast("int"))
        ids = checkpoints.numbering(scope, fresh, walk.node_count)
        nodes = walk.nodes.join(ids, "node", "inner").select(
            F.col("id").alias("node"), "mass", "neighbours"
        )
        edges = with_end_values(walk.edges, ids, "id").select(
            F.col("src_id").alias("src"), F.col("dst_id").alias("dst"), "conductance"
        )
        return cls(ids, scope.cut(nodes), scope.cut(edges), size)

    def layout(self, scope: Run, coarsest_nodes: int) -> Layout:
        return Layout.build(scope, self.nodes, self.edges, self.size, coarsest_nodes)

    def encoded(self, table: DataFrame) -> DataFrame:
        """The rows whose `node` is one of these, with its id in its place."""
        return table.join(self.ids, "node", "inner").drop("node").withColumnRenamed("id", "node")

    def decoded(self, table: DataFrame, column: str) -> DataFrame:
        """With the node in place of the id in a column, which may be null."""
        names = self.ids.select(F.col("id").alias(column), F.col("node").alias("decoded"))
        return table.join(names, column, "left").drop(column).withColumnRenamed("decoded", column)
