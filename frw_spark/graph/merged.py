"""Merging rows into edges and summing the degrees, with Spark's own aggregations.

`engines/task/merging.py` does the same in one task, and gets the same bits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from frw_spark.graph.totals import RowTotals, edge_checksum
from frw_spark.graph.weight_range import adjusted_weight
from frw_spark.platform.cluster import release_of
from frw_spark.runtime.run import Run
from frw_spark.runtime.sums import order_free_sums
from frw_spark.settings.declared import GraphOptions

STATUSES = KEPT, BAD, SELF_LOOP, ZERO = range(4)
"""The status of an input row."""
BINS_PER_DECADE = 4
LAST_BIN_FROM = 1e300


@dataclass(frozen=True, order=True)
class WeightBin:
    """A bin of the histogram of weights."""

    low: float
    high: float
    edges: int


class Packed(NamedTuple):
    """The graph as the task that merged it held it, in pieces that another task can load."""

    pieces: DataFrame
    totals: RowTotals


@dataclass(frozen=True)
class Merged:
    """Rows that have been merged into edges. The two tables are made when they are called for."""

    rows: Sequence[int]
    """How many have each status."""
    totals: RowTotals
    weights: list[WeightBin]
    edges: Callable[[], DataFrame]
    degrees: Callable[[], DataFrame]
    packed: Packed | None = None


Merging = Callable[[Run, DataFrame, GraphOptions], Merged]
"""A way to merge the rows that `as_pairs` gives."""


def as_pairs(rows: DataFrame) -> DataFrame:
    """Each row's status, and if it is kept its weight and its ends, with src < dst."""
    status = (
        F.when(F.col("fault").isNotNull(), BAD)
        .when(F.col("src") == F.col("dst"), SELF_LOOP)
        .when(F.col("weight") == 0, ZERO)
        .otherwise(KEPT)
    )
    kept = F.col("status") == KEPT
    return rows.withColumn("status", status.cast("byte")).select(
        "status",
        F.when(kept, F.least("src", "dst")).alias("src"),
        F.when(kept, F.greatest("src", "dst")).alias("dst"),
        F.when(kept, F.col("weight")).alias("weight"),
    )


def merged_by_spark(run: Run, pairs: DataFrame, options: GraphOptions) -> Merged:
    """Merge each pair's rows. Dropped rows merge by their status, so that one pass counts all."""
    pairs = _merged_pairs(pairs, options.duplicates)
    pairs = run.cache(pairs.withColumn("weight", adjusted_weight(F.col("weight"), options)))
    edges = pairs.where(F.col("status") == KEPT).select("src", "dst", "weight")
    summary = _summary(pairs)
    of_edges = [row for row in summary if row.status == KEPT]
    return Merged(
        [sum(row.rows for row in summary if row.status == status) for status in STATUSES],
        RowTotals.total(RowTotals(row.pairs, row.checksum) for row in of_edges),
        sorted(WeightBin(row.low, row.high, row.pairs) for row in of_edges),
        lambda: edges,
        lambda: degrees_of(edges),
    )


def _merged_pairs(pairs: DataFrame, duplicates: str) -> DataFrame:
    keys = ("status", "src", "dst")
    count = F.count("*").alias("rows")
    pairs = _shuffled_by(pairs, "src", "dst")
    if duplicates == "max":
        return pairs.groupBy(*keys).agg(F.max("weight").alias("weight"), count)
    sums = order_free_sums(pairs, keys, "weight", count)
    return sums if duplicates == "sum" else sums.withColumn("weight", F.expr("weight / rows"))


def _summary(pairs: DataFrame) -> list[Row]:
    """Count the rows and pairs of each status and each logarithmic bin of weights."""
    weight_bin = F.floor(F.log10(F.least("weight", F.lit(LAST_BIN_FROM))) * BINS_PER_DECADE)
    groups = pairs.groupBy("status", weight_bin.alias("bin"))
    return groups.agg(
        F.sum("rows").alias("rows"),
        F.count("*").alias("pairs"),
        F.sum(edge_checksum()).alias("checksum"),
        F.min("weight").alias("low"),
        F.max("weight").alias("high"),
    ).collect()


def degrees_of(edges: DataFrame) -> DataFrame:
    """Each node's sum of weights, its largest weight, its number of neighbours and its checksum."""
    ends = edges.withColumn("checksum", edge_checksum()).select(
        F.explode(F.array("src", "dst")).alias("node"), F.col("weight").alias("degree"), "checksum"
    )
    counts = (F.count("*").alias("neighbours"), F.sum("checksum").alias("checksum"))
    heaviest = F.max("degree").alias("heaviest")
    return order_free_sums(_shuffled_by(ends, "node"), ["node"], "degree", heaviest, *counts)


def _shuffled_by(table: DataFrame, *keys: str) -> DataFrame:
    """Shuffle before grouping, on a Spark that then hashes each row once.

    Few rows of one task share their keys, so merging them before the shuffle too gains little.
    """
    return table.repartition(*keys) if release_of(table.sparkSession.version) >= (4, 3) else table
