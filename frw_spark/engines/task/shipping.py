"""Getting tables into tasks, as chunks of Arrow data that Spark moves as opaque bytes."""

import dataclasses
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import StorageLevel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StringType, StructField, StructType

from frw_spark.engines.requests import Answer, Profile, Solve
from frw_spark.runtime.placement import partition_keys
from frw_spark.runtime.run import Run, spark_settings
from frw_spark.runtime.transfer import schema_of, to_spark
from frw_spark.runtime.union import union

Tables = dict[str, pa.Table]
Output = Mapping[str, Any] | Solve | Profile

_BATCH_ROWS = "spark.sql.execution.arrow.maxRecordsPerBatch"
CHUNK_ROWS = 100_000


class Work(Protocol):
    """What one task does with its bundle."""

    def __call__(self, tables: Tables) -> Iterator[Output]:
        """Yield columns of result rows, and reports. It may empty `tables` to free them."""


def run_tasks(
    run: Run, tables: Mapping[str, DataFrame], tasks: list[tuple[int, Work]], schema: StructType
) -> Answer:
    """Run each work in a task of its own, on the rows whose column `bundle` is its bundle."""
    with Run(run.spark) as scope:
        with run.stage("weigh and pack the edges"):
            scope.configure({_BATCH_ROWS: CHUNK_ROWS})
            packed = (
                table.mapInArrow(partial(_pack, name), "bundle long, name string, chunk binary")
                for name, table in tables.items()
            )
            chunks = scope.cache(union(packed), StorageLevel.DISK_ONLY)
            chunks.write.format("noop").mode("append").save()

        keys = partition_keys(len(tasks))
        places: dict[str, object] = {"task": keys, "bundle": [bundle for bundle, _ in tasks]}
        placed = to_spark(run.spark, places, schema_of(task="integer", bundle="long"))
        dealt = chunks.join(F.broadcast(placed), "bundle", "inner").repartition(len(keys), "task")
        reported = StructType([*schema, StructField("report", StringType())])
        works = {key: work for key, (_, work) in zip(keys, tasks, strict=True)}
        # A batch of many chunks would pass the 2 GiB that an Arrow array can hold.
        with run.stage("solve"), spark_settings(run.spark, {_BATCH_ROWS: 4}):
            work = partial(_unpack_and_work, works, to_arrow_schema(reported))
            output = run.cut(dealt.mapInArrow(work, reported))
            texts = output.where(F.col("report").isNotNull()).select("report").collect()

    reports = [json.loads(row.report) for row in texts]
    for report in (report for report in reports if "seconds" in report):
        report["seconds"] /= min(len(tasks), run.cores)
    return Answer(
        output.where(F.col("report").isNull()).drop("report"),
        tuple(Solve(**report) for report in reports if "ratio" in report),
        tuple(Profile(**report) for report in reports if "times" in report),
    )


def _pack(name: str, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        bundles = pc.unique(batch["bundle"]).to_pylist()
        for bundle in bundles:
            rows = batch if len(bundles) == 1 else batch.filter(pc.equal(batch["bundle"], bundle))
            rows = rows.drop_columns(["bundle"])
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, rows.schema) as writer:
                writer.write_batch(rows)
            chunk = sink.getvalue().to_pybytes()
            yield pa.record_batch({"bundle": [bundle], "name": [name], "chunk": [chunk]})


def _unpack_and_work(
    works: dict[int, Work], schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for task, tables in _unpack(batches).items():
        for output in works[task](tables):
            if isinstance(output, Solve | Profile):
                output = {"report": [json.dumps(dataclasses.asdict(output))]}
            size = len(next(iter(output.values())))
            columns = [output.get(field.name, pa.nulls(size)) for field in schema]
            table = pa.table(columns, schema.names)
            for start in range(0, size, CHUNK_ROWS):
                # The copy leaves no slice pointing into a larger array, which a cast would refuse.
                rows = table.take(np.arange(start, min(start + CHUNK_ROWS, size)))
                yield from rows.cast(schema).to_batches()


def _unpack(batches: Iterable[pa.RecordBatch]) -> dict[int, Tables]:
    parts: dict[int, dict[str, list[pa.Table]]] = defaultdict(lambda: defaultdict(list))
    for batch in batches:
        for task, name, chunk in zip(batch["task"], batch["name"], batch["chunk"], strict=True):
            rows = pa.ipc.open_stream(chunk.as_buffer()).read_all()
            parts[task.as_py()][name.as_py()].append(rows)
    return {
        task: {name: pa.concat_tables(pieces) for name, pieces in named.items()}
        for task, named in parts.items()
    }
