"""A prepared graph's folder. Its tables have hidden names, so no reader takes them for input."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.stored import PIECES, READING, StoredBlocks, piece_totals
from frw_spark.errors import DamagedError, InputError
from frw_spark.graph.clean import Graph, caching_settings
from frw_spark.graph.totals import RowTotals, edge_checksum
from frw_spark.measures.prepare import Preparation
from frw_spark.pipeline.prepared.description import NAME, Description
from frw_spark.pipeline.prepared.inherited import inherited
from frw_spark.pipeline.record import Origin, PreparedGraph, RunRecord
from frw_spark.platform.errors import explaining
from frw_spark.platform.files import Location
from frw_spark.runtime.run import Run, log, spark_settings
from frw_spark.settings.caller import for_caller
from frw_spark.settings.parse import Settings
from frw_spark.tables.manifest import PARTITION

EDGES, NODES, BLOCKS = "_edges", "_nodes", "_blocks"
LEAST_FILE_ROWS, MOST_FILE_ROWS = 250_000, 5_000_000
_FOR_PIECES = {
    "compression": "none",
    "parquet.enable.dictionary": "false",
    "parquet.block.size": 32 * 2**20,
    "parquet.page.size.row.check.min": 1,
    "parquet.page.size.row.check.max": 8,
}


@dataclass(frozen=True)
class Prepared:
    """A prepared graph, opened but not yet read."""

    place: Location
    made: Description
    settings: Settings
    """The job's, with those that the graph fixes."""

    @classmethod
    def at(cls, run: Run, path: str, settings: Settings) -> "Prepared | None":
        """The graph, or its partition of the run date. None if the path holds none."""
        with explaining(f"{path} cannot be read"):
            place = _place(Location(run.spark, path), settings.graph.run_date, path)
            content = place and (place / NAME).content()
        if place is None:
            return None
        if len(settings.sources) > 1:
            raise InputError(
                f"{path} is a prepared graph, which cannot be one of several sources. "
                "Prepare all of them together."
            )
        with reporting_damage(place):
            made = Description.decoded(content or b"", path)
        return cls(place, made, inherited(settings, made, path))

    @property
    def record(self) -> PreparedGraph:
        where = self.place.local_path if self.place.is_local else str(self.place)
        return PreparedGraph(where, self.made.started_at)

    def read(self, run: Run) -> tuple[Graph, StoredBlocks]:
        """Edges and nodes are checked now, and each block where it arrives."""
        made = self.made
        run.configure(caching_settings(run.spark))
        with run.stage("check the prepared graph"):
            edges, nodes, pieces = _tables(run, self.place, made)
            _confirm(edges, nodes, made)
        for warning in made.warnings:
            run.warn(warning)
        sizes = (f"{count:,}" for count in (made.counts.nodes, made.counts.edges))
        log.info("%s nodes and %s edges, prepared at %s", *sizes, made.started_at)
        rows = edges.withColumn("fault", F.lit(None).cast("string"))
        facts = (made.counts, made.census, made.weights, made.id_bytes, made.options)
        ids = nodes.select("node", "id") if made.engine == "join" else None
        stored = StoredBlocks(made.engine, pieces, made.blocks, ids, made.clusters)
        return Graph(edges, nodes.drop("id"), rows, *facts), stored


@contextmanager
def reporting_damage(place: Location | None) -> Iterator[None]:
    try:
        yield
    except DamagedError as damage:
        raise InputError(
            f"The prepared graph {place} is damaged: {damage}. Prepare it again."
        ) from None


