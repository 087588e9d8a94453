"""Turn rows into a simple undirected graph, and count every row that is dropped or merged."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import BinaryType, DataType, StringType

from frw_spark.errors import InputError
from frw_spark.graph.bad_rows import report_bad_rows
from frw_spark.graph.id_warnings import id_pattern_counts, warn_about_ids
from frw_spark.graph.kinds import balanced, kind_medians
from frw_spark.graph.rows import Input, edge_rows, usable
from frw_spark.graph.spellings import IdRules
from frw_spark.graph.totals import GraphTotals, RowTotals, edge_checksum, sums_over_nodes
from frw_spark.graph.weight_range import WeightRange, adjusted_weight
from frw_spark.platform.cluster import release_of
from frw_spark.platform.connect import setting
from frw_spark.runtime.run import Run, log
from frw_spark.runtime.sums import order_free_sums
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import GraphOptions, Source

KEPT, BAD, SELF_LOOP, ZERO = range(4)
"""The status of an input row."""
BINS_PER_DECADE = 4


@dataclass(frozen=True)
class Counts:
    """What became of the input rows: `rows_read` is the sum of the next five."""

    rows_read: int
    bad_rows: int
    self_loops: int
    zero_weights: int
    merged_rows: int
    edges: int
    nodes: int


@dataclass(frozen=True, order=True)
class WeightBin:
    """A bin of the histogram of weights."""

    low: float
    high: float
    edges: int


@dataclass(frozen=True)
class Graph:
    """A clean graph, cached for the length of a run."""

    edges: DataFrame
    """src, dst, weight: each pair once, with src < dst."""
    degrees: DataFrame
    """node, degree, neighbours, checksum, and unless it was prepared the `heaviest` weight."""
    rows: DataFrame
    """The input, as `edge_rows` gives it. It is not cached."""
    counts: Counts
    totals: GraphTotals
    weights: list[WeightBin]
    id_bytes: float
    """The mean length of an id."""
    options: GraphOptions
    medians: DataFrame | None = None
    """With `--balance-kinds`, the `kind_medians`. A prepared graph does not keep them."""

    @property
    def weight_range(self) -> WeightRange:
        lightest, heaviest = self.weights[0].low, self.weights[-1].high
        return WeightRange(self.edges, self.rows, self.options, lightest, heaviest, self.degrees)

    @property
    def id_type(self) -> DataType:
        return self.edges.schema["src"].dataType


def clean_graph(run: Run, inputs: Sequence[Input], options: GraphOptions) -> Graph:
    """Read the inputs' rows, and make the graph of them."""
    sources = [each.source for each in inputs]
    with run.stage("clean the edges"):
        rows = edge_rows(inputs, IdRules.of(options, sources))
    return graph_of(run, rows, sources, [each.name for each in inputs], options)


def graph_of(
    run: Run,
    rows: DataFrame,
    sources: Sequence[Source],
    input_names: Sequence[str],
    options: GraphOptions,
    is_checked: bool = False,
) -> Graph:
    """Merge the rows into edges and sum the degrees.

    `is_checked` skips the reports on rows and ids, if a run has made them for the same input.
    """
    run.configure(caching_settings(run.spark))
    id_rules = IdRules.of(options, sources)
    medians = None
    if options.balance_kinds:
        medians = kind_medians(run, usable(rows), sources)
        rows = balanced(rows, medians)
    with run.stage("clean the edges"):
        pairs = merged_pairs(rows, options.duplicates)
        pairs = run.cache(pairs.withColumn("weight", adjusted_weight(F.col("weight"), options)))
        edges = pairs.where(F.col("status") == KEPT).select("src", "dst", "weight")
        summary = _summary(pairs)
        kept, bad, loops, zeros = (
            sum(row.rows for row in summary if row.status == status)
            for status in (KEPT, BAD, SELF_LOOP, ZERO)
        )
        total = kept + bad + loops + zeros
        names = ", ".join(input_names)
        if bad and not is_checked:
            report_bad_rows(run, rows, total, options.bad_rows)
        if not kept:
            raise InputError(_why_empty(names, sources, total, bad, loops, zeros))
        if len(sources) > 1 and not is_checked:
            for name, source in zip(input_names, sources, strict=True):
                if rows.where(F.col("input") == name).isEmpty():
                    window = " in the window" if source.time else ""
                    run.warn(f"{name} has no rows{window}, so it adds no edge.")
        of_edges = [row for row in summary if row.status == KEPT]
        bins = sorted(WeightBin(row.low, row.high, row.pairs) for row in of_edges)
        WeightRange(edges, rows, options, bins[0].low, bins[-1].high).require_representable(names)

    with run.stage("sum the degrees"):
        degrees = run.cache(degrees_of(edges))
        id_type = degrees.schema["node"].dataType
        is_sized = isinstance(id_type, StringType | BinaryType)
        id_length = F.avg(F.octet_length("node") if is_sized else F.lit(8)).alias("id_bytes")
        patterns = id_pattern_counts(id_type, id_rules)
        sums = degrees.agg(*sums_over_nodes(), id_length, *patterns).collect()[0]
        totals = GraphTotals.of_sums(sums.nodes, sums.ends, sums.checksum)
        cleaned = RowTotals.total(RowTotals(row.pairs, row.checksum) for row in of_edges)
        cleaned.confirm(totals.edges, "edges summed into degrees")
    if not is_checked:
        with run.stage("check the ids"):
            if patterns:
                warn_about_ids(run.warn, degrees, sums.asDict(), id_rules)
    counts = Counts(total, bad, loops, zeros, kept - cleaned.rows, cleaned.rows, sums.nodes)
    log.info(f"{counts.nodes:,} nodes and {counts.edges:,} edges, from {total:,} rows")
    return Graph(edges, degrees, rows, counts, totals, bins, sums.id_bytes, options, medians)


