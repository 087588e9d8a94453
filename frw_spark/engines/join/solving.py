"""One solve on the join engine: resumed from its checkpoint, logged, and saved as it goes."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.blocks.preconditioner import Preconditioner
from frw_spark.engines.blocks.system import BlockSystem
from frw_spark.engines.join.checkpoints import Checkpoints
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
class Setup:
    """A graph that is set up for solving, for as long as `scope` lasts."""

    scope: Run
    numbered: NumberedGraph
    runner: SparkRunner
    partition: Partition
    checkpoints: Checkpoints
    factor: Preconditioner | None = None
    """A prepared graph's preconditioner for single targets."""

    def solve(
        self, solver: Solver, system: BlockSystem, goal: float, names: Sequence[str]
    ) -> Certificate:
        """Solve a system. `names` names the checkpoint of each column that is not padding."""
        vectors = Vectors(self.runner, self.partition, system, len(names))
        checkpoint = self.checkpoints.of_solve(names)
        step, saved = checkpoint.load()
        if saved is not None:
            log.info("resuming from the checkpoint of step %d", step)
            ids = self.numbered.nodes.select(F.col("id").alias("node"))
            vectors.restore(step, saved.join(ids, "node", "left_semi"))
        with self.scope.scope() as scope:
            inner: Any = system
            source: Vectors | RowSeries = vectors
            if solver.name == "series":
                inner = source = RowSeries(scope, *self._edge_rows, vectors)

            def save() -> None:
                with self.scope.scope() as saving:
                    checkpoint.save(inner.iterations, lambda: source.solution(saving))

            monitored: Any = _Monitored(inner, self.runner, checkpoint.is_due, save)
            certificate = solver.solve(monitored, goal)
            save()
        return certificate

    @cached_property
    def _edge_rows(self) -> tuple[DataFrame, DataFrame]:
        edges = self.scope.cache(both_ways(self.numbered.edges).repartition("neighbour"))
        moving = edges.groupBy(F.col("neighbour").alias("id")).agg(
            F.sum("conductance").alias("moving")
        )
        return edges, self.scope.cache(moving)


class _Monitored:
    """A system that logs each step, and saves a checkpoint when one is due."""

    def __init__(
        self, system: Any, runner: SparkRunner, is_due: Callable[[], bool], save: Callable[[], None]
    ) -> None:
        self._system, self._runner, self._is_due, self._save = system, runner, is_due, save

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)

    def apply(self, beta: PerColumn) -> PerColumn:
        self._started = time.perf_counter(), self._runner.sent_bytes
        return self._system.apply(beta)

    def advance(self, alpha: PerColumn) -> Residual:
        residual = self._system.advance(alpha)
        cost = time.perf_counter() - self._started[0], self._runner.sent_bytes - self._started[1]
        if self._is_due():
            self._save()
        facts = {"progress": True, "step_cost": cost}
        log.info("step %d: residual %.1e", self.iterations, residual.ratio.max(), extra=facts)
        return residual