def write_graph(
    run: Run, result: Preparation, settings: Settings, record: RunRecord, folder: Location
) -> int:
    """Write the files, read them back, and return the number of edges."""
    graph, stored, nodes = result.graph, result.stored, result.graph.degrees
    if stored.ids is None:
        nodes = nodes.withColumn("id", F.lit(None).cast("int"))
    else:
        nodes = nodes.join(stored.ids, "node", "inner")
    nodes = nodes.select("node", "degree", "neighbours", "checksum", "id")
    made = Description(
        walk=settings.solve.walk,
        sources=settings.sources,
        options=settings.graph,
        origin=Origin(record.columns, record.inputs, record.snapshots),
        started_at=record.started_at,
        warnings=record.warnings,
        id_type=graph.id_type.simpleString(),
        id_bytes=graph.id_bytes,
        counts=graph.counts,
        weights=graph.weights,
        census=graph.totals,
        nodes=RowTotals(*nodes.agg(F.count("*"), F.sum(F.hash(*nodes.columns))).collect()[0]),
        engine=stored.engine,
        clusters=stored.clusters,
        blocks=stored.totals,
    )
    for name, table, rows in (
        (EDGES, graph.edges, made.counts.edges),
        (NODES, nodes, made.counts.nodes),
    ):
        files = max(min(1 + rows // LEAST_FILE_ROWS, run.cores), rows // MOST_FILE_ROWS)
        table.coalesce(files).write.parquet(str(folder / name))
    stored.pieces.write.options(**_FOR_PIECES).parquet(str(folder / BLOCKS))  # type: ignore[arg-type]
    try:
        edges, nodes, pieces = _tables(run, folder, made)
        _confirm(edges, nodes, made)
        with spark_settings(run.spark, READING):
            if piece_totals(pieces) != stored.totals:
                raise DamagedError("its blocks do not have their checksums")
    except DamagedError as damage:
        raise InputError(
            f"The graph did not reach {folder} whole: {damage}. On a cluster, give an "
            + for_caller("--output that the driver and all executors share.")
        ) from None
    (folder / NAME).write(made.encoded())
    return graph.counts.edges


def _place(root: Location, run_date: datetime.date | None, path: str) -> Location | None:
    if not (entry := root.found()) or not entry.is_folder:
        return None
    if root.has(NAME, BLOCKS):
        return root
    dates = [e.location for e in root.children() if e.location.name.startswith(PARTITION)]
    if not dates or not dates[-1].has(NAME, BLOCKS):
        return None
    for place in (place for place in dates if place.name == f"{PARTITION}{run_date}"):
        return place
    latest = dates[-1].name.removeprefix(PARTITION)
    lack = f"no graph for {run_date}" if run_date else "a graph for each date"
    raise InputError(
        f"{path} holds {lack}, and the latest is of {latest}. "
        + for_caller("Give the --run-date that it was prepared with, or that date's own folder.")
    )


def _tables(run: Run, place: Location, made: Description) -> list[DataFrame]:
    kind = made.id_type
    schemas = {
        EDGES: f"src {kind}, dst {kind}, weight double",
        NODES: f"node {kind}, degree double, neighbours long, checksum long, id int",
        BLOCKS: PIECES,
    }
    with explaining(f"{place} cannot be read"):
        for name in sorted(schemas.keys() - place.has(*schemas)):
            raise DamagedError(f"its folder {name} is missing")
        return [
            run.spark.read.schema(schema).parquet((place / name).literal)  # type: ignore[arg-type]
            for name, schema in schemas.items()
        ]


def _confirm(edges: DataFrame, nodes: DataFrame, made: Description) -> None:
    rows = edges.select(F.lit("edges").alias("table"), edge_checksum().alias("hash")).unionByName(
        nodes.select(F.lit("nodes").alias("table"), F.hash(*nodes.columns).alias("hash"))
    )
    expected = {"edges": made.census.edges, "nodes": made.nodes}
    own = [F.col("table") == name for name in expected]
    sums = (each for a in own for each in (F.count_if(a), F.sum(F.when(a, F.col("hash")))))
    found = rows.agg(*sums).collect()[0]
    for k, (name, tally) in enumerate(expected.items()):
        if RowTotals(*found[2 * k : 2 * k + 2]) != tally:
            raise DamagedError(f"its {name} do not have their checksum")