def _summary(pairs: DataFrame) -> list[Row]:
    """Count the rows and pairs of each status and each logarithmic bin of weights."""
    weight_bin = F.floor(F.log10(F.least("weight", F.lit(1e300))) * BINS_PER_DECADE)
    groups = pairs.groupBy("status", weight_bin.alias("bin"))
    return groups.agg(
        F.sum("rows").alias("rows"),
        F.count("*").alias("pairs"),
        F.sum(edge_checksum()).alias("checksum"),
        F.min("weight").alias("low"),
        F.max("weight").alias("high"),
    ).collect()


def caching_settings(spark: SparkSession) -> dict[str, bool]:
    """Return the setting that lets Spark merge a cached table's small partitions, if it is safe."""
    name = "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning"
    if spark.version.startswith("3."):
        # Spark 3.5.0 does so by default, and its joins then lose rows (SPARK-45592). A vendor's
        # version number does not show whether it has the fix.
        return {name: False}
    # Otherwise the smallest graph is cached in 200 partitions, and every pass takes 200 tasks.
    return {name: True} if setting(spark, "spark.sql.shuffle.partitions") is None else {}


def merged_pairs(rows: DataFrame, duplicates: str) -> DataFrame:
    """Merge each pair's rows. Dropped rows merge by their status, so that one pass counts all."""
    status = (
        F.when(F.col("fault").isNotNull(), BAD)
        .when(F.col("src") == F.col("dst"), SELF_LOOP)
        .when(F.col("weight") == 0, ZERO)
        .otherwise(KEPT)
    )
    kept = F.col("status") == KEPT
    pairs = rows.withColumn("status", status.cast("byte")).select(
        "status",
        F.when(kept, F.least("src", "dst")).alias("src"),
        F.when(kept, F.greatest("src", "dst")).alias("dst"),
        F.when(kept, F.col("weight")).alias("weight"),
    )
    keys = ("status", "src", "dst")
    count = F.count("*").alias("rows")
    pairs = _shuffled_by(pairs, "src", "dst")
    if duplicates == "max":
        return pairs.groupBy(*keys).agg(F.max("weight").alias("weight"), count)
    sums = order_free_sums(pairs, keys, "weight", count)
    return sums if duplicates == "sum" else sums.withColumn("weight", F.expr("weight / rows"))


def degrees_of(edges: DataFrame) -> DataFrame:
    """Each node's sum of weights, its number of neighbours, its checksum and its largest weight."""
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


def _why_empty(
    names: str, sources: Sequence[Source], total: int, bad: int, loops: int, zeros: int
) -> str:
    if total:
        return (
            f"The graph is empty: of {total:,} rows in {names}, {loops:,} are self-loops, "
            f"{zeros:,} have the weight 0 and {bad:,} are bad. "
            + for_caller("Check --src, --dst and --weight.")
        )
    if any(each.time for each in sources):
        way_out = for_caller("Check --run-date.")
        return f"The graph is empty: {names} has no rows in the window. {way_out}"
    return f"The graph is empty: {names} has no rows. Check the job that wrote it."
