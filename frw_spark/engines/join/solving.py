"""One solve on the join engine: resumed from its checkpoint, logged, and saved as it goes."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.blocks.preconditioner import Preconditioner
from frw_spark.engines.blocks.system import BlockSystem
from frw_spark.engines.join.checkpoints import Checkpoints, Slot
from frw_spark.engines.join.numbered import NumberedGraph
from frw_spark.engines.join.partition import Partition
from frw_spark.engines.join.series import RowSeries
from frw_spark.engines.join.vectors import Vectors
from frw_spark.engines.requests import Solver
from frw_spark.engines.supersteps.spark_runner import SparkRunner
from frw_spark.graph.walks import both_ways
from frw_spark.runtime.run import Run, log
from frw_spark.solvers.system import Certificate, PerColumn, Residual


@dataclass(frozen=True)
class Site:
    """A graph that is set up for solving, for as long as `scope` lasts."""

    scope: Run
    numbered: NumberedGraph
    runner: SparkRunner
    partition: Partition
    checkpoints: Checkpoints
    factor: Preconditioner | None = None
    """A prepared graph's, for single targets."""

    def solve(
        self, solver: Solver, system: BlockSystem, goal: float, names: Sequence[str]
    ) -> Certificate:
        """`names` has one for each column that counts, to find its checkpoint by."""
        vectors, slot = (
            Vectors(self.runner, self.partition, system, len(names)),
            self.checkpoints.slot(names),
        )
        step, saved = slot.load()
        if saved is not None:
            log.info("resuming from the checkpoint of step %d", step)
            ids = self.numbered.nodes.select(F.col("id").alias("node"))
            vectors.restore(step, saved.join(ids, "node", "left_semi"))
        with self.scope.scope() as scope:
            inner: Any = system
            if solver.name == "series":
                inner = RowSeries(scope, *self._edge_rows, vectors)
            save = partial(self._save, slot, inner, inner if inner is not system else vectors)
            watched: Any = _Watched(inner, self.runner, slot, save)
            certificate = solver.solve(watched, goal)
            save()
        return certificate

    def _save(self, slot: Slot, system: Any, source: Vectors | RowSeries) -> None:
        with self.scope.scope() as scope:
            slot.save(system.iterations, lambda: source.solution(scope))

    @cached_property
    def _edge_rows(self) -> tuple[DataFrame, DataFrame]:
        edges = self.scope.cache(both_ways(self.numbered.edges).repartition("neighbour"))
        moving = edges.groupBy(F.col("neighbour").alias("id")).agg(
            F.sum("conductance").alias("moving")
        )
        return edges, self.scope.cache(moving)


class _Watched:
    """A system that tells of each step, and saves when a checkpoint is due."""

    def __init__(
        self, system: Any, runner: SparkRunner, slot: Slot, save: Callable[[], None]
    ) -> None:
        self._system, self._runner, self._slot, self._save = system, runner, slot, save

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)

    def apply(self, beta: PerColumn) -> PerColumn:
        self._started = time.perf_counter(), self._runner.sent_bytes
        return self._system.apply(beta)

    def advance(self, alpha: PerColumn) -> Residual:
        residual = self._system.advance(alpha)
        cost = time.perf_counter() - self._started[0], self._runner.sent_bytes - self._started[1]
        if self._slot.is_due():
            self._save()
        facts = {"progress": True, "step_cost": cost}
        log.info("step %d: residual %.1e", self.iterations, residual.ratio.max(), extra=facts)
        return residual
