"""The evidence for a score: the path of largest flow from a node to a seed."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.runtime.run import Run

HOPS_PER_ROUND = 4


def paths(run: Run, starts: DataFrame, times: DataFrame) -> DataFrame:
    """Follow successors from `starts` (group, node, hitting_time), to give seed and path.

    `times` has group, node, hitting_time and successor, for every node but the group's seeds.
    This is pointer jumping: each round takes a few hops, and then doubles the length of a hop.
    """
    # The time falls along a path, so nodes beyond the farthest start are on none.
    farthest = starts.groupBy("group").agg(F.max("hitting_time").alias("farthest"))
    near = times.join(F.broadcast(farthest), "group", "inner").where("hitting_time <= farthest")
    hops = run.materialise(near.select("group", "node", F.array("successor").alias("path")))
    walks = starts.select("group", "node", F.array("node").alias("path"))
    while True:
        for _ in range(HOPS_PER_ROUND):
            walks = _extended(walks, hops)
        walks = run.materialise(walks)
        if walks.where("moved").isEmpty():
            break
        hops = run.materialise(_extended(hops, hops).drop("moved"))
    # Only an unconverged solve leaves a node with no way down.
    arrived = walks.withColumn("seed", F.element_at("path", -1)).where(F.col("seed").isNotNull())
    return arrived.select("group", "node", "seed", "path")


def _extended(walks: DataFrame, hops: DataFrame) -> DataFrame:
    """Append to each path the hop that leaves its end. Both tables have group, node and path."""
    ends = walks.select("group", "node", "path", F.element_at("path", -1).alias("end"))
    moved = F.col("hop").isNotNull()
    path = F.when(moved, F.concat("path", "hop")).otherwise(F.col("path"))
    joined = ends.join(hops.toDF("group", "end", "hop"), ["group", "end"], "left")
    return joined.select("group", "node", path.alias("path"), moved.alias("moved"))
