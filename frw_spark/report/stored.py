"""Reading a published result: with PyArrow, or with Spark where only that can reach it."""

import os
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
from pyarrow import fs
from pyspark.sql import functions as F

from frw_spark.errors import InputError, StorageError
from frw_spark.graph.labels import USUAL_POSITIVES
from frw_spark.runtime.run import Run
from frw_spark.runtime.transfer import to_arrow
from frw_spark.settings.secrets import redacted
from frw_spark.tables import manifest
from frw_spark.tables.catalog.names import PREFIX
from frw_spark.tables.catalog.warehouse import read_result
from frw_spark.tables.publish.folder import read_folder

TOP = 1000
GROUPS = 8
NEED_SPARK = (PREFIX, "s3a:")


@dataclass(frozen=True)
class StoredResult:
    path: str
    manifest: dict[str, Any]
    data: ds.Dataset

    @classmethod
    def open(cls, path: str) -> "StoredResult":
        """Open a result, or the newest date of a partitioned one."""
        try:
            system, folder = (
                fs.FileSystem.from_uri(path)
                if "://" in path
                else (fs.LocalFileSystem(), os.path.abspath(path))
            )
            entries = system.get_file_info(fs.FileSelector(folder))
            dates = [e.path for e in entries if e.base_name.startswith(manifest.PARTITION)]
            folder = max(dates, default=folder)
            with system.open_input_stream(f"{folder}/{manifest.NAME}") as stream:
                facts = manifest.decode(stream.read())
            if facts is None:
                raise FileNotFoundError(f"its {manifest.NAME} is not one of frw-spark's")
            files = [f"{folder}/{name}" for name in manifest.parquet_files(facts, path)]
            return cls(folder, facts, ds.dataset(files, filesystem=system))
        except (OSError, pa.ArrowInvalid) as error:
            cause = redacted(str(error))
            if "://" in path and type(error) is OSError:
                raise StorageError(f"{path} cannot be read: {cause}") from None
            raise InputError(f"{path} is not a result: {cause}. Give a job's output.") from None

    @classmethod
    def through_spark(cls, run: Run, path: str) -> "StoredResult":
        """Open a result with Spark, and collect only the rows that `top_rows` may pick."""
        facts, rows = (read_result if path.startswith(PREFIX) else read_folder)(run, path)
        if date := facts["settings"].get("run_date"):
            path = f"{path.rstrip('/')}/{manifest.PARTITION}{date}"
        group = next((name for name in ("target", "label") if name in rows.columns), None)
        if group is None or "rank" not in rows.columns:
            return cls(path, facts, ds.dataset(pa.table({})))
        order = [~F.col(group).isin(*USUAL_POSITIVES)] if group == "label" else []
        firsts = rows.where("rank = 1").orderBy(*order, group).select(group).limit(GROUPS)
        top = rows.where(F.col("rank") <= TOP).join(firsts, group, "left_semi")
        return cls(path, facts, ds.dataset(to_arrow(top)))

    def top_rows(self, group: str) -> list[list[dict[str, Any]]]:
        """The first ranks of the first few targets or labels."""
        firsts = self.data.to_table([group], pc.field("rank") == 1)[group].sort()
        names = firsts.to_pylist()
        if group == "label":
            names.sort(key=lambda name: name not in USUAL_POSITIVES)
        names = names[:GROUPS]
        wanted = (pc.field("rank") <= TOP) & pc.field(group).isin(pa.array(names, firsts.type))
        rows = self.data.to_table(filter=wanted).sort_by("rank").to_pylist()
        return [[row for row in rows if row[group] == name] for name in names]
