"""A session in which any test uses `warehouse` has the jars of Delta and Iceberg."""

import uuid
from dataclasses import dataclass
from pathlib import Path

import deltalake
import pytest
from pyiceberg.table import StaticTable

from frw_spark.tables.catalog.formats import LAKES


@dataclass(frozen=True)
class Lake:
    """A table that does not exist yet."""

    format: str
    name: str
    folder: Path

    def rows(self):
        """As a reader without Spark sees them."""
        if self.format == "delta":
            return deltalake.DeltaTable(self.folder).to_pyarrow_table().to_pylist()
        files = (self.folder / "metadata").glob("v*.metadata.json")
        newest = max(files, key=lambda file: int(file.name[1:].partition(".")[0]))
        return StaticTable.from_metadata(str(newest)).scan().to_arrow().to_pylist()


@pytest.fixture(scope="session")
def warehouse(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lakes")
    spark.conf.set("spark.databricks.delta.snapshotPartitions", 1)
    spark.conf.set("spark.sql.catalog.ice", "org.apache.iceberg.spark.SparkCatalog")
    spark.conf.set("spark.sql.catalog.ice.type", "hadoop")
    spark.conf.set("spark.sql.catalog.ice.warehouse", str(folder))
    spark.sql("create namespace ice.iceberg")
    spark.sql(f"create database lake location '{folder}/delta'")
    return folder


@pytest.fixture(params=LAKES)
def lake(request, warehouse):
    format, table = request.param, f"t{uuid.uuid4().hex}"
    schema = "ice.iceberg" if format == "iceberg" else "lake"
    return Lake(format, f"{schema}.{table}", warehouse / format / table)
