"""The record of a run. The command stores it as the manifest, and the library hands it out."""

import datetime
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from frw_spark.graph.clean import Band, Counts, Graph
from frw_spark.graph.lists import NodeList
from frw_spark.measures.result import Facts, Result
from frw_spark.measures.stayed import Stayed
from frw_spark.runtime.run import Run
from frw_spark.settings.parse import Settings
from frw_spark.settings.secrets import redacted, redacted_paths
from frw_spark.tables.table import Snapshot
from frw_spark.version import VERSION

LISTED_FILES = 10_000


@dataclass(frozen=True)
class InputFiles:
    """The first `LISTED_FILES` files of one table."""

    path: str
    file_count: int
    files: Sequence[str]


@dataclass(frozen=True)
class InputSnapshot:
    """The state at which a Delta or Iceberg table was read."""

    path: str
    format: str
    id: str | None
    """Delta's version or Iceberg's snapshot id. As a number, many readers would round it."""


@dataclass(frozen=True)
class Origin:
    """What was read of some tables."""

    columns: Sequence[Mapping[str, str]]
    inputs: Sequence[InputFiles]
    snapshots: Sequence[InputSnapshot]

    @classmethod
    def of(
        cls,
        columns: Sequence[Mapping[str, str]],
        files: Mapping[str, list[str]],
        snapshots: Mapping[str, Snapshot],
    ) -> "Origin":
        return cls(
            columns,
            [InputFiles(name, len(own), own[:LISTED_FILES]) for name, own in files.items()],
            [
                InputSnapshot(name, each.format, None if each.id is None else str(each.id))
                for name, each in snapshots.items()
            ],
        )

    def then(self, other: "Origin") -> "Origin":
        return Origin(*([*own, *getattr(other, name)] for name, own in vars(self).items()))


@dataclass(frozen=True)
class PreparedGraph:
    """Where a prepared graph was read from, and when the run that made it started."""

    path: str
    started_at: str


@dataclass(frozen=True)
class EnginePart:
    """What ran on one engine, and why."""

    engine: str
    nodes: int
    edges: int
    reason: str


@dataclass(frozen=True)
class RunRecord:
    """How a result came about. The fields are the manifest's keys of the same names."""

    job: str
    engine: str
    """`task`, `join` or `task+join`."""
    solver: str | None
    iterations: int | None
    """The most that any solve took. Like `solver` and `error_bound`, None if nothing was solved."""
    error_bound: float | None
    """The largest of any row."""
    converged: bool
    counts: Counts
    """What became of the input's rows, and the numbers of nodes and edges."""
    warnings: Sequence[str]
    notes: Sequence[str]
    """Advice, which unlike a warning never fails a strict run."""
    retries: int
    """How often the run began its engine's work again, having lost both copies of some rows."""
    started_at: str
    versions: Mapping[str, str | None]
    settings: Mapping[str, Any]
    """Ours. Spark's own are never recorded, since they may hold credentials."""
    columns: Sequence[Mapping[str, str]]
    list_columns: Sequence[Mapping[str, str]]
    inputs: Sequence[InputFiles]
    snapshots: Sequence[InputSnapshot]
    previous: str | None
    """The earlier result that `previous_rank` comes from, if there was one."""
    stayed: Sequence[Stayed] | None
    """How much of its top is still there, for the targets or labels that kept the least."""
    prepared: PreparedGraph | None
    """The graph that the run started from. `inputs` then has what that was made from."""
    weight_histogram: Sequence[Band]
    parts: Sequence[EnginePart]
    timings: Mapping[str, float]
    """Seconds for each stage, and their `total`."""
    solver_seconds: float | None
    convergence: Sequence[tuple[int, float]]
    facts: Facts
    """What only this job records, such as `unreached_nodes` for `propagate`."""

    def as_manifest(self) -> dict[str, Any]:
        """With the job's own facts beside the others, and no credentials in its paths."""
        shared = {key: value for key, value in vars(self).items() if key != "facts"}
        shared["settings"] = redacted_paths(self.settings)
        shared["list_columns"] = [
            {**each, "list": redacted(each["list"])} for each in self.list_columns
        ]
        for key in ("inputs", "snapshots", "previous", "prepared"):
            shared[key] = redacted_paths(shared[key], is_path=True)
        return shared | vars(self.facts)


def record_run(
    run: Run,
    settings: Settings,
    origin: Origin,
    lists: Sequence[NodeList],
    previous: str | None,
    stayed: Sequence[Stayed] | None,
    prepared: PreparedGraph | None,
    graph: Graph,
    result: Result[Any],
) -> RunRecord:
    solved, now = result.convergence, datetime.datetime.now(datetime.timezone.utc)
    within_tolerance = (result.error_bound or 0) <= settings.solve.tolerance
    return RunRecord(
        job=settings.job,
        engine=result.plan.engine,
        solver=settings.solve.solver if solved else None,
        iterations=solved.iterations if solved else None,
        error_bound=result.error_bound,
        converged=within_tolerance and result.variance_converged,
        counts=graph.counts,
        warnings=tuple(run.warnings),
        notes=tuple(run.notes),
        retries=run.retries,
        started_at=(now - datetime.timedelta(seconds=run.elapsed)).isoformat(timespec="seconds"),
        versions={
            "frw-spark": VERSION,
            "spark": run.spark.version,
            "python": platform.python_version(),
            **{name: _version(name) for name in ("numpy", "numba", "pyarrow")},
        },
        settings=settings.by_name(),
        columns=origin.columns,
        list_columns=[{"list": each.name, **each.columns} for each in lists],
        inputs=origin.inputs,
        snapshots=origin.snapshots,
        prepared=prepared,
        previous=previous,
        stayed=stayed,
        weight_histogram=graph.weights,
        parts=[
            EnginePart(part.engine, part.totals.nodes.rows, part.totals.edges.rows, part.reason)
            for part in result.plan.parts
        ],
        timings={**run.seconds, "total": run.elapsed},
        solver_seconds=round(solved.seconds, 4) if solved else None,
        convergence=solved.curve if solved else (),
        facts=result.facts,
    )


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
