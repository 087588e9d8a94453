"""Getting tables into tasks, as chunks of Arrow data that Spark moves as opaque bytes."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyspark import StorageLevel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StringType, StructField, StructType

from frw_spark.engines.memory import Budget
from frw_spark.engines.profiles import Profile
from frw_spark.engines.requests import Convergence, Solution
from frw_spark.engines.stored import READING, StoredBlocks
from frw_spark.engines.task.chunks import (
    CHUNK_ROWS,
    PREPARED,
    Call,
    TableTotals,
    TaskFunction,
    pack,
    run_calls,
)
from frw_spark.errors import DamagedError
from frw_spark.graph.totals import GraphTotals, RowTotals, edge_checksum
from frw_spark.runtime.placement import partition_keys
from frw_spark.runtime.run import Run, spark_settings
from frw_spark.runtime.transfer import in_batches_of, schema_of, to_spark
from frw_spark.runtime.union import union

ROWS_PER_PACKER, MOST_PER_PACKER = 250_000, 2_000_000


@dataclass(frozen=True)
class ComponentGroup:
    """Whole components that are sent to a task together."""

    number: int
    totals: GraphTotals


@dataclass(frozen=True)
class Task:
    """A function, the component group that it runs on, and the memory that it needs."""

    group: ComponentGroup
    function: TaskFunction
    bytes: int


def in_one_group(table: DataFrame) -> DataFrame:
    """Put all rows in the component group 0, for a graph that is not split."""
    return table.withColumn("component_group", F.lit(0).cast("long"))


def with_hashes(edges: DataFrame) -> DataFrame:
    """Add the checksum, and the hashes of the ends that `numbered_ends` puts in buckets."""
    hashes = {f"{end}_hash": F.hash(end) for end in ("src", "dst")}
    return edges.withColumns({"checksum": edge_checksum(), **hashes})


def run_tasks(
    run: Run,
    tables: Mapping[str, DataFrame],
    tasks: Sequence[Task],
    schema: StructType,
    budget: Budget,
    stored: StoredBlocks | None = None,
) -> Solution:
    """Run each function in a Spark task of its own, on the rows of its component group.

    Every table has the columns `component_group` and `checksum`. A task runs its function only if
    the row count and checksum of each table that it received are the expected ones.
    """
    prepared = stored.totals[0] if stored else None
    outputs, reports = [], []
    with run.scope() as scope:
        groups, parts = {task.group for task in tasks}, []
        expected: dict[int, TableTotals] = defaultdict(dict)
        if tables:
            with run.stage("pack the lists" if stored else "pack the edges"):
                size = GraphTotals.total(group.totals for group in groups)
                chunks, expected = _packed(scope, tables, size)
            parts.append(chunks)
        if stored:
            parts.append(in_one_group(as_chunks(stored.pieces)))
        for group in groups:
            expected[group.number] |= {k: v for k, v in vars(group.totals).items() if k in tables}

        # A batch of many chunks would pass the 2 GiB that an Arrow array can hold.
        with run.stage("solve"), spark_settings(run.spark, READING if stored else in_batches_of(4)):
            for wave in budget.waves([task.bytes for task in tasks]):
                keyed = dict(zip(partition_keys(len(wave)), (tasks[k] for k in wave), strict=True))
                calls = {
                    key: Call(task.function, expected[task.group.number], prepared)
                    for key, task in keyed.items()
                }
                rows = _called(run, _partitioned(union(parts), keyed), calls, schema)
                outputs.append(run.materialise(rows))
                own = reports_of(outputs[-1], calls)
                for report in (report for report in own if "seconds" in report):
                    report["seconds"] /= min(len(wave), run.cores)
                reports += own

    return Solution(
        union(outputs).where(F.col("report").isNull()).drop("report"),
        tuple(Convergence(**report) for report in reports if "ratio" in report),
        tuple(Profile(**report) for report in reports if "times" in report),
    )


def as_chunks(pieces: DataFrame) -> DataFrame:
    """A graph's pieces, in the columns that a task takes."""
    return pieces.selectExpr(f"'{PREPARED}' as name", "chunk", "name as array", "piece")


def in_one_task(run: Run, chunks: DataFrame, call: Call, schema: StructType) -> DataFrame:
    """What one task makes of all the chunks, with a column of reports. Nothing is computed yet."""
    return _called(run, chunks.withColumn("task", F.lit(0)).coalesce(1), {0: call}, schema)


def _called(run: Run, chunks: DataFrame, calls: dict[int, Call], schema: StructType) -> DataFrame:
    reported = StructType([*schema, StructField("report", StringType())])
    function = partial(run_calls, calls, run.cluster.threads(len(calls)), to_arrow_schema(reported))
    return chunks.mapInArrow(function, reported)


def _packed(
    scope: Run, tables: Mapping[str, DataFrame], totals: GraphTotals
) -> tuple[DataFrame, dict[int, TableTotals]]:
    """The cached chunks, and their row counts and checksums for each component group."""
    scope.configure(in_batches_of(CHUNK_ROWS))
    columns = "component_group long, name string, rows long, checksum long, chunk binary"
    packed = []
    for name, table in tables.items():
        # Each partition costs a call of Python, however few rows it has.
        rows = totals.edges.rows if name == "edges" else totals.nodes.rows
        packers = min(1 + rows // ROWS_PER_PACKER, max(4 * scope.cores, rows // MOST_PER_PACKER))
        table = table.coalesce(packers)
        packed.append(table.mapInArrow(partial(pack, name), columns))
    chunks = scope.cache(union(packed), StorageLevel.DISK_ONLY)
    sums = chunks.groupBy("component_group", "name").agg(F.sum("rows"), F.sum("checksum")).collect()
    found: dict[int, TableTotals] = defaultdict(dict)
    for group, name, count, checksum in sums:
        found[group][name] = RowTotals(count, checksum)
    blanks = ("string(null) as array", "int(null) as piece")
    return chunks.selectExpr("component_group", "name", "chunk", *blanks), found


def _partitioned(chunks: DataFrame, tasks: dict[int, Task]) -> DataFrame:
    """A partition for each task, with a copy of its component group's chunks."""
    groups = [task.group.number for task in tasks.values()]
    if len(tasks) == 1:
        own = chunks.where(F.col("component_group") == groups[0])
        return own.withColumn("task", F.lit(*tasks)).coalesce(1)
    schema = schema_of(task="integer", component_group="long")
    placed = to_spark(chunks.sparkSession, {"task": [*tasks], "component_group": groups}, schema)
    copies = chunks.join(F.broadcast(placed), "component_group", "inner")
    return copies.repartition(len(tasks), "task")


def reports_of(outputs: DataFrame, calls: dict[int, Call]) -> list[dict[str, Any]]:
    """Fail unless each task received its rows. A task that got no rows at all makes no report."""
    texts = outputs.where(F.col("report").isNotNull()).select("report").collect()
    reports = [json.loads(row.report) for row in texts]
    held = {report["task"]: report["held"] for report in reports if "held" in report}
    if damages := [report["damage"] for report in reports if "damage" in report]:
        raise DamagedError(damages[0])
    for task, call in calls.items():
        if task not in held and not call.tables:
            raise DamagedError("it has no blocks")
        for name, totals in call.tables.items():
            found = RowTotals(*held.get(task, {}).get(name, ()))
            totals.confirm(found, f"{name} that reached a task")
    return reports
