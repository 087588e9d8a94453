"""Dealing targets and questions out to tasks."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DoubleType

from frw_spark.engines.lookup import look_up
from frw_spark.engines.memory import WIDTHS, Budget, task_bytes
from frw_spark.engines.requests import Answer, Method, SeedQuestion, TargetRequest
from frw_spark.engines.task.shipping import Output, Tables, Work, run_tasks
from frw_spark.graph.walks import Walk
from frw_spark.runtime.run import Run
from frw_spark.runtime.transfer import schema_of


@dataclass(frozen=True)
class Bundle:
    """Whole components that travel to a task together."""

    number: int
    nodes: int
    edges: int


@dataclass(frozen=True)
class Deferred:
    """A work named by its module and function, so that the driver never has to load Numba."""

    module: str
    function: str
    arguments: tuple[Any, ...]

    def __call__(self, tables: Tables) -> Iterator[Output]:
        return getattr(import_module(self.module), self.function)(tables, *self.arguments)


@dataclass(frozen=True)
class TaskEngine:
    """See `Engine`. `bundle_of` gives each node's bundle, unless there is only the one, 0."""

    run: Run
    walk: Walk
    bundles: Sequence[Bundle]
    bundle_of: DataFrame | None
    budget: Budget
    id_bytes: float

    def hitting_times(
        self, targets: dict[int, Any], request: TargetRequest, candidates: DataFrame | None
    ) -> Answer:
        def work(own: dict[int, Any], width: int) -> Work:
            arguments = (self.walk.kind, own, request, width, candidates is not None)
            return Deferred("frw_spark.engines.task.targets", "rank_targets", arguments)

        node = self.walk.id_type
        schema = schema_of(target=node, node=node, rank="long", hitting_time="double")
        schema.add("proximity", "double").add("error_bound", "double")
        if request.powers:
            schema.add("ratio", "double").add("powers", ArrayType(DoubleType()))
        tables = self._tables(candidates=candidates)
        return run_tasks(self.run, tables, self._deal_targets(targets, work), schema)

    def around_seeds(
        self, seeds: DataFrame, questions: Sequence[SeedQuestion], method: Method
    ) -> Answer:
        def work(own: dict[int, Any], width: int) -> Work:
            arguments = (self.walk.kind, own, method, width)
            return Deferred("frw_spark.engines.task.seeds", "answer_questions", arguments)

        node = self.walk.id_type
        schema = schema_of(question="integer", group="integer", node=node, value="double")
        numbered = dict(enumerate(questions))
        tasks = self._deal(dict.fromkeys(self.bundles, numbered), 1, work)
        return run_tasks(self.run, self._tables(seeds=seeds), tasks, schema.add("successor", node))

    def distribution(
        self, targets: dict[int, Any], steps: int, candidates: DataFrame | None
    ) -> Answer:
        def work(own: dict[int, Any], width: int) -> Work:
            arguments = (self.walk.kind, own, steps, candidates is not None)
            return Deferred("frw_spark.engines.task.arrivals", "list_arrivals", arguments)

        node = self.walk.id_type
        schema = schema_of(target=node, node=node, step="long", probability="double")
        tables = self._tables(candidates=candidates)
        return run_tasks(self.run, tables, self._deal_targets(targets, work), schema)

    def component_sizes(self) -> DataFrame:
        work = Deferred("frw_spark.engines.task.local", "count_components", ())
        tasks: list[tuple[int, Work]] = [(bundle.number, work) for bundle in self.bundles]
        return run_tasks(self.run, self._tables(), tasks, schema_of(nodes="long")).rows

    def _tables(self, **lists: DataFrame | None) -> dict[str, DataFrame]:
        given = {name: table for name, table in lists.items() if table is not None}
        if self.bundle_of is None:
            given["edges"] = self.walk.edges
            return {
                name: t.withColumn("bundle", F.lit(0).cast("long")) for name, t in given.items()
            }
        bundled = {name: t.join(self.bundle_of, "node", "inner") for name, t in given.items()}
        return {**bundled, "edges": self.walk.edges}

    def _deal_targets(
        self, targets: dict[int, Any], work: Callable[[dict[int, Any], int], Work]
    ) -> list[tuple[int, Work]]:
        if self.bundle_of is None:
            return self._deal({self.bundles[0]: targets}, WIDTHS[0], work)
        numbered = {bundle.number: bundle for bundle in self.bundles}
        shares: dict[Bundle, dict[int, Any]] = defaultdict(dict)
        for index, bundle in look_up(targets, self.bundle_of, "bundle"):
            shares[numbered[bundle]][index] = targets[index]
        return self._deal(shares, WIDTHS[0], work)

    def _deal(
        self,
        shares: dict[Bundle, dict[int, Any]],
        least: int,
        work: Callable[[dict[int, Any], int], Work],
    ) -> list[tuple[int, Work]]:
        """Split each bundle's items among tasks, in multiples of `least`.

        Each task repeats the bundle's set-up, so there are no more than can run at once.
        """
        tasks = []
        for bundle, share in shares.items():
            needs = {w: task_bytes(bundle.nodes, bundle.edges, self.id_bytes, w) for w in WIDTHS}
            room = self.budget.bytes // (self.budget.slots if len(shares) > 1 else 1)
            width = next((w for w in WIDTHS if needs[w] <= room), 1)
            cores = -(-self.run.cores // len(shares))
            count = self.budget.tasks_at_once(needs[width], cores)
            size = least * -(-len(share) // (least * count))
            items = list(share.items())
            for start in range(0, len(items), size):
                tasks.append((bundle.number, work(dict(items[start : start + size]), width)))
        return tasks
