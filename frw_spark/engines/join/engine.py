"""Answering questions on the join engine, batch by batch."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.blocks.arrivals import arrivals
from frw_spark.engines.blocks.block import Block, batches
from frw_spark.engines.blocks.preconditioner import Preconditioner
from frw_spark.engines.blocks.seeds import solve_request
from frw_spark.engines.blocks.system import BlockSystem, Target
from frw_spark.engines.blocks.targets import located, powers
from frw_spark.engines.blocks.ties import TieFinder
from frw_spark.engines.join import ranks, storing
from frw_spark.engines.join.checkpoints import (
    COLUMNS_PER_FOLDER,
    NOWHERE,
    Checkpoints,
    content_hash,
)
from frw_spark.engines.join.clusters import by_pair
from frw_spark.engines.join.numbered import NumberedGraph
from frw_spark.engines.join.partition import Partition
from frw_spark.engines.join.solving import Site
from frw_spark.engines.memory import WIDTHS, Budget, node_load
from frw_spark.engines.requests import (
    Convergence,
    SeedRequest,
    Solution,
    Solver,
    TargetRequest,
    seed_solution_schema,
)
from frw_spark.engines.stored import StoredBlocks, piece_totals
from frw_spark.engines.supersteps.runner import Handle, Message, StepResult, to_owners
from frw_spark.engines.supersteps.spark_runner import SparkRunner
from frw_spark.graph.ids import look_up
from frw_spark.graph.totals import RowTotals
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
    """See `Engine`."""

    run: Run
    walk: Walk
    rows: DataFrame
    """The input as it was read. It and `purpose` only name the checkpoints."""
    options: EngineOptions
    budget: Budget
    purpose: tuple[object, ...]
    stored: StoredBlocks | None = None

    def hitting_times(
        self, targets: dict[int, Any], request: TargetRequest, candidates: DataFrame | None
    ) -> Solution:
        run, solutions, solver = self.run, [], request.solver
        store = self._checkpoints(targets, solver.name, solver.order, request.powers)
        with self._site(store, len(targets)) as site:
            found, listed = _found(site, targets), _listed(site, candidates)
            with run.stage("find the ties"):
                tied = self._finder(site).tied()
            with run.stage("solve"):
                started, factor = time.perf_counter(), site.factor
                if factor is None or solver.name != "cg":
                    factor = Preconditioner.of(site.partition.graph, solver.name)
                for batch, padded in batches(found, _widest(solver)):
                    own, columns = dict(batch), [target for _, target in padded]
                    solutions.append(
                        self._rank(site, factor, tied, own, columns, request, listed, started)
                    )
                    started = time.perf_counter()
                    if solver.gives_up_at(max(solve.ratio for solve in solutions[-1].solves)):
                        break
        return Solution.joined(solutions)

    def _rank(
        self,
        site: Site,
        factor: Preconditioner,
        tied: Handle,
        targets: dict[int, Target],
        columns: list[Target],
        request: TargetRequest,
        listed: Handle,
        started: float,
    ) -> Solution:
        def solve(system: BlockSystem, goal: float, power: str) -> Certificate:
            return site.solve(
                request.solver, system, goal, [f"targets-{k}-{power}" for k in targets]
            )

        values, ratios, solves, finder = (
            list[Handle](),
            np.zeros(len(columns)),
            [],
            self._finder(site),
        )
        for x, certificate in powers(site.partition.graph, factor, columns, request, solve):
            solves.append(Convergence.of(certificate, [*targets], time.perf_counter() - started))
            values, started = [*values, x], time.perf_counter()
            ratios = np.maximum(ratios, certificate.ratio)
        with self.run.stage("rank"), self.run.scope() as scope:
            settled = ranks.settled(finder, tied, values, [*targets.values()])
            top, profiles = ranks.top_rows(finder, settled, targets, ratios, request, listed)
            schema = request.schema("integer")
            rows = site.numbered.decoded(site.runner.table(scope, [top], schema), "node")
            order = [F.col("hitting_time"), F.col("node")]
            ranked = with_rank(scope, rows, "target", order, request.top_k)
            named = site.numbered.decoded(ranked, "target", among=[t.node for t in columns])
            return Solution(self.run.materialise(named), tuple(solves), tuple(profiles))

    def solve_for_seeds(
        self, seeds: DataFrame, requests: Sequence[SeedRequest], solver: Solver
    ) -> Solution:
        def solve(index: int, system: BlockSystem, goal: float, first: str) -> Certificate:
            own = range(len(requests[index].groups))
            names = [first] if first == "rough" else own[int(first) :][: system.width]
            return site.solve(solver, system, goal, [f"question-{index}-{k}" for k in names])

        asked = [(q.kind, q.groups, q.rivals, q.horizon) for q in requests]
        # Checkpoints of format 1 are named without the strengths, where those make no difference.
        matter = any(request.doubtful or request.is_wide for request in requests)
        known = seeds.select("group", "node", *["strength"] * matter)
        store = self._checkpoints(asked, solver.name, solver.order, seeds=known)
        width = max(len(request.groups) for request in requests)
        with self._site(store, width) as site, self.run.stage("solve"):
            own = _delivered(site, seeds.select("node", "group", "strength"))
            outputs = [
                output
                for index, request in enumerate(requests)
                for output in solve_request(
                    *(self._finder(site), own, index, request),
                    *(solver.name, _widest(solver), partial(solve, index)),
                )
            ]
            solves = tuple(each for each in outputs if isinstance(each, Convergence))
            handles = [each for each in outputs if not isinstance(each, Convergence)]
            rows = site.runner.table(site.scope, handles, seed_solution_schema(requests, "integer"))
            return Solution(
                self.run.materialise(site.numbered.decoded(rows, "node", "successor")), solves
            )

    def distribution(
        self, targets: dict[int, Any], steps: int, candidates: DataFrame | None
    ) -> Solution:
        with self._site(NOWHERE, len(targets)) as site, self.run.stage("solve"):
            found, listed = [t for _, t in _found(site, targets)], _listed(site, candidates)
            handles = [
                rows
                for batch, padded in batches(found, WIDTHS[0])
                for rows in arrivals(site.partition.graph, batch, len(padded), steps, listed)
            ]
            schema = schema_of(target="integer", node="integer", step="long", probability="double")
            rows = site.runner.table(site.scope, handles, schema)
            return Solution(self.run.materialise(site.numbered.decoded(rows, "node", "target")))

    def component_sizes(self) -> DataFrame:
        with self._site(NOWHERE, 1) as site:
            counts = site.runner.run(_count_components, site.partition.graph.blocks).rows
            rows = site.runner.table(
                site.scope, [counts], schema_of(component="long", nodes="long")
            )
            return self.run.materialise(
                rows.groupBy("component").agg(F.sum("nodes").alias("nodes")).drop("component")
            )

    def blocks(self) -> StoredBlocks:
        with replace(self, stored=None)._site(NOWHERE, WIDTHS[0]) as site:
            with self.run.stage("factor the blocks"):
                pieces = storing.stored_pieces(self.run, site.runner, site.partition)
            ids = self.run.materialise(site.numbered.nodes.select("node", "id"))
            return StoredBlocks(
                "join", pieces, piece_totals(pieces), ids, site.partition.graph.clusters
            )

    def _fitting(self, width: int) -> StoredBlocks | None:
        """The prepared blocks, unless others were asked for, or they are too large for a task."""
        stored = self.stored
        if stored and (why := stored.misfit(self.walk.totals, width, self.options, self.budget)):
            log.warning("%s, so others are made", why)
            return None
        return stored

    @contextmanager
    def _site(self, store: Checkpoints, columns: int) -> Iterator[Site]:
        """`columns` is the most that one solve will have."""
        run, totals, options = self.run, self.walk.totals, self.options
        width = min(each for each in WIDTHS if each >= min(columns, WIDTHS[0]))
        count = options.blocks or self.budget.blocks(totals, width, run.cores)
        with run.scope() as scope:
            if stored := self._fitting(width):
                with run.stage("load the blocks"):
                    numbered = NumberedGraph.of(scope, self.walk, store, stored.ids)
                    runner = SparkRunner(scope, stored.count)
                    partition, factor = storing.loaded(scope, runner, stored, totals)
                yield Site(scope, numbered, runner, partition, store, factor)
                return
            with run.stage("number the nodes and weigh the edges"):
                numbered = NumberedGraph.of(scope, self.walk, store)
                runner = SparkRunner(scope, min(count, totals.nodes.rows))
                columns_of_nodes = ("id", F.lit(node_load(width)), "mass", "checksum")
                nodes = runner.send_table(numbered.nodes.select(*columns_of_nodes), to_owners)
                edges = runner.send_table(numbered.edges, by_pair)
                for name, sent in (("nodes", nodes), ("edges", edges)):
                    tally = getattr(totals, name)
                    tally.confirm(RowTotals(*sent.tally), f"{name} that reached the join engine")
            with run.stage("cut the graph into blocks"):
                partition = Partition.of(runner, nodes, edges, totals, options.coarsest_nodes)
                del nodes, edges, sent
            yield Site(scope, numbered, runner, partition, store)

    def _finder(self, site: Site) -> TieFinder:
        share = self.walk.totals.edges.rows // site.runner.count
        most = max(share, min(TIE_EDGES, self.budget.block_load))
        return TieFinder(site.partition.graph, most, self.run.warn)

    def _checkpoints(self, *asked: object, seeds: DataFrame | None = None) -> Checkpoints:
        options, walk = self.options, self.walk
        if options.checkpoint_dir is None:
            return NOWHERE
        # The rows as read, since another release may sum them to other last bits.
        tables = [
            self.rows.select("src", "dst", "weight", "fault"),
            walk.nodes.select("node"),
        ]
        if seeds is not None:
            tables.append(seeds)
        with self.run.stage("identify the input"):
            hashes = [content_hash(table) for table in tables]
        identity = (asked, *self.purpose, hashes)
        return Checkpoints.open(
            self.run, options.checkpoint_dir, options.checkpoint_seconds, identity
        )


def _widest(solver: Solver) -> int:
    """The columns of a series must all have the same order, and so the same checkpoint."""
    return COLUMNS_PER_FOLDER if solver.name == "series" else WIDTHS[0]


def _found(site: Site, targets: dict[int, Any]) -> list[tuple[int, Target]]:
    rows = look_up(targets, site.numbered.nodes, "id")
    RowTotals(len(targets)).confirm(RowTotals(len(rows)), "targets that reached the join engine")
    found = located(site.partition.graph, [row.id for row in rows])
    return [(row[0], target) for row, target in zip(rows, found, strict=True)]


def _delivered(site: Site, table: DataFrame) -> Handle:
    """See `Partition.delivered`."""
    return site.partition.delivered(site.runner.send_table(site.numbered.encoded(table), to_owners))


def _listed(site: Site, candidates: DataFrame | None) -> Handle:
    """Which own rows may be listed, unless all may."""
    if candidates is None:
        return None
    table = _delivered(site, candidates.select("node"))
    return site.runner.run(_mark, site.partition.graph.blocks, table).listed


def _mark(block: Block, table: Message) -> StepResult:
    return StepResult(listed=np.bincount(table[0], minlength=block.own) > 0)


def _count_components(block: Block) -> StepResult:
    found = np.unique(block.component[: block.own], return_counts=True)
    return StepResult(rows=dict(zip(("component", "nodes"), found, strict=True)))
