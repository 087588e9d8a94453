"""A catalog table as a run's output.

A Parquet table is a folder that `publish.py` swaps as it does any other, and then tells the catalog
of. A Delta or Iceberg table is written by `lake.py`, and so is a Parquet table on Spark Connect.
"""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from frw_spark.errors import InputError
from frw_spark.platform.connect import can_reach_files, setting
from frw_spark.platform.errors import explaining
from frw_spark.platform.files import Location, folder_key
from frw_spark.runtime.run import Run
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import TABLE_FORMATS
from frw_spark.tables import manifest
from frw_spark.tables.catalog.formats import DELTA_SETTINGS, require
from frw_spark.tables.catalog.lake import REJECTS, RUNS, LakeTable
from frw_spark.tables.catalog.names import (
    PREFIX,
    SESSION_CATALOG,
    Described,
    TableName,
    catalog_class,
)
from frw_spark.tables.catalog.owned import (
    DATE,
    RECORDS,
    create_parquet,
    fitted,
    is_folder,
    job_of,
    properties_of,
)
from frw_spark.tables.publish.folder import Output, read_folder
from frw_spark.tables.read.inputs import described_input


class TableOutput:
    """Like `Output`. `is_last_user` says that the session ends with this run."""

    def __init__(
        self,
        run: Run,
        path: str,
        run_date: datetime.date | None,
        format: str | None,
        is_last_user: bool,
    ) -> None:
        self._run, self._date, self._name = run, run_date, TableName.parse(path)
        self._setting = f"{for_caller('--output')} {path}"
        self._other = for_caller("Choose another --output.")
        self.on_commit: Callable[[], None] = lambda: None
        if format or self._name.is_path:
            require(run.spark, format or "delta", self._setting)
        with explaining(f"{self._setting} cannot be used"):
            self._table = Described.of(run.spark, self._name)
            self.format = self._table.format if self._table else self._new_format(format)
            if format and format != self.format and self._table and job_of(self._table):
                flag = for_caller("--table-format")
                raise InputError(f"{self._setting} is a {self.format} table. Leave out {flag}.")
            if is_last_user:
                self._refuse_forgetful_catalog()
        self._places: list[str] = []
        """The `folder_key` of each table that the run writes."""

    @property
    def where(self) -> str:
        return self._name.shown + f", {manifest.PARTITION}{self._date}" * bool(self._date)

    @property
    def _is_folder(self) -> bool:
        if self._table:
            return is_folder(self._table)
        return self.format == "parquet" and can_reach_files(self._run.spark)

    def prepare(self, job: str, others: Iterable[str]) -> None:
        """Before any long work: refuse what publishing would."""
        spark, others = self._run.spark, list(others)
        with explaining(f"{self._setting} cannot be used"):
            self._check(job)
            if self._table and self._is_folder:
                self._folder(self._table).prepare(job, others)
        for path in others:
            with explaining(f"{path} cannot be read"):
                if not path.startswith(PREFIX):
                    for entry in Location(spark, path).matches():
                        self.refuse_overlap(str(entry.location), path)
                elif table := described_input(spark, path):
                    if self._table and table.address and table.address == self._table.address:
                        raise InputError(f"{self._setting} is the input {path}. {self._other}")
                    if key := table.key(spark):
                        self._refuse_nested(key, path)

    def refuse_overlap(self, path: str, name: str) -> None:
        self._refuse_nested(folder_key(self._run.spark, path), name)

    def _refuse_nested(self, key: str, name: str) -> None:
        if any(key.startswith(own) or own.startswith(key) for own in self._places):
            raise InputError(f"{self._setting} overlaps the input {name}. {self._other}")

    def refuse_inside(self, path: str, name: str) -> None:
        with explaining(f"{path} cannot be used"):
            key = folder_key(self._run.spark, path)
        if key.startswith(tuple(self._places)):
            raise InputError(f"{self._setting} holds {name}. {self._other}")

    def publish(
        self,
        job: str,
        rows: DataFrame,
        order: Sequence[str],
        rejects: DataFrame | None,
        describe: Callable[[], Mapping[str, Any]],
    ) -> dict[str, Any]:
        """See `Output.publish`."""
        spark, name = self._run.spark, self._name
        self._table = Described.of(spark, name)
        self._check(job)
        if not self._is_folder:
            table = LakeTable(self._run, name, self.format, self._date)
            return table.publish(job, rows, order, rejects, describe, self.on_commit)
        if self._table is None:
            create_parquet(spark, name, rows, bool(self._date), properties_of(job))
            return self.publish(job, rows, order, rejects, describe)
        folder = self._folder(self._table)
        folder.on_commit = self.on_commit
        rows = fitted(spark, name, rows).select(*rows.columns)
        facts = folder.publish(job, rows, order, rejects, describe)
        with explaining(f"The rows are in {folder.place}, but the catalog was not told of them"):
            if self._date:
                spark.sql(f"alter table {name} add if not exists partition ({DATE}='{self._date}')")
            spark.catalog.refreshTable(str(name))
        return facts

    def _folder(self, table: Described) -> Output:
        return Output(self._run, str(table.location), self._date)

    def _check(self, job: str) -> None:
        spark, name = self._run.spark, self._name
        self._places = []
        for ending in ("", RUNS, REJECTS)[: 1 if self._is_folder else 3]:
            own = name.beside(ending)
            table = Described.of(spark, own) if ending else self._table
            key = folder_key(spark, own.parts[1]) if own.is_path else table and table.key(spark)
            self._places += [key] if key else []
            if table is None:
                if own.is_path and _holds_data(spark, own.parts[1]):
                    raise InputError(
                        f"{own.parts[1]} holds files, and is no Delta table. {self._other}"
                    )
            elif (made_by := job_of(table)) is None or table.format not in TABLE_FORMATS:
                purpose = f" It would hold the {ending[1:]} of {name.shown}." * bool(ending)
                raise InputError(
                    f"{own.shown} exists, and frw-spark did not make it.{purpose} {self._other}"
                )
            elif made_by != job + ending:
                raise InputError(f"{own.shown} holds results of {made_by}. {self._other}")
        if self._table:
            _refuse_unreachable(spark, self._table)
        if self._table and (DATE in spark.table(str(name)).columns) != bool(self._date):
            if self._date:
                way_out = for_caller("Leave out --run-date, or choose another --output.")
                raise InputError(f"{name.shown} is not partitioned by date. {way_out}")
            raise InputError(
                f"{name.shown} is partitioned by date. " + for_caller("Pass --run-date.")
            )

    def _new_format(self, asked: str | None) -> str:
        spark, name = self._run.spark, self._name
        plug_in = catalog_class(spark, name.catalog(spark))
        only = "iceberg" if plug_in == "org.apache.iceberg.spark.SparkCatalog" else None
        only = "delta" if name.is_path else only
        if only and asked not in (None, only):
            flag = for_caller("--table-format")
            raise InputError(f"{self._setting} can only be a {only} table. Leave out {flag}.")
        usual = setting(spark, "spark.sql.sources.default", if_refused="")
        if not (asked or only) and usual == "":
            raise InputError(
                f"This session does not tell its default format for {self._setting}, so "
                + for_caller("pass --table-format.")
            )
        format = asked or only or (usual or "parquet").lower()
        if format not in TABLE_FORMATS:
            raise InputError(
                f"New tables are {format} here, which frw-spark does not write. "
                + for_caller(f"Pass --table-format with one of {', '.join(TABLE_FORMATS)}.")
            )
        if format == "iceberg" and (not plug_in or plug_in in DELTA_SETTINGS.values()):
            raise InputError(
                f"{self._setting} is not in an Iceberg catalog. Give {PREFIX}CATALOG.SCHEMA.TABLE, "
                "with spark.sql.catalog.CATALOG set to org.apache.iceberg.spark.SparkCatalog."
            )
        require(spark, format, self._setting)
        schema = TableName(name.parts[:-1])
        # An Iceberg catalog can hold tables outside any schema, and fails if asked for that one.
        is_top = only == "iceberg" and schema.parts == (name.catalog(spark),)
        needs_schema = schema.parts and not name.is_path and not is_top
        if needs_schema and not spark.catalog.databaseExists(str(schema)):
            shown = schema.shown.removeprefix(PREFIX)
            raise InputError(f"{self._setting}: there is no schema {shown}. Create it first.")
        return format

    def _refuse_forgetful_catalog(self) -> None:
        spark, name = self._run.spark, self._name
        if name.is_path or self.format == "iceberg" or name.catalog(spark) != SESSION_CATALOG:
            return
        plug_in = catalog_class(spark, SESSION_CATALOG)
        is_own = not plug_in or plug_in in DELTA_SETTINGS.values() or ".iceberg." in plug_in
        if is_own and setting(spark, "spark.sql.catalogImplementation") in (None, "in-memory"):
            raise InputError(
                f"{self._setting} would be forgotten when the run ends, since this Spark keeps its "
                "catalog in memory. Set spark.sql.catalogImplementation to hive, or name a table "
                "in another catalog."
            )


