"""The join engine's `Engine`: it sets the graph up in blocks, and solves batch by batch."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from frw_spark.engines.blocks.arrivals import arrivals
from frw_spark.engines.blocks.block import Block, batches
from frw_spark.engines.blocks.preconditioner import Preconditioner
from frw_spark.engines.blocks.seeds import solve_request
from frw_spark.engines.blocks.system import BlockSystem, Target
from frw_spark.engines.blocks.targets import located, powers
from frw_spark.engines.blocks.ties import TieFinder
from frw_spark.engines.join import ranks, storing
from frw_spark.engines.join.checkpoints import Checkpoints, content_hash
from frw_spark.engines.join.clusters import by_pair
from frw_spark.engines.join.numbered import NumberedGraph
from frw_spark.engines.join.partition import Partition
from frw_spark.engines.join.solving import Setup
from frw_spark.engines.memory import WIDTHS, Budget, node_load
from frw_spark.engines.requests import (
    Convergence,
    SeedRequest,
    Solution,
    Solver,
    TargetRequest,
    distribution_schema,
    seed_solution_schema,
)
from frw_spark.engines.stored import StoredBlocks, piece_totals
from frw_spark.engines.supersteps.messages import Arrays, to_owners
from frw_spark.engines.supersteps.runner import Handle, StepResult
from frw_spark.engines.supersteps.spark_runner import SparkRunner
from frw_spark.graph.ids import look_up
from frw_spark.graph.totals import GraphTotals, RowTotals
from frw_spark.graph.walks import Walk
from frw_spark.runtime.ranking import with_rank
from frw_spark.runtime.run import Run, log
from frw_spark.runtime.transfer import schema_of
from frw_spark.settings.declared import EngineOptions
from frw_spark.solvers.system import Certificate

TIE_EDGES = 2_000_000
"""A task may gather this many edges to find ties, if it has the memory, or else a block's share."""


