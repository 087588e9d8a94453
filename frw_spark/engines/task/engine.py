"""The task engine's `Engine`: it shares the targets and solve requests out among Spark tasks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from frw_spark.engines.memory import LIST_COLUMNS, WIDTHS, Budget, task_bytes
from frw_spark.engines.requests import (
    SeedRequest,
    Solution,
    Solver,
    TargetRequest,
    distribution_schema,
    seed_solution_schema,
)
from frw_spark.engines.stored import PIECES, StoredBlocks, piece_totals
from frw_spark.engines.task.chunks import deferred
from frw_spark.engines.task.shipping import (
    ComponentGroup,
    Task,
    in_one_group,
    run_tasks,
    with_hashes,
)
from frw_spark.graph.clean import Graph
from frw_spark.graph.ids import look_up
from frw_spark.graph.walks import Formula
from frw_spark.runtime.run import Run
from frw_spark.runtime.transfer import schema_of

FUNCTIONS = "frw_spark.engines.task.functions"
Shares = dict[ComponentGroup, dict[int, Any]]
"""For each component group, its targets or its requests by their index."""


def graph_for_tasks(graph: Graph) -> tuple[dict[str, DataFrame], StoredBlocks | None]:
    """The whole graph with its weights: as a task packed it, or else as a table of edges."""
    if graph.packed:
        return {}, StoredBlocks("task", graph.packed.pieces, {0: graph.packed.totals})
    return {"edges": with_hashes(graph.edges)}, None


@dataclass(frozen=True)
class TaskEngine:
    """`group_of` has each node's component group, or is None if the graph is not split."""

    run: Run
    graph: Graph
    walk: Formula
    groups: Sequence[ComponentGroup]
    group_of: DataFrame | None
    budget: Budget
    stored: StoredBlocks | None = None
    """The walk's one block, if it was prepared."""

    def hitting_times(
        self, targets: dict[int, Any], request: TargetRequest, candidates: DataFrame | None
    ) -> Solution:
        shares, limited = self._by_group(targets), candidates is not None
        tasks = self._tasks(shares, WIDTHS[0], "rank_targets", request=request, limited=limited)
        schema = request.schema(self.graph.id_type).add("rank", "long")
        return self._run(tasks, schema, candidates=candidates)

    def solve_for_seeds(
        self, seeds: DataFrame, requests: Sequence[SeedRequest], solver: Solver
    ) -> Solution:
        shares = {group: dict(enumerate(requests)) for group in self.groups}
        spare = LIST_COLUMNS * any(each.gives_lists for each in requests)
        tasks = self._tasks(shares, 1, "solve_for_seeds", spare, solver=solver)
        return self._run(tasks, seed_solution_schema(requests, self.graph.id_type), seeds=seeds)

    def distribution(
        self, targets: dict[int, Any], steps: int, candidates: DataFrame | None
    ) -> Solution:
        shares, limited = self._by_group(targets), candidates is not None
        tasks = self._tasks(shares, WIDTHS[0], "list_arrivals", steps=steps, limited=limited)
        return self._run(tasks, distribution_schema(self.graph.id_type), candidates=candidates)

    def component_sizes(self) -> DataFrame:
        function = deferred(FUNCTIONS, "count_components")
        tasks = [Task(group, function, self._bytes(group, 1)) for group in self.groups]
        return self._run(tasks, schema_of(nodes="long")).rows

    def blocks(self) -> StoredBlocks:
        (group,) = self.groups
        task = Task(group, deferred(FUNCTIONS, "store_block", self.walk), self._bytes(group, 1))
        pieces = replace(self, stored=None)._run([task], PIECES).rows
        return StoredBlocks("task", pieces, piece_totals(pieces))

    @property
    def _formula(self) -> Formula | None:
        """What a task has to apply to the graph that it gets. A prepared block has had it."""
        return None if self.stored else self.walk

    def _run(self, tasks: list[Task], schema: StructType, **lists: DataFrame | None) -> Solution:
        tables = {
            name: table.withColumn("checksum", F.hash("node"))
            for name, table in lists.items()
            if table is not None
        }
        if self.group_of is not None:
            tables["edges"] = with_hashes(self.graph.edges)
            for name, table in tables.items():
                key = "src" if name == "edges" else "node"
                tables[name] = table.join(self.group_of.withColumnRenamed("node", key), key)
            return run_tasks(self.run, tables, tasks, schema, self.budget)
        edges, stored = ({}, self.stored) if self.stored else graph_for_tasks(self.graph)
        tables = {name: in_one_group(table) for name, table in (tables | edges).items()}
        return run_tasks(self.run, tables, tasks, schema, self.budget, stored)

    def _bytes(self, group: ComponentGroup, width: int) -> int:
        totals = group.totals
        return task_bytes(totals.nodes.rows, totals.edges.rows, self.graph.id_bytes, width)

    def _by_group(self, targets: dict[int, Any]) -> Shares:
        if self.group_of is None:
            return {self.groups[0]: targets}
        numbered = {group.number: group for group in self.groups}
        shares: Shares = defaultdict(dict)
        for index, group in look_up(targets, self.group_of, "component_group"):
            shares[numbered[group]][index] = targets[index]
        return shares

    def _tasks(
        self, shares: Shares, least: int, name: str, spare: int = 0, **keywords: Any
    ) -> list[Task]:
        """Split each component group's items among tasks, in multiples of `least`.

        Each task repeats the group's set-up, so there are no more tasks than can run at once.
        `spare` is how many more columns' memory a task needs than it solves.
        """
        tasks = []
        for group, share in shares.items():
            needs = {w: self._bytes(group, w + spare) for w in WIDTHS}
            room = self.budget.bytes // (self.budget.slots if len(shares) > 1 else 1)
            width = next((w for w in WIDTHS if needs[w] <= room), 1)
            cores = -(-self.run.cores // len(shares))
            count = self.budget.tasks_at_once(needs[width], cores)
            size = least * -(-len(share) // (least * count))
            items = list(share.items())
            for start in range(0, len(items), size):
                own = dict(items[start : start + size])
                function = deferred(FUNCTIONS, name, self._formula, own, widest=width, **keywords)
                tasks.append(Task(group, function, needs[width]))
        return tasks
