"""From rows to a simple undirected graph, with every dropped or merged row counted."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import BinaryType, DataType, StringType

from frw_spark.errors import InputError
from frw_spark.graph.faults import report_bad_rows
from frw_spark.graph.lookalikes import counts_over_nodes, warn_of_lookalikes
from frw_spark.graph.rows import Input, edge_rows
from frw_spark.graph.spellings import Spelling
from frw_spark.graph.totals import GraphTotals, RowTotals, edge_checksum, sums_over_nodes
from frw_spark.graph.weight_range import WeightRange, tempered
from frw_spark.platform.cluster import release_of
from frw_spark.platform.connect import setting
from frw_spark.runtime.run import Run, log
from frw_spark.runtime.sums import order_free_sums
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import GraphOptions, SolveOptions

KEPT, BAD, SELF_LOOP, ZERO = range(4)
BANDS_PER_DECADE = 4
WIDEST_RANGE = 1e100
"""Beyond this ratio of weights, a conductance or its square could leave the range of doubles."""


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
class Band:
    """A bar of the histogram of weights."""

    low: float
    high: float
    edges: int


@dataclass(frozen=True)
class Graph:
    """A clean graph, cached for the length of a run."""

    edges: DataFrame
    """src, dst, weight: each pair once, with src < dst."""
    degrees: DataFrame
    """node, degree, neighbours, checksum."""
    rows: DataFrame
    """The input, not cached."""
    counts: Counts
    totals: GraphTotals
    weights: list[Band]
    id_bytes: float
    """The mean length of an id."""
    options: GraphOptions

    @property
    def weight_range(self) -> WeightRange:
        lightest, heaviest = self.weights[0].low, self.weights[-1].high
        return WeightRange(self.edges, self.rows, self.options, lightest, heaviest, self.degrees)

    @property
    def id_type(self) -> DataType:
        return self.edges.schema["src"].dataType


def clean_graph(
    run: Run, inputs: Sequence[Input], options: GraphOptions, is_checked: bool = False
) -> Graph:
    """Read the inputs once, and fail on what `options` does not allow.

    `is_checked` says that these rows were among those of a graph that this run has cleaned.
    """
    run.configure(caching_settings(run.spark))
    with run.stage("clean the edges"):
        spelling = Spelling.of(options, [each.source for each in inputs])
        rows = edge_rows(inputs, spelling)
        pairs = merged_pairs(rows, options.duplicates)
        pairs = run.cache(pairs.withColumn("weight", tempered(F.col("weight"), options)))
        edges = pairs.where(F.col("fate") == KEPT).select("src", "dst", "weight")
        band = F.floor(F.log10(F.least("weight", F.lit(1e300))) * BANDS_PER_DECADE)
        tally = (
            pairs.groupBy("fate", band.alias("band"))
            .agg(
                F.sum("rows").alias("rows"),
                F.count("*").alias("pairs"),
                F.sum(edge_checksum()).alias("checksum"),
                F.min("weight").alias("low"),
                F.max("weight").alias("high"),
            )
            .collect()
        )
        kept, bad, loops, zeros = (
            sum(row.rows for row in tally if row.fate == fate)
            for fate in (KEPT, BAD, SELF_LOOP, ZERO)
        )
        total = kept + bad + loops + zeros
        names = ", ".join(each.name for each in inputs)
        if bad and not is_checked:
            report_bad_rows(run, rows, total, options.bad_rows)
        if not kept:
            raise InputError(_why_empty(names, inputs, total, bad, loops, zeros))
        for each in inputs if len(inputs) > 1 and not is_checked else ():
            if rows.where(F.col("input") == each.name).isEmpty():
                window = " in the window" if each.source.time else ""
                run.warn(f"{each.name} has no rows{window}, so it adds no edge.")
        bands = sorted(Band(row.low, row.high, row.pairs) for row in tally if row.fate == KEPT)
        lightest, heaviest = bands[0].low, bands[-1].high
        if not heaviest < min(lightest * WIDEST_RANGE, 1e290) or lightest < 1e-290:
            weights = WeightRange(edges, rows, options, lightest, heaviest)
            cures = weights.cures(SolveOptions.tolerance) if 1e-290 < heaviest < 1e290 else None
            raise InputError(
                f"{names}: the weights run from {lightest:.3g} to {heaviest:.3g}, which doubles "
                f"cannot work with. "
                + (cures or for_caller("Pass --scale X, --damp-weights log or --min-weight X."))
            )

    with run.stage("sum the degrees"):
        cleaned = RowTotals.total(
            RowTotals(row.pairs, row.checksum) for row in tally if row.fate == KEPT
        )
        degrees = run.cache(degrees_of(edges))
        sized = isinstance(degrees.schema["node"].dataType, StringType | BinaryType)
        id_length = F.octet_length("node") if sized else F.lit(8)
        signs = counts_over_nodes(degrees.schema["node"].dataType, spelling)
        found = degrees.agg(*sums_over_nodes(), F.avg(id_length), *signs.values()).collect()[0]
        totals, id_bytes = GraphTotals.of_sums(*found[:3]), found[3]
        cleaned.confirm(totals.edges, "edges summed into degrees")
    if not is_checked:
        with run.stage("check the ids"):
            seen = dict(zip(signs, found[4:], strict=True))
            warn_of_lookalikes(run.warn, degrees, seen, spelling)
    sizes = (totals.nodes.rows, cleaned.rows)
    counts = Counts(total, bad, loops, zeros, kept - cleaned.rows, cleaned.rows, totals.nodes.rows)
    log.info("%s nodes and %s edges, from %s rows", *(f"{n:,}" for n in (*sizes, total)))
    return Graph(edges, degrees, rows, counts, totals, bands, id_bytes, options)


def caching_settings(spark: SparkSession) -> dict[str, bool]:
    """Whether Spark may merge the small partitions of a cached table."""
    name = "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning"
    if spark.version.startswith("3."):
        # Spark 3.5.0 does so by default, and its joins then lose rows (SPARK-45592). A vendor's
        # version number does not show whether it has the fix.
        return {name: False}
    # Otherwise the smallest graph is cached in 200 partitions, and every pass takes 200 tasks.
    return {name: True} if setting(spark, "spark.sql.shuffle.partitions") is None else {}


def merged_pairs(rows: DataFrame, duplicates: str) -> DataFrame:
    """One row for each pair, and one for each fate of dropped rows, so that one pass counts all."""
    fate = (
        F.when(F.col("fault").isNotNull(), BAD)
        .when(F.col("src") == F.col("dst"), SELF_LOOP)
        .when(F.col("weight") == 0, ZERO)
        .otherwise(KEPT)
    )
    kept = F.col("fate") == KEPT
    pairs = rows.withColumn("fate", fate.cast("byte")).select(
        "fate",
        F.when(kept, F.least("src", "dst")).alias("src"),
        F.when(kept, F.greatest("src", "dst")).alias("dst"),
        F.when(kept, F.col("weight")).alias("weight"),
    )
    keys, count = ("fate", "src", "dst"), F.count("*").alias("rows")
    pairs = _gathered(pairs, "src", "dst")
    if duplicates == "max":
        return pairs.groupBy(*keys).agg(F.max("weight").alias("weight"), count)
    sums = order_free_sums(pairs, keys, "weight", count)
    return sums if duplicates == "sum" else sums.withColumn("weight", F.expr("weight / rows"))


def degrees_of(edges: DataFrame) -> DataFrame:
    """Each node's sum of weights, its number of neighbours, and its checksum."""
    ends = edges.withColumn("checksum", edge_checksum()).select(
        F.explode(F.array("src", "dst")).alias("node"), F.col("weight").alias("degree"), "checksum"
    )
    tally = (F.count("*").alias("neighbours"), F.sum("checksum").alias("checksum"))
    return order_free_sums(_gathered(ends, "node"), ["node"], "degree", *tally)


def _gathered(table: DataFrame, *keys: str) -> DataFrame:
    """Shuffle before grouping, on a Spark that then hashes each row once.

    Few rows of one task share their keys, so merging them before the shuffle too gains little.
    """
    return table.repartition(*keys) if release_of(table.sparkSession.version) >= (4, 3) else table


def _why_empty(
    names: str, inputs: Sequence[Input], total: int, bad: int, loops: int, zeros: int
) -> str:
    if total:
        return (
            f"The graph is empty: of {total:,} rows in {names}, {loops:,} are self-loops, "
            f"{zeros:,} have the weight 0 and {bad:,} are bad. "
            + for_caller("Check --src, --dst and --weight.")
        )
    if any(each.source.time for each in inputs):
        return f"The graph is empty: {names} has no rows in the window. " + for_caller(
            "Check --run-date."
        )
    return f"The graph is empty: {names} has no rows. Check the job that wrote it."