@dataclass(frozen=True)
class JoinEngine:
    run: Run
    walk: Walk
    rows: DataFrame
    """The input as it was read. Like `purpose`, it serves only to name the checkpoints."""
    options: EngineOptions
    budget: Budget
    purpose: tuple[object, ...]
    stored: StoredBlocks | None = None

    def hitting_times(
        self, targets: dict[int, Any], request: TargetRequest, candidates: DataFrame | None
    ) -> Solution:
        run, solutions, solver = self.run, [], request.solver
        checkpoints = self._checkpoints(targets, solver.name, solver.order, request.powers)
        with self._set_up(checkpoints, len(targets)) as setup:
            found, listed = _found(setup, targets), _listed(setup, candidates)
            with run.stage("find the ties"):
                tied = self._finder(setup).tied()
            with run.stage("solve"):
                started, factor = time.perf_counter(), setup.factor
                if factor is None or solver.name != "cg":
                    factor = Preconditioner.of(setup.partition.graph, solver.name)
                for batch, padded in batches(found, WIDTHS[0]):
                    own, columns = dict(batch), [target for _, target in padded]
                    solutions.append(
                        self._rank(setup, factor, tied, own, columns, request, listed, started)
                    )
                    started = time.perf_counter()
                    if solver.gives_up_at(max(solve.ratio for solve in solutions[-1].solves)):
                        break
        return Solution.joined(solutions)

    def _rank(
        self,
        setup: Setup,
        factor: Preconditioner,
        tied: Handle,
        targets: dict[int, Target],
        columns: list[Target],
        request: TargetRequest,
        listed: Handle,
        started: float,
    ) -> Solution:
        """Solve one batch of targets, and rank its rows. `columns` is the padded batch."""

        def solve(system: BlockSystem, goal: float, power: str) -> Certificate:
            names = [f"targets-{k}-{power}" for k in targets]
            return setup.solve(request.solver, system, goal, names)

        values, solves, finder = [], [], self._finder(setup)
        ratios = np.zeros(len(columns))
        for x, certificate in powers(setup.partition.graph, factor, columns, request, solve):
            solves.append(Convergence.of(certificate, [*targets], time.perf_counter() - started))
            values.append(x)
            ratios = np.maximum(ratios, certificate.ratio)
            started = time.perf_counter()
        with self.run.stage("rank"), self.run.scope() as scope:
            settled = ranks.settled(finder, tied, values, [*targets.values()])
            top, profiles = ranks.top_rows(finder, settled, targets, ratios, request, listed)
            schema = request.schema("integer")
            rows = setup.numbered.decoded(setup.runner.table(scope, [top], schema), "node")
            order = [F.col("hitting_time"), F.col("node")]
            ranked = with_rank(scope, rows, "target", order, request.top_k)
            named = setup.numbered.decoded(ranked, "target", among=[t.node for t in columns])
            return Solution(self.run.materialise(named), tuple(solves), tuple(profiles))

    def solve_for_seeds(
        self, seeds: DataFrame, requests: Sequence[SeedRequest], solver: Solver
    ) -> Solution:
        def solve(index: int, system: BlockSystem, goal: float, first: str) -> Certificate:
            own = range(requests[index].columns)
            names = [first] if first == "rough" else own[int(first) :][: system.width]
            return setup.solve(solver, system, goal, [f"question-{index}-{k}" for k in names])

        asked = [(q.kind, q.groups, q.rivals, q.horizon, *q.spreads) for q in requests]
        # Format 1 calls a request a question, and leaves out strengths that make no difference.
        known = seeds.select("group", "node")
        if any(request.doubtful or request.gives_lists for request in requests):
            known = seeds.select("group", "node", "strength")
        checkpoints = self._checkpoints(asked, solver.name, solver.order, seeds=known)
        width = max(len(request.groups) + request.gives_lists for request in requests)
        with self._set_up(checkpoints, width) as setup, self.run.stage("solve"):
            own = _delivered(setup, seeds.select("node", "group", "strength"))
            finder, widest = self._finder(setup), WIDTHS[0]
            outputs: list[Convergence | Handle] = []
            for index, request in enumerate(requests):
                solving = partial(solve, index)
                outputs += solve_request(finder, own, index, request, solver.name, widest, solving)
            solves = tuple(each for each in outputs if isinstance(each, Convergence))
            handles = [each for each in outputs if not isinstance(each, Convergence)]
            schema = seed_solution_schema(requests, "integer")
            return Solution(self._decoded(setup, handles, schema, "node", "successor"), solves)

    def distribution(
        self, targets: dict[int, Any], steps: int, candidates: DataFrame | None
    ) -> Solution:
        with self._set_up(Checkpoints(), len(targets)) as setup, self.run.stage("solve"):
            found, listed = [t for _, t in _found(setup, targets)], _listed(setup, candidates)
            handles = [
                rows
                for batch, padded in batches(found, WIDTHS[0])
                for rows in arrivals(setup.partition.graph, batch, len(padded), steps, listed)
            ]
            schema = distribution_schema("integer")
            return Solution(self._decoded(setup, handles, schema, "node", "target"))

    def component_sizes(self) -> DataFrame:
        with self._set_up(Checkpoints(), 1) as setup:
            counts = setup.runner.run(_count_components, setup.partition.graph.blocks).rows
            schema = schema_of(component="long", nodes="long")
            sizes = setup.runner.table(setup.scope, [counts], schema).groupBy("component")
            return self.run.materialise(sizes.agg(F.sum("nodes").alias("nodes")).drop("component"))

    def blocks(self) -> StoredBlocks:
        with replace(self, stored=None)._set_up(Checkpoints(), WIDTHS[0]) as setup:
            with self.run.stage("factor the blocks"):
                pieces = storing.stored_pieces(self.run, setup.runner, setup.partition)
            ids = self.run.materialise(setup.numbered.nodes.select("node", "id"))
            clusters = setup.partition.graph.clusters
            return StoredBlocks("join", pieces, piece_totals(pieces), ids, clusters)

    def _decoded(
        self, setup: Setup, rows: list[Handle], schema: StructType, *ids: str
    ) -> DataFrame:
        """Result rows that outlast `setup`, with nodes in place of the numbers in `ids`."""
        table = setup.runner.table(setup.scope, rows, schema)
        return self.run.materialise(setup.numbered.decoded(table, *ids))

    @contextmanager
    def _set_up(self, checkpoints: Checkpoints, columns: int) -> Iterator[Setup]:
        """Load or build the blocks, sized for solves of up to this many `columns`."""
        run, totals, options = self.run, self.walk.totals, self.options
        width = min(each for each in WIDTHS if each >= min(columns, WIDTHS[0]))
        count = options.blocks or self.budget.blocks(totals, width, run.cores)
        stored = self.stored
        if stored and (why := stored.why_unusable(totals, width, options, self.budget)):
            log.warning("%s, so others are made", why)
            stored = None
        with run.scope() as scope:
            if stored:
                with run.stage("load the blocks"):
                    numbered = NumberedGraph.of(scope, self.walk, checkpoints, stored.ids)
                    runner = SparkRunner(scope, stored.count)
                    partition, factor = storing.loaded(scope, runner, stored, totals)
                yield Setup(scope, numbered, runner, partition, checkpoints, factor)
                return
            with run.stage("number the nodes and weigh the edges"):
                numbered = NumberedGraph.of(scope, self.walk, checkpoints)
                runner = SparkRunner(scope, min(count, totals.nodes.rows))
                loads = numbered.nodes.select("id", F.lit(node_load(width)), "mass", "checksum")
                nodes, node_totals = runner.send_table(loads, to_owners)
                edges, edge_totals = runner.send_table(numbered.edges, by_pair)
                totals.confirm(
                    GraphTotals(node_totals, edge_totals), "that reached the join engine"
                )
            with run.stage("cut the graph into blocks"):
                partition = Partition.of(runner, nodes, edges, totals, options.coarsest_nodes)
                del nodes, edges
            yield Setup(scope, numbered, runner, partition, checkpoints)

    def _finder(self, setup: Setup) -> TieFinder:
        share = self.walk.totals.edges.rows // setup.runner.count
        most = max(share, min(TIE_EDGES, self.budget.block_load))
        return TieFinder(setup.partition.graph, most, self.run.warn)

    def _checkpoints(self, *asked: object, seeds: DataFrame | None = None) -> Checkpoints:
        options, walk = self.options, self.walk
        if options.checkpoint_dir is None:
            return Checkpoints()
        tables = [self.rows.select("src", "dst", "weight", "fault"), walk.nodes.select("node")]
        if seeds is not None:
            tables.append(seeds)
        with self.run.stage("identify the input"):
            hashes = [content_hash(table) for table in tables]
        identity = (asked, *self.purpose, hashes)
        return Checkpoints.open(
            self.run, options.checkpoint_dir, options.checkpoint_seconds, identity
        )


