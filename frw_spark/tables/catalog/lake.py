"""A result in a Delta or Iceberg table NAME, with its records in two tables beside it.

Only the rows must change in one commit. So a run first adds its rejects to NAME_rejects and its
manifest to NAME_runs, then commits its rows, and then adds its manifest again as `published`. Each
row of NAME_runs has a fingerprint of the result. That tells which manifest describes the rows that
the table has now, even if a run was killed after its commit or the table has been rolled back.

Spark Connect cannot reach a table's folder, so there a Parquet table is written this way too. Its
commit is an INSERT OVERWRITE, which is not atomic.
"""

import datetime
import re
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.errors import InputError, StorageError
from frw_spark.platform.connect import can_overwrite_by_condition
from frw_spark.platform.errors import root_cause
from frw_spark.runtime.run import Run, log
from frw_spark.runtime.sums import fingerprint
from frw_spark.runtime.transfer import schema_of, to_spark
from frw_spark.tables import manifest
from frw_spark.tables.catalog.names import Described, TableName
from frw_spark.tables.catalog.owned import (
    DATE,
    RECORDS,
    create_parquet,
    fitted,
    on_date,
    properties_of,
)
from frw_spark.tables.publish.write import in_files

RUNS, REJECTS = "_runs", "_rejects"
ATTEMPTS = 5
_CONFLICT = re.compile(
    r"Concurrent\w+Exception|(Protocol|Metadata)ChangedException|CommitFailedException"
    r"|AlreadyExistsException|TABLE_OR_VIEW_ALREADY_EXISTS|DELTA_CONCURRENT|DELTA_\w+_CHANGED"
)


