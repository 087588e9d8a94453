"""Finding the seeds that a node is closely tied to: directly, or through one small partner."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from frw_spark.graph.clean import Graph
from frw_spark.graph.walks import both_ways
from frw_spark.runtime.joins import broadcast_if_few
from frw_spark.runtime.run import Run
from frw_spark.runtime.sums import order_free_sums

STRONGEST = 3
HUB = 100
"""Sharing a partner that has more neighbours than this is no close tie."""


def close_ties(run: Run, graph: Graph, seeds: DataFrame, count: int, top: DataFrame) -> DataFrame:
    """For the `top` rows (group, node, seed), their strongest ties to the `count` seeds.

    A tie is as strong as the simple walk is likely to take it. A row keeps its `STRONGEST` ties,
    its strongest direct one, and that to its own `seed`. The columns are group, node, seed,
    `place` from 1, `is_direct`, the strongest partner `via` which it runs, and `direct_ties`: with
    how many seeds the node has an edge.
    """
    ends = both_ways(graph.edges, "weight")
    own = ends.join(F.broadcast(top.select("group", "node")), "node", "inner")
    own = run.materialise(own.withColumnRenamed("neighbour", "via"))
    seeds = broadcast_if_few(seeds.select("group", F.col("node").alias("seed")), count)

    direct = own.withColumnRenamed("via", "seed").join(seeds, ["group", "seed"], "left_semi")
    last_steps = ends.toDF("via", "seed", "last_weight").join(seeds, "seed", "inner")
    small = graph.degrees.where(F.col("neighbours") <= HUB).selectExpr("node as via", "degree")
    indirect = (
        own.join(seeds.withColumnRenamed("seed", "via"), ["group", "via"], "left_anti")
        .join(last_steps, ["group", "via"], "inner")
        .where("seed != node")
        .join(small, "via", "inner")
        .selectExpr("group", "node", "seed", "via", "weight * (last_weight / degree) as weight")
    )
    routes = direct.unionByName(indirect, allowMissingColumns=True)
    ties = order_free_sums(
        routes.withColumn("strength", F.col("weight")),
        ["group", "node", "seed"],
        "strength",
        F.expr("max(via is null) as is_direct"),
        F.expr("max(if(via is null, null, struct(weight, via))).via as via"),
    )

    of_row, order = Window.partitionBy("group", "node"), (F.desc("strength"), "seed")
    ties = ties.withColumns(
        {
            "place": F.row_number().over(of_row.orderBy(*order)),
            "direct_place": F.row_number().over(of_row.orderBy(F.desc("is_direct"), *order)),
            "direct_ties": F.count_if("is_direct").over(of_row),
        }
    )
    ends_of_paths = F.broadcast(top.selectExpr("group", "node", "seed as own_seed"))
    ties = ties.join(ends_of_paths, ["group", "node"], "inner")
    kept = ties.where(f"place <= {STRONGEST} or direct_place = 1 or seed = own_seed")
    return kept.select("group", "node", "seed", "place", "is_direct", "via", "direct_ties")