def _found(setup: Setup, targets: dict[int, Any]) -> list[tuple[int, Target]]:
    rows = look_up(targets, setup.numbered.nodes, "id")
    RowTotals(len(targets)).confirm(RowTotals(len(rows)), "targets that reached the join engine")
    found = located(setup.partition.graph, [row.id for row in rows])
    return [(row[0], target) for row, target in zip(rows, found, strict=True)]


def _delivered(setup: Setup, table: DataFrame) -> Handle:
    """Send each row of a table to the block of its `node`."""
    sent, _ = setup.runner.send_table(setup.numbered.encoded(table), to_owners)
    return setup.partition.delivered(sent)


def _listed(setup: Setup, candidates: DataFrame | None) -> Handle:
    """The handle of the rows that may be listed, or None if all may."""
    if candidates is None:
        return None
    table = _delivered(setup, candidates.select("node"))
    return setup.runner.run(_mark, setup.partition.graph.blocks, table).listed


def _mark(block: Block, table: Arrays) -> StepResult:
    return StepResult(listed=np.bincount(table[0], minlength=block.own) > 0)


def _count_components(block: Block) -> StepResult:
    found = np.unique(block.component[: block.own], return_counts=True)
    return StepResult(rows=dict(zip(("component", "nodes"), found, strict=True)))
