"""Numbering a walk's nodes with 32-bit ids, which is how the blocks know them."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.join.checkpoints import Checkpoints
from frw_spark.errors import InputError
from frw_spark.graph.walks import Walk, with_end_values
from frw_spark.runtime.run import Run

MOST_NODES = 2_000_000_000
NODES_PER_PARTITION = 250_000
MOST_BROADCAST_NODES = 2_000_000
"""An edge meets four tables of nodes at once. On the driver each takes several times the size that
Spark compares with its threshold, so a larger graph is joined partition by partition."""
_PARTITIONED_JOINS = {
    "spark.sql.autoBroadcastJoinThreshold": -1,
    "spark.sql.adaptive.autoBroadcastJoinThreshold": -1,
    "spark.sql.adaptive.maxShuffledHashJoinLocalMapThreshold": "64m",
}


@dataclass(frozen=True)
class NumberedGraph:
    """`nodes` has the columns node, id, mass, neighbours and checksum."""

    nodes: DataFrame
    edges: DataFrame
    """src, dst, conductance, checksum, with ids for ends. src is the end with fewer neighbours."""

    @classmethod
    def of(
        cls, scope: Run, walk: Walk, checkpoints: Checkpoints, ids: DataFrame | None = None
    ) -> "NumberedGraph":
        """Number the nodes. `ids` has the columns node and id, if a prepared graph gives them."""
        count = walk.totals.nodes.rows
        if count > MOST_NODES:
            raise InputError(
                f"The join engine takes at most {MOST_NODES:,} nodes. Split the graph."
            )
        if count > MOST_BROADCAST_NODES:
            scope.configure(_PARTITIONED_JOINS)
        parts = 2 + count // NODES_PER_PARTITION
        # Partition k numbers its nodes k, k + parts, k + 2 parts…, which is nearly gapless.
        number = F.monotonically_increasing_id() % 2**33 * parts + F.spark_partition_id()
        spread = walk.nodes.repartition(parts, "node").sortWithinPartitions("node")
        fresh = spread.withColumn("id", number.cast("int"))
        fresh = fresh if ids is None else walk.nodes.join(ids, "node", "inner")
        # Of a cached table Spark knows the size, and so whether to broadcast it.
        nodes = scope.cache(scope.materialise(checkpoints.numbering(fresh, count)))
        nodes.count()
        turned = F.col("src_neighbours") > F.col("dst_neighbours")
        # The walk's last join left the edges partitioned by dst, so that end costs no shuffle.
        edges = with_end_values(walk.edges, nodes, "id", "neighbours", ends=("dst", "src")).select(
            F.when(turned, F.col("dst_id")).otherwise(F.col("src_id")).alias("src"),
            F.when(turned, F.col("src_id")).otherwise(F.col("dst_id")).alias("dst"),
            "conductance",
            "checksum",
        )
        return cls(nodes, edges)

    def encoded(self, table: DataFrame) -> DataFrame:
        """Replace `node` by `id`, as the first column. Rows of other nodes are dropped."""
        found = table.join(self.nodes.select("node", "id"), "node", "inner")
        return found.select("id", *(name for name in table.columns if name != "node"))

    def decoded(self, table: DataFrame, *columns: str, among: Sequence[int] = ()) -> DataFrame:
        """Replace the ids in some columns by their nodes, or by null if there is none.

        `among` lists the ids that occur, if they are few.
        """
        known = F.broadcast(self.nodes.where(F.col("id").isin(among))) if among else self.nodes
        for name in columns:
            nodes = known.select(F.col("id").alias(name), F.col("node").alias("decoded"))
            table = table.join(nodes, name, "left").drop(name).withColumnRenamed("decoded", name)
        return table