@dataclass(frozen=True)
class LakeTable:
    """The rows of one date, or with no date all rows."""

    run: Run
    name: TableName
    format: str
    run_date: datetime.date | None

    def publish(
        self,
        job: str,
        rows: DataFrame,
        order: Sequence[str],
        rejects: DataFrame | None,
        describe: Callable[[], Mapping[str, Any]],
        on_commit: Callable[[], None],
    ) -> dict[str, Any]:
        """See `Output.publish`."""
        run, run_id = self.run, uuid.uuid4().hex
        run.configure({"spark.sql.sources.partitionOverwriteMode": "static"})
        with run.stage("write"):
            if Described.of(run.spark, self.name):
                rows = fitted(run.spark, self.name, rows).select(*rows.columns)
            count, total = fingerprint(rows)
            own = {"job": job, "rows": count, "run_id": run_id, "result_columns": rows.columns}
            record = partial(self._record, job, run_id, f"{count} {total}")
            if rejects is not None:
                self._write(REJECTS, job, self._stamped(run_id, rejects))
            record(manifest.encode({**describe(), **own}), False)
            rows = in_files(rows, order, count)
            if self.run_date:
                rows = rows.withColumn(DATE, self._date)
            on_commit()
            self._write("", job, rows)
        content = manifest.encode({**describe(), **own})
        try:
            record(content, True)
        except Exception as error:
            log.warning(
                "the rows are published, but %s does not say so: %s",
                *(self.name.beside(RUNS).shown, root_cause(error)),
            )
        return manifest.decode(content) or {}

    def read(self) -> tuple[dict[str, Any], DataFrame]:
        """The manifest of the rows that are there now, and those rows."""
        spark, runs = self.run.spark, self.name.beside(RUNS)
        rows = spark.table(str(self.name)).where(on_date(self.run_date))
        records = spark.table(str(runs)).where(on_date(self.run_date))
        found: dict[tuple[str, ...], str] = {}
        for record in records.orderBy(F.desc("published"), F.desc("written_at")).toLocalIterator():
            facts = manifest.decode(record.manifest.encode()) or {}
            columns = tuple(facts.get("result_columns", ()))
            if columns and columns not in found and {*columns} <= {*rows.columns}:
                found[columns] = "{} {}".format(*fingerprint(rows.select(*columns)))
            if found.get(columns) == record.fingerprint:
                return facts, rows.select(*columns)
        raise InputError(
            f"No run in {runs.shown} wrote the rows that {self.name.shown} has now. Something else "
            "has changed them. Run the job again."
        )

    @property
    def _date(self) -> Column:
        return F.lit(self.run_date and self.run_date.isoformat()).cast("date")

    def _stamped(self, run_id: str, rows: DataFrame) -> DataFrame:
        return rows.select(F.lit(run_id).alias("run_id"), self._date.alias(DATE), "*")

    def _record(
        self, job: str, run_id: str, fingerprint: str, content: bytes, published: bool
    ) -> None:
        cells = {"published": published, "fingerprint": fingerprint, "manifest": content.decode()}
        schema = schema_of(published="boolean", fingerprint="string", manifest="string")
        row = to_spark(self.run.spark, {name: [cell] for name, cell in cells.items()}, schema)
        row = row.select(F.current_timestamp().alias("written_at"), "*").coalesce(1)
        self._write(RUNS, job, self._stamped(run_id, row))

    def _write(self, ending: str, job: str, rows: DataFrame) -> None:
        """One commit, which is made again if another run's came first."""
        for attempt in range(1, ATTEMPTS + 1):
            try:
                return self._commit(ending, job, rows)
            except Exception as error:
                if attempt == ATTEMPTS or not _CONFLICT.search(f"{type(error).__name__} {error}"):
                    raise
                log.info("another run has just written %s", self.name.beside(ending).shown)

    def _commit(self, ending: str, job: str, rows: DataFrame) -> None:
        spark, name = self.run.spark, self.name.beside(ending)
        exists = Described.of(spark, name) is not None
        if self.format == "parquet" and not exists:
            marks = properties_of(job + ending) | {RECORDS: "tables"}
            create_parquet(spark, name, rows, bool(self.run_date and not ending), marks)
            exists = True
        if exists:
            rows = fitted(spark, name, rows)
        if self.format == "parquet":
            return self._insert(name, rows, False) if ending else self._replace_files(rows)
        if exists and not ending and not can_overwrite_by_condition(spark):
            return self._insert(name, rows, True)
        # Iceberg would otherwise shuffle a date's rows into one task, and lose their order.
        writer = rows.writeTo(str(name)).option("distribution-mode", "none")
        writer = writer.option("partitionOverwriteMode", "static")
        if exists:
            return writer.append() if ending else writer.overwrite(on_date(self.run_date))
        for key, value in properties_of(job + ending).items():
            writer = writer.tableProperty(key, value)
        if self.run_date and not ending:
            writer = writer.partitionedBy(F.col(DATE))
        writer.using(self.format).create()

    def _insert(self, name: TableName, rows: DataFrame, replacing: bool) -> None:
        """Naming the partition spares the others, whatever the session's overwrite mode."""
        spark, view, partition = self.run.spark, f"frw_{uuid.uuid4().hex}", ""
        if replacing and self.run_date:
            rows, partition = rows.drop(DATE), f"partition ({DATE} = '{self.run_date}')"
        rows.createTempView(view)
        self.run.on_exit(partial(spark.catalog.dropTempView, view))
        verb = "overwrite" if replacing else "into"
        spark.sql(f"insert {verb} {name} {partition} select * from {view}")

    def _replace_files(self, rows: DataFrame) -> None:
        """Spark deletes a Parquet table's files before it writes, and takes no lock."""
        name, wanted = self.name, fingerprint(rows)
        try:
            self._insert(name, rows, True)
            stored = self.run.spark.table(str(name)).where(on_date(self.run_date))
            if fingerprint(stored) != wanted:
                raise OSError("it has other rows than were written, perhaps another run's")
        except Exception as error:
            raise StorageError(
                f"{name.shown} may be incomplete, since replacing its rows failed: "
                + root_cause(error)
            ) from error
