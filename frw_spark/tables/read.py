"""Opening a path, a glob or a catalog name as a table."""

import datetime
import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from frw_spark.errors import InputError
from frw_spark.runtime.files import Entry, Location
from frw_spark.runtime.run import Run
from frw_spark.settings import Dialect, Source
from frw_spark.tables.partitions import Window, is_hidden, needed
from frw_spark.tables.table import FrameTable, Table
from frw_spark.tables.text.table import TextTable

CATALOG_PREFIX = "table:"

_READING = {
    # A partition called id=007 holds the id "007".
    "spark.sql.sources.partitionColumnTypeInference.enabled": False,
    # Without this, one timestamp column written by pandas makes a whole file unreadable.
    "spark.sql.legacy.parquet.nanosAsLong": True,
    # Skipping a damaged file would silently rank part of the graph.
    "spark.sql.files.ignoreCorruptFiles": False,
    "spark.sql.files.ignoreMissingFiles": False,
}


def open_table(
    run: Run,
    path: str,
    dialect: Dialect,
    is_list: bool = False,
    window: Window | None = None,
    asked: tuple[str, ...] = (),
) -> Table:
    """Open edges, or with `is_list` a table of nodes. The format is known by the content."""
    run.configure(_READING)
    with as_input_error(f"{path} cannot be read"):
        if path.startswith(CATALOG_PREFIX):
            return FrameTable(path, run.spark.table(path.removeprefix(CATALOG_PREFIX)))

        location = Location(run.spark, path)
        literal = location.exists()
        roots = [entry for entry in location.matches() if literal or not is_hidden(entry)]
        if not roots:
            raise InputError(f"{path} does not exist. Check the path.")
        chosen = needed(roots, window, path) if window else roots
        if not chosen:
            raise InputError(f"{path} has no partition in the window. Check --run-date.")
        first = next(_data_files(chosen), None)
        if first is None:
            raise InputError(f"{path} is empty: it holds no data.")
        _refuse_table_formats(path, roots)
        if first.location.read(4) != b"PAR1":
            if first.location.name.endswith(".parquet"):
                raise InputError(f"{first.location} is not a Parquet file, or is damaged.")
            return TextTable.open(run, path, list(_data_files(chosen)), dialect, is_list, asked)

        reader = run.spark.read.option("mergeSchema", len(chosen) > 1 or chosen[0].is_folder)
        if base := _base_folder(location, chosen):
            reader = reader.option("basePath", str(base))
        if first.location.name.startswith(("_", ".")):
            raise InputError(
                f"{path}: Spark skips files whose name starts with _ or '.'. Rename it."
            )
        return FrameTable(path, reader.parquet(*(entry.location.literal for entry in chosen)))


def _data_files(entries: list[Entry]) -> Iterator[Entry]:
    for entry in entries:
        if entry.is_folder:
            yield from _data_files([e for e in entry.location.children() if not is_hidden(e)])
        elif entry.size:
            yield entry


def _refuse_table_formats(path: str, roots: list[Entry]) -> None:
    """Delta, Hudi and Iceberg keep deleted rows in files, and Spark skips plain subfolders."""
    for folder in (root.location for root in roots[:1] if root.is_folder):
        children = folder.children()
        names = {child.location.name for child in children if child.is_folder}
        if names & {"_delta_log", ".hoodie"} or names >= {"data", "metadata"}:
            raise InputError(
                f"{path} is a Delta, Hudi or Iceberg table, whose files are not its rows. "
                f"Read it through its catalog, as {CATALOG_PREFIX}NAME."
            )
        for child in children:
            plain_folder = child.is_folder and "=" not in child.location.name
            if plain_folder and not is_hidden(child) and next(_data_files([child]), None):
                raise InputError(
                    f"{path} has the subfolder {child.location.name!r}, which is not a partition "
                    f"(name=value). To read subfolders, use a glob such as '{path.rstrip('/')}/*'."
                )


def _base_folder(location: Location, chosen: list[Entry]) -> Location | None:
    """The folder above the partition columns, if all that was chosen shares one."""
    bases = set()
    for entry in chosen:
        folder = entry.location if entry.is_folder else entry.location.parent
        partitioned = folder is not None and "=" in folder.name
        while folder is not None and "=" in folder.name:
            folder = folder.parent
        bases.add(str(folder) if partitioned else None)
    base = bases.pop()
    return Location(location.spark, base) if base and not bases else None


def open_source(run: Run, source: Source, run_date: datetime.date | None) -> Table:
    """Open the edges of a source, as far as its time window needs them."""
    column = source.date_partition or source.time
    window = None
    if column and run_date:
        window = Window(column, run_date, source.window_days, source.date_order)
    asked = tuple(name for name in (source.src, source.dst) if name)
    return open_table(run, source.edges or "", source.dialect, False, window, asked)


@contextmanager
def as_input_error(what: str) -> Iterator[None]:
    """Report Spark's or Hadoop's failure to open something, without the stack trace."""
    try:
        yield
    except (Py4JJavaError, PySparkException) as error:
        raise InputError(f"{what}: {root_cause(error)}") from error


def root_cause(error: BaseException) -> str:
    """The first line of the innermost message of an error from the JVM."""
    java = getattr(error, "java_exception", None)
    while java is not None and java.getCause() is not None:
        java = java.getCause()
    message = str(error if java is None else java.getMessage() or java.toString())
    return re.sub(r"\s*SQLSTATE.*", "", message.strip().partition("\n")[0])[:400]


def unreadable_file(error: BaseException) -> str | None:
    """The line that names a damaged or mistyped input file, if a job failed on one."""
    signs = (
        r"FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|\S+ is not a Parquet file|"
        r"Parquet column cannot be converted|Encountered error while reading file"
    )
    found = re.search(rf"\[?({signs}).*", str(error))
    return re.sub(r"\s*SQLSTATE.*", "", found[0])[:400] if found else None
