"""Merging rows into edges in one task, after one scan, if they fit it.

The scan packs the rows and surveys them. The task numbers the nodes, merges the pairs and sums the
degrees. Its arrays stay on the executors, as pieces that each later task loads.
"""

import json
from functools import cache, partial

from pyspark import StorageLevel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StructType

from frw_spark.engines.memory import BASE_BYTES, Budget, merging_bytes, task_bytes
from frw_spark.engines.stored import PIECES, READING
from frw_spark.engines.task.chunks import CHUNK_ROWS, FAILED, Call, deferred, unpack_rows
from frw_spark.engines.task.shipping import (
    ROWS_PER_PACKER,
    as_chunks,
    in_one_task,
    reports_of,
    with_hashes,
)
from frw_spark.engines.task.survey import Survey, pack_rows
from frw_spark.graph.merged import KEPT, Merged, Merging, Packed, WeightBin, merged_by_spark
from frw_spark.graph.totals import RowTotals, totals_of
from frw_spark.platform.connect import abilities
from frw_spark.runtime.run import Run, log, spark_settings
from frw_spark.runtime.transfer import in_batches_of, schema_of
from frw_spark.settings.declared import EngineOptions, GraphOptions

FUNCTIONS = "frw_spark.engines.task.merging_functions"
GRAPH, TABLE = range(2)
"""The `block` of the pieces that a task loads, and of those that are slices of a table."""
MOST_ROWS = 2**31 - 1


def merging_for(engine: EngineOptions) -> Merging:
    """The way to merge rows that suits the choice of engine."""
    return merged_by_spark if engine.engine == "join" else partial(_merged, engine.task_memory)


def _merged(task_memory: int | None, run: Run, pairs: DataFrame, options: GraphOptions) -> Merged:
    budget, allowed = Budget.of(run.spark, task_memory), abilities(run.spark)
    can_keep = allowed.cache or allowed.checkpoint
    # Java's logarithm and NumPy's differ in the last bit, and a checksum covers every bit.
    if can_keep and budget.bytes > BASE_BYTES and options.damp_weights != "log":
        with run.scope() as scope:
            chunks, survey = _packed(scope, pairs)
            if suits_a_task(survey, budget):
                with run.stage("merge the pairs"):
                    return _in_a_task(run, chunks, survey, pairs.schema, options)
        log.info("Spark merges %d rows into about %d edges", survey.rows[KEPT], survey.edges)
    return merged_by_spark(run, pairs, options)


def suits_a_task(survey: Survey, budget: Budget) -> bool:
    """Whether the rows fit a task, and the graph that they make is likely to."""
    if not 0 < (rows := survey.rows[KEPT]) <= MOST_ROWS:
        return False
    id_bytes = survey.id_bytes / (2 * rows)
    merging = merging_bytes(survey.nodes, rows, id_bytes)
    return max(merging, task_bytes(survey.nodes, survey.edges, id_bytes)) <= budget.bytes


def _packed(scope: Run, pairs: DataFrame) -> tuple[DataFrame, Survey]:
    rows = with_hashes(pairs).withColumn("pair", F.hash("src", "dst"))
    if scope.cluster.is_local:
        # Each partition costs a call of Python, however few rows it has.
        rows = rows.coalesce(4 * scope.cores)
    with spark_settings(scope.spark, in_batches_of(CHUNK_ROWS)):
        packed = rows.mapInArrow(pack_rows, "chunk binary, report string")
        packed = scope.cache(packed, StorageLevel.DISK_ONLY)
        reports = packed.where("report is not null").select("report").collect()
    chunks = packed.where("report is null").select(F.lit("rows").alias("name"), "chunk")
    return chunks, Survey.total(Survey(**json.loads(row.report)) for row in reports)


def _in_a_task(
    run: Run, chunks: DataFrame, survey: Survey, of_pairs: StructType, options: GraphOptions
) -> Merged:
    call = Call(deferred(FUNCTIONS, "merge_rows", options, GRAPH, TABLE), {"rows": survey.totals})
    with spark_settings(run.spark, READING):
        # Cached and not materialised, so that Spark makes it again if every copy is lost.
        level = StorageLevel.DISK_ONLY if run.cluster.is_local else StorageLevel.DISK_ONLY_2
        made = run.cache(in_one_task(run, chunks, call, PIECES), level)
        (facts,) = (each for each in reports_of(made, {0: call}) if "weights" in each)
    packed = Packed(made.where(f"block = {GRAPH}").drop("report"), RowTotals(*facts["pieces"]))
    totals, id_type = RowTotals(*facts["edges"]), of_pairs["src"].dataType
    nodes = schema_of(
        node=id_type, degree="double", heaviest="double", neighbours="long", checksum="long"
    )

    @cache
    def edges() -> DataFrame:
        listing = Call(deferred(FUNCTIONS, "list_edges", TABLE), {}, packed.totals)
        with run.stage("list the edges"), spark_settings(run.spark, READING):
            pieces = in_one_task(run, as_chunks(packed.pieces), listing, PIECES)
            schema = schema_of(src=id_type, dst=id_type, weight="double")
            table = run.cache(_table(run, pieces, schema, totals.rows))
            totals.confirm(totals_of(table), "edges that a task listed")
        return table

    weights = [WeightBin(*each) for each in facts["weights"]]
    degrees = partial(_table, run, made, nodes, facts["nodes"])
    return Merged(survey.rows, totals, weights, edges, degrees, packed)


def _table(run: Run, pieces: DataFrame, schema: StructType, rows: int) -> DataFrame:
    """The rows of a table that a task gave in slices, spread over the cores."""
    slices = pieces.where((F.col("block") == TABLE) | (F.col("report") == FAILED)).select("chunk")
    if (partitions := min(1 + rows // ROWS_PER_PACKER, run.cores)) > 1:
        slices = slices.repartition(partitions)
    return slices.mapInArrow(partial(unpack_rows, schema=to_arrow_schema(schema)), schema)
