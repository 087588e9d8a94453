"""The means as DataFrame joins, for a graph that does not fit a task."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.means.request import MeanRequest, Neighbours
from frw_spark.graph.clean import Graph
from frw_spark.graph.walks import Walk, both_ways
from frw_spark.runtime.run import Run
from frw_spark.runtime.sums import order_free_sums
from frw_spark.runtime.union import union

UNIT = 2.0**-56
"""Values are added up as whole numbers of this, so that their order changes no digit."""


def means(
    run: Run,
    graph: Graph,
    arcs: DataFrame | None,
    values: DataFrame,
    wanted: DataFrame,
    requests: Sequence[MeanRequest],
    width: int,
) -> DataFrame:
    """See `neighbour_means`. `values` has every node whose values are not all 0."""
    with run.scope() as scope:
        cells = values.select("node", F.posexplode("values").alias("place", "value"))
        start, terms = scope.materialise(cells.where("value != 0")), []
        for neighbours in dict.fromkeys(each.neighbours for each in requests):
            own = {k: each for k, each in enumerate(requests) if each.neighbours == neighbours}
            shares, power = scope.materialise(_shares(graph, arcs, neighbours)), start
            for hop in range(max(len(each.hops) for each in own.values())):
                moved = shares.join(power.withColumnRenamed("node", "neighbour"), "neighbour")
                power = scope.materialise(_summed(moved, "share * value"))
                terms += [
                    power.selectExpr("node", f"place + {k * width} as place", f"value * {factor}d")
                    for k, each in own.items()
                    for factor in each.hops[hop : hop + 1]
                    if factor
                ]
        every = union(each.toDF("node", "place", "value") for each in terms)
        entries = F.map_from_entries(F.collect_list(F.struct("place", "value"))).alias("found")
        sums = (
            _summed(every.join(wanted, "node", "left_semi"), "value").groupBy("node").agg(entries)
        )
        lists = (
            f"transform(sequence({k * width}, {(k + 1) * width - 1}), "
            f"place -> coalesce(try_element_at(found, place), 0d)) as {each.name}"
            for k, each in enumerate(requests)
        )
        return run.materialise(wanted.join(sums, "node", "left").selectExpr("node", *lists))


def _shares(graph: Graph, arcs: DataFrame | None, neighbours: Neighbours) -> DataFrame:
    """The entries of P, as node, neighbour and share."""
    if arcs is not None:
        ends = ("src", "dst") if neighbours == "payees" else ("dst", "src")
        rows = arcs.select(*ends, "weight").toDF("node", "neighbour", "weight")
        entries = order_free_sums(rows, ["node", "neighbour"], "weight")
    elif neighbours == "frustrated":
        entries = both_ways(Walk.of(graph, "frustrated").edges).toDF("node", "neighbour", "weight")
    else:
        entries = both_ways(graph.edges, "weight")
    totals = order_free_sums(entries, ["node"], "weight").withColumnRenamed("weight", "total")
    joined = entries.join(totals, "node", "inner").where("total > 0")
    return joined.selectExpr("node", "neighbour", "weight / total as share")


def _summed(rows: DataFrame, term: str) -> DataFrame:
    total = F.expr(f"sum(bigint({term} / {UNIT}d)) * {UNIT}d").alias("value")
    return rows.groupBy("node", "place").agg(total)