def read_result(run: Run, path: str) -> tuple[dict[str, Any], DataFrame]:
    """The manifest and the rows of a table's result, or of its newest date."""
    spark, name = run.spark, TableName.parse(path)
    if name.is_path:
        require(spark, "delta", path)
    with explaining(f"{path} cannot be read"):
        table = Described.of(spark, name)
        if table is None or job_of(table) is None:
            what = "does not exist" if table is None else "is not a result"
            raise InputError(f"{path} {what}. Give a job's output.")
        newest = _newest_date(spark, name)
        _refuse_unreachable(spark, table)
        if not is_folder(table):
            return LakeTable(run, name, table.format, newest).read()
        return read_folder(run, str(Output(run, str(table.location), newest).place))


def _refuse_unreachable(spark: SparkSession, table: Described) -> None:
    if is_folder(table) and not can_reach_files(spark):
        raise InputError(
            f"{table.name.shown} keeps its manifests in files, which Spark Connect cannot reach: "
            f"use a classic session, or set its property {RECORDS} to 'tables' and rerun its job."
        )


def _holds_data(spark: SparkSession, path: str) -> bool:
    if can_reach_files(spark):
        return any(e.location.name != "_delta_log" for e in Location(spark, path).children())
    files = spark.read.option("recursiveFileLookup", True).format("binaryFile")
    with suppress(AnalysisException):
        return not files.load(path).select("path").isEmpty()
    return False


def _newest_date(spark: SparkSession, name: TableName) -> datetime.date | None:
    rows = spark.table(str(name))
    if DATE not in rows.columns:
        return None
    if (newest := rows.agg(F.max(DATE)).collect()[0][0]) is None:
        raise InputError(f"{name.shown} has no rows.")
    return newest
