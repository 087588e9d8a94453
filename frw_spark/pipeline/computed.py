"""What the pipeline hands to the command or the library: a result that can make its record."""

import os
import platform
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from functools import partial
from importlib import metadata
from typing import Any

from pyspark.sql import DataFrame

from frw_spark.graph.clean import Graph
from frw_spark.graph.rows import Input
from frw_spark.graph.totals import RowTotals
from frw_spark.measures.prepare import Preparation
from frw_spark.measures.result import Result
from frw_spark.measures.stayed import Stayed
from frw_spark.pipeline.prepared.folder import write_graph
from frw_spark.pipeline.record import EnginePart, RunRecord
from frw_spark.pipeline.settling import last_day_of
from frw_spark.pipeline.tables import Tables
from frw_spark.runtime.run import Run
from frw_spark.settings.parse import Settings
from frw_spark.tables.manifest import Manifest
from frw_spark.tables.publish.folder import Output, Publication
from frw_spark.version import VERSION


@dataclass(frozen=True)
class Computed:
    """A result, with all that went into it. Its rows last only as long as the run."""

    run: Run
    settings: Settings
    tables: Tables
    inputs: Sequence[Input]
    graph: Graph
    result: Result[Any]
    stayed: Sequence[Stayed] | None
    rejects: DataFrame | None
    """The bad rows that were dropped, if there are any."""
    candidates_without_edges: int | None
    checksums: Mapping[str, RowTotals] | None

    def record(self) -> RunRecord:
        """Make the record as it stands now, so that a later call includes the time of writing."""
        run, settings, tables, result = self.run, self.settings, self.tables, self.result
        origin = tables.origin([each.columns for each in self.inputs])
        solved = result.convergence
        started = datetime.now(timezone.utc) - timedelta(seconds=run.elapsed)
        within_tolerance = (result.error_bound or 0) <= settings.solve.tolerance
        return RunRecord(
            job=settings.job,
            result_columns=result.rows.columns,
            engine=result.plan.engine,
            solver=settings.solve.solver if solved else None,
            iterations=solved.iterations if solved else None,
            error_bound=result.error_bound,
            converged=within_tolerance and result.variance_converged,
            counts=self.graph.counts,
            candidates_without_edges=self.candidates_without_edges,
            warnings=tuple(run.warnings),
            notes=tuple(run.notes),
            retries=run.retries,
            started_at=started.isoformat(timespec="seconds"),
            versions={
                "frw-spark": VERSION,
                "spark": run.spark.version,
                "python": platform.python_version(),
                **{name: _version(name) for name in ("numpy", "numba", "pyarrow")},
                "xgboost": getattr(sys.modules.get("xgboost"), "__version__", None),
            },
            settings=settings.by_name(),
            columns=origin.columns,
            list_columns=[{"list": each.name, **each.columns} for each in tables.lists],
            inputs=origin.inputs,
            snapshots=origin.snapshots,
            directory=_directory(),
            checksums=self.checksums,
            prepared=tables.prepared.record if tables.prepared else None,
            previous=tables.previous.where if tables.previous else None,
            stayed=self.stayed,
            weight_histogram=self.graph.weights,
            parts=[
                EnginePart(part.engine, part.totals.nodes.rows, part.totals.edges.rows, part.reason)
                for part in result.plan.parts
            ],
            timings={**run.seconds, "total": run.elapsed},
            solver_seconds=round(solved.seconds, 4) if solved else None,
            convergence=solved.curve if solved else (),
            facts=result.facts,
        )

    def manifest(self) -> dict[str, Any]:
        return self.record().as_manifest()

    @property
    def publication(self) -> Publication:
        rows, order = self.result.rows, self.result.order
        return Publication(self.settings.job, rows, order, self.rejects, self.manifest)

    def publish_graph(self, output: Output) -> Manifest:
        """Store what the job `prepare` has computed, whole or not at all. Returns the manifest."""
        assert isinstance(self.result, Preparation)
        days = [str(last_day_of(each, self.settings) or "") for each in self.inputs]
        days += [self.tables.prepared.description.last_day or ""] if self.tables.prepared else []
        facts = (self.settings, self.record(), max(days) or None)
        write = partial(write_graph, self.run, self.result, *facts)
        return output.publish_files("prepare", write, self.rejects, self.manifest)


def _directory() -> str | None:
    try:
        return os.getcwd()
    except OSError:
        return None


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
