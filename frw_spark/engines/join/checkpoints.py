"""Solutions on durable storage, so that a lost executor or a killed run costs little.

`DIR/frw-KEY/` holds `ids`, the numbering of the nodes, and for each solve `NAME/step-N`, its x.
KEY is a hash of the input's content and of all that the solves depend on. A restored x is only a
starting point: its residual is recomputed, so not even a damaged one can give a wrong result.
"""

import hashlib
import time
from collections.abc import Callable, Sequence
from functools import cache

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.errors import InputError
from frw_spark.platform.files import Location
from frw_spark.runtime.run import Run
from frw_spark.runtime.sums import fingerprint
from frw_spark.settings.caller import for_caller

FORMAT_VERSION = 1
COLUMNS_PER_FOLDER = 8


def content_hash(table: DataFrame) -> str:
    """A hash that is the same for the same rows, in any order and any partitioning."""
    count, total = fingerprint(table)
    return f"{table.schema.simpleString()} {count} {total}"


class Checkpoints:
    """The checkpoints of one call of the engine. Without a folder, nothing is kept."""

    def __init__(self, folder: Location | None = None, seconds: float = 0.0) -> None:
        self._folder, self._seconds = folder, seconds

    @classmethod
    def open(cls, run: Run, parent: str, seconds: float, identity: object) -> "Checkpoints":
        """The checkpoints for this identity, which are deleted if the run succeeds."""
        key = hashlib.sha256(repr((FORMAT_VERSION, identity)).encode()).hexdigest()[:32]
        folder = Location(run.spark, parent) / f"frw-{key}"
        run.on_success(folder.delete)
        return cls(folder, seconds)

    def numbering(self, nodes: DataFrame, count: int) -> DataFrame:
        """The nodes, with the `id` that the saved solutions use, if there is a whole numbering."""
        if self._folder is None:
            return nodes
        place, ids = self._folder / "ids", nodes.select("node", "id")
        reader = nodes.sparkSession.read.schema(ids.schema)
        if not _is_complete(place) or reader.parquet(place.literal).count() != count:
            self._folder.delete()
            _write(ids, place)
            if (found := reader.parquet(place.literal).count()) != count:
                raise InputError(
                    f"Only {found:,} of {count:,} rows reached {place}. "
                    + for_caller("Give a --checkpoint-dir that the driver and all executors share.")
                )
        return nodes.drop("id").join(reader.parquet(place.literal), "node", "inner")

    def of_solve(self, names: Sequence[str]) -> "SolveCheckpoint":
        """The checkpoint of these named columns. Each folder is named for its first column."""
        folders = [
            (self._folder / names[first], range(len(names))[first:][:COLUMNS_PER_FOLDER])
            for first in range(0, len(names), COLUMNS_PER_FOLDER)
            if self._folder
        ]
        return SolveCheckpoint(folders, self._seconds)


class SolveCheckpoint:
    """The latest x of one solve: a table with the columns node, `high{j}` and `low{j}`."""

    def __init__(self, folders: Sequence[tuple[Location, range]], seconds: float) -> None:
        self._folders, self._seconds = folders, seconds
        self._saved_at = time.monotonic()

    def is_due(self) -> bool:
        return bool(self._folders) and time.monotonic() - self._saved_at >= self._seconds

    def load(self) -> tuple[int, DataFrame | None]:
        """The step and the x of the newest complete checkpoint, which may have lost rows."""
        steps, table = [], None
        lacking: dict[str, Column] = {}
        for folder, columns in self._folders:
            names = _stored_names(columns)
            whole = [e.location for e in folder.children() if _is_complete(e.location)]
            if not whole:
                lacking |= dict.fromkeys(names, F.lit(0.0))
                continue
            steps.append(int(whole[-1].name.removeprefix("step-")))
            schema = ", ".join(["node int", *(f"{name} double" for name in names.values())])
            part = folder.spark.read.schema(schema).parquet(whole[-1].literal).toDF("node", *names)
            table = part if table is None else table.join(part, "node", "full")
        return (0, None) if table is None else (min(steps), table.withColumns(lacking))

    def save(self, step: int, solution: Callable[[], DataFrame]) -> None:
        """Add a checkpoint, and only then delete the others."""
        table = cache(solution)
        for folder, columns in self._folders:
            place = folder / f"step-{step:012d}"
            if not _is_complete(place):
                names = _stored_names(columns)
                _write(table().select("node", *names).toDF("node", *names.values()), place)
            for entry in folder.children():
                if entry.location.name != place.name:
                    entry.location.delete()
        self._saved_at = time.monotonic()


def _stored_names(columns: range) -> dict[str, str]:
    return {f"{part}{j}": f"{part}{j - columns[0]}" for part in ("high", "low") for j in columns}


def _is_complete(place: Location) -> bool:
    return (place / "_COMPLETE").exists()


def _write(table: DataFrame, place: Location) -> None:
    table.write.mode("overwrite").parquet(str(place))
    # Some clusters turn Spark's own _SUCCESS marker off.
    (place / "_COMPLETE").write(b"")
