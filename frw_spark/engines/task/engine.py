"""Dealing targets and questions out to tasks."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from frw_spark.engines.memory import WIDTHS, Budget, task_bytes
from frw_spark.engines.requests import (
    SeedRequest,
    Solution,
    Solver,
    TargetRequest,
    seed_solution_schema,
)
from frw_spark.engines.stored import PIECES, StoredBlocks, piece_totals
from frw_spark.engines.task.chunks import TaskOutput, TaskTables, Work
from frw_spark.engines.task.shipping import ComponentGroup, Task, in_one_group, run_tasks
from frw_spark.graph.ids import look_up
from frw_spark.graph.walks import Walk
from frw_spark.runtime.run import Run
from frw_spark.runtime.transfer import schema_of

WORKS = "frw_spark.engines.task.functions"


@dataclass(frozen=True)
class Deferred:
    """A work named by its module and function, so that the driver never has to load Numba."""

    module: str
    function: str
    arguments: tuple[Any, ...]

    def __call__(self, tables: TaskTables) -> Iterator[TaskOutput]:
        return getattr(import_module(self.module), self.function)(tables, *self.arguments)


@dataclass(frozen=True)
class TaskEngine:
    """See `Engine`. `group_of` gives each node's bundle, unless there is only the one, 0."""

    run: Run
    walk: Walk
    groups: Sequence[ComponentGroup]
    group_of: DataFrame | None
    budget: Budget
    id_bytes: float
    stored: StoredBlocks | None = None
    """The walk's one block, if it was prepared."""

    def hitting_times(
        self, targets: dict[int, Any], request: TargetRequest, candidates: DataFrame | None
    ) -> Solution:
        def work(own: dict[int, Any], width: int) -> Work:
            arguments = (own, request, width, candidates is not None)
            return Deferred(WORKS, "rank_targets", arguments)

        schema = request.schema(self.walk.id_type).add("rank", "long")
        return self._run(self._deal_targets(targets, work), schema, candidates=candidates)

    def solve_for_seeds(
        self, seeds: DataFrame, requests: Sequence[SeedRequest], solver: Solver
    ) -> Solution:
        def work(own: dict[int, Any], width: int) -> Work:
            arguments = (own, solver, width)
            return Deferred(WORKS, "solve_for_seeds", arguments)

        numbered = dict(enumerate(requests))
        tasks = self._deal(dict.fromkeys(self.groups, numbered), 1, work)
        return self._run(tasks, seed_solution_schema(requests, self.walk.id_type), seeds=seeds)

    def distribution(
        self, targets: dict[int, Any], steps: int, candidates: DataFrame | None
    ) -> Solution:
        def work(own: dict[int, Any], width: int) -> Work:
            arguments = (own, steps, width, candidates is not None)
            return Deferred(WORKS, "list_arrivals", arguments)

        node = self.walk.id_type
        schema = schema_of(target=node, node=node, step="long", probability="double")
        return self._run(self._deal_targets(targets, work), schema, candidates=candidates)

    def component_sizes(self) -> DataFrame:
        work = Deferred(WORKS, "count_components", ())
        tasks = [Task(group, work, self._bytes(group, 1)) for group in self.groups]
        return self._run(tasks, schema_of(nodes="long")).rows

    def blocks(self) -> StoredBlocks:
        (group,) = self.groups
        task = Task(group, Deferred(WORKS, "store_block", ()), self._bytes(group, 1))
        pieces = replace(self, stored=None)._run([task], PIECES).rows
        return StoredBlocks("task", pieces, piece_totals(pieces))

    def _run(self, tasks: list[Task], schema: StructType, **lists: DataFrame | None) -> Solution:
        tables = {
            name: table.withColumn("checksum", F.hash("node"))
            for name, table in lists.items()
            if table is not None
        }
        if self.stored:
            tables = {name: in_one_group(table) for name, table in tables.items()}
            return run_tasks(self.run, tables, tasks, schema, self.budget, self.stored)
        tables["nodes"] = self.walk.nodes.select("node", "mass", "checksum")
        if self.group_of is None:
            tables["edges"] = self.walk.edges
            tables = {name: in_one_group(table) for name, table in tables.items()}
        else:
            tables = {name: t.join(self.group_of, "node", "inner") for name, t in tables.items()}
            tables["edges"] = self.walk.edges
        return run_tasks(self.run, tables, tasks, schema, self.budget)

    def _bytes(self, group: ComponentGroup, width: int) -> int:
        return task_bytes(group.totals.nodes.rows, group.totals.edges.rows, self.id_bytes, width)

    def _deal_targets(
        self, targets: dict[int, Any], work: Callable[[dict[int, Any], int], Work]
    ) -> list[Task]:
        if self.group_of is None:
            return self._deal({self.groups[0]: targets}, WIDTHS[0], work)
        numbered = {group.number: group for group in self.groups}
        shares: dict[ComponentGroup, dict[int, Any]] = defaultdict(dict)
        for index, group in look_up(targets, self.group_of, "component_group"):
            shares[numbered[group]][index] = targets[index]
        return self._deal(shares, WIDTHS[0], work)

    def _deal(
        self,
        shares: dict[ComponentGroup, dict[int, Any]],
        least: int,
        work: Callable[[dict[int, Any], int], Work],
    ) -> list[Task]:
        """Split each bundle's items among tasks, in multiples of `least`.

        Each task repeats the bundle's set-up, so there are no more than can run at once.
        """
        tasks = []
        for group, share in shares.items():
            needs = {w: self._bytes(group, w) for w in WIDTHS}
            room = self.budget.bytes // (self.budget.slots if len(shares) > 1 else 1)
            width = next((w for w in WIDTHS if needs[w] <= room), 1)
            cores = -(-self.run.cores // len(shares))
            count = self.budget.tasks_at_once(needs[width], cores)
            size = least * -(-len(share) // (least * count))
            items = list(share.items())
            for start in range(0, len(items), size):
                own = dict(items[start : start + size])
                tasks.append(Task(group, work(own, width), needs[width]))
        return tasks
