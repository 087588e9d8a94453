"""The stages of a run, in order. Each gets its own part of the settings."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar
from urllib.parse import unquote

from pyspark.sql import DataFrame

from frw_spark.engines.plan import Planner
from frw_spark.engines.requests import Solver
from frw_spark.fraud.backtest.job import backtest
from frw_spark.fraud.learned.learner import require_learning
from frw_spark.fraud.propagate import propagate
from frw_spark.graph.clean import Graph, clean_graph
from frw_spark.graph.faults import rejects_of
from frw_spark.graph.labels import Labels, match_labels
from frw_spark.graph.lists import NodeList, Targets, match_candidates, match_targets
from frw_spark.graph.rows import Input
from frw_spark.graph.spellings import Spelling
from frw_spark.graph.weight_range import half_life_notes
from frw_spark.measures.distribution import distribution
from frw_spark.measures.inspect import inspect
from frw_spark.measures.moments import generating_function, moments
from frw_spark.measures.prepare import Preparation, prepare
from frw_spark.measures.previous import Previous
from frw_spark.measures.problem import Problem
from frw_spark.measures.rank import rank
from frw_spark.measures.result import Result
from frw_spark.pipeline.prepared.folder import Prepared, reporting_damage, write_graph
from frw_spark.pipeline.record import Origin, RunRecord, record_run
from frw_spark.runtime.run import Run
from frw_spark.runtime.union import union
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import LABEL_JOBS, WALKING_JOBS
from frw_spark.settings.parse import Settings
from frw_spark.tables.publish.folder import Output
from frw_spark.tables.table import FrameTable, Snapshot, Table

Delivered = TypeVar("Delivered")


def _compare(*arguments: Any) -> Result[Any]:
    """Loaded late, to keep SciPy and Numba off the other jobs' drivers."""
    from frw_spark.paper.compare import compare

    return compare(*arguments)


def _simulate(*arguments: Any) -> Result[Any]:
    """Loaded late, so that no nightly job imports `paper`."""
    from frw_spark.paper.simulate import simulate

    return simulate(*arguments)


MEASURES: dict[str, Callable[[Problem, Any, Any], Result[Any]]] = {
    "rank": rank,
    "propagate": propagate,
    "distribution": distribution,
    "moments": moments,
    "generating_function": generating_function,
    "backtest": backtest,
    "simulate": _simulate,
    "compare": _compare,
    "inspect": inspect,
    "prepare": prepare,
}
"""Each takes the problem, its targets or labels, and the job's own options."""


@dataclass(frozen=True)
class Tables:
    """What a run reads, opened but not yet read."""

    edges: Sequence[Table]
    """One for each source, or none if there is a `prepared` graph."""
    sinks: NodeList | None
    """The targets or the labels."""
    candidates: NodeList | None = None
    embeddings: Mapping[str, Table] = field(default_factory=dict)
    previous: Previous | None = None
    prepared: Prepared | None = None

    @property
    def lists(self) -> list[NodeList]:
        return [each for each in (self.sinks, self.candidates) if each]

    @cached_property
    def files(self) -> dict[str, list[str]]:
        """The files behind each table of edges, and behind each list that has any."""
        lists = {each.table.name: found for each in self.lists if (found := each.table.files())}
        return {table.name: table.files() for table in self.edges} | lists

    @property
    def folders(self) -> set[str]:
        """Those of `files`. A view, or a catalog's plain table, shows its place only so."""
        return {unquote(f).rpartition("/")[0] + "/" for own in self.files.values() for f in own}

    @property
    def snapshots(self) -> dict[str, Snapshot]:
        """Of the tables that are Delta or Iceberg."""
        every = (*self.edges, *(each.table for each in self.lists), *self.embeddings.values())
        return {t.name: t.snapshot for t in every if isinstance(t, FrameTable) and t.snapshot}


@dataclass(frozen=True)
class Computed:
    """What a run hands over. Its rows last only as long as the run."""

    result: Result[Any]
    settings: Settings
    rejects: Callable[[], DataFrame | None]
    """The bad rows that were dropped, if there are any."""
    record: Callable[[], RunRecord]
    """The record as it stands at the call, so that it can include the writing."""


def run_pipeline(
    run: Run, settings: Settings, tables: Tables, deliver: Callable[[Computed], Delivered]
) -> Delivered:
    """Compute a result and `deliver` it. Both are done again if an executor is lost."""
    if getattr(settings.measure, "score", None) == "learned":
        require_learning()
    prepared = tables.prepared
    with reporting_damage(prepared.place if prepared else None):
        return _run_stages(run, prepared.settings if prepared else settings, tables, deliver)


def publish_graph(run: Run, output: Output, computed: Computed) -> dict[str, Any]:
    """Store what the job `prepare` has computed, whole or not at all. Returns the manifest."""
    result, record = computed.result, computed.record()
    assert isinstance(result, Preparation)
    # Jobs that read the graph repeat its warnings, so those about its folder are left out.
    record = replace(record, warnings=[w for w in record.warnings if w not in output.warnings])
    write = partial(write_graph, run, result, computed.settings, record)
    return output.publish_files(
        "prepare", write, computed.rejects(), lambda: computed.record().as_manifest()
    )


def _run_stages(
    run: Run, settings: Settings, tables: Tables, deliver: Callable[[Computed], Delivered]
) -> Delivered:
    prepared, inputs, stored = tables.prepared, [], {}
    for note in half_life_notes(settings.sources, settings.graph):
        run.note(note)
    if prepared:
        graph, blocks = prepared.read(run)
        # A job on every walk has to cut the graph anyway, and may as well split it first.
        if blocks.engine == "task" or settings.job in WALKING_JOBS:
            stored[prepared.made.walk] = blocks
    else:
        sources, options = settings.opened_sources, settings.graph
        inputs = [Input.of(run, *pair) for pair in zip(sources, tables.edges, strict=True)]
        if settings.match.label_time:
            options = replace(options, run_date=options.run_date or datetime.date.max)
        graph = clean_graph(run, inputs, options)

    spelling = Spelling.of(settings.graph, settings.sources)
    ends, listed = (each and each.respelled(spelling) for each in (tables.sinks, tables.candidates))
    with run.stage("check the lists"):
        faulty = [
            each.rows
            for each in (ends, listed)
            if each and each.check(run, settings.graph.bad_rows)
        ]
    faulty += [graph.rows] * bool(graph.counts.bad_rows and not prepared)
    sinks = _matched(run, settings, ends, graph)
    candidates = match_candidates(run, listed, graph) if listed else None

    # These are part of a checkpoint's name, so they and their order must stay.
    purpose: tuple[object, ...] = (
        settings.graph.duplicates,
        settings.run.output,
        str(settings.graph.run_date),
    )
    if settings.graph.damp_weights or settings.graph.min_weight:
        purpose += (settings.graph.damp_weights, settings.graph.min_weight)
    if prepared:
        purpose += (prepared.made.nodes,)
    planner = Planner(run, graph, settings.engine, purpose, stored)
    solver, walk = Solver.of(settings.solve), settings.solve.walk
    problem = Problem(run, graph, walk, solver, planner, candidates, tables.embeddings)
    if settings.match.label_time:
        untimed = [each.name for each in inputs if not each.source.time]
        for name in [prepared.record.path] if prepared else untimed:
            run.warn(f"{name} has no {for_caller('--time')}, so every split sees all its edges.")
        problem = replace(problem, as_of=partial(_as_of, problem, settings, inputs))

    def compute_and_deliver() -> Delivered:
        result, stayed = MEASURES[settings.job](problem, sinks, settings.measure), None
        if tables.previous:
            listable = problem.listed
            if isinstance(sinks, Labels):
                listable = listable.join(sinks.seeds, "node", "left_anti")
            result, stayed = tables.previous.added_to(run, result, listable)

        def record() -> RunRecord:
            origin = Origin.of([each.columns for each in inputs], tables.files, tables.snapshots)
            return record_run(
                run,
                settings,
                prepared.made.origin.then(origin) if prepared else origin,
                tables.lists,
                tables.previous.where if tables.previous else None,
                stayed,
                prepared.record if prepared else None,
                graph,
                result,
            )

        return deliver(
            Computed(
                result, settings, lambda: union(map(rejects_of, faulty)) if faulty else None, record
            )
        )

    return run.retrying(compute_and_deliver)


def _as_of(
    problem: Problem, settings: Settings, inputs: Sequence[Input], run: Run, day: datetime.date
) -> Problem:
    """With the edges, and the weights, that a run on that day would have had."""
    if not inputs:
        return replace(problem, run=run, planner=replace(problem.planner, run=run))
    dated = [replace(each, source=own) for each, own in zip(inputs, settings.sources, strict=True)]
    options = replace(settings.graph, run_date=min(day, settings.graph.run_date or day))
    graph = clean_graph(run, dated, options, is_checked=True)
    candidates = problem.candidates
    if candidates is not None:
        candidates = run.cache(candidates.join(graph.degrees, "node", "left_semi"))
    planner = Planner(run, graph, settings.engine, (*problem.planner.purpose, str(day)))
    return replace(problem, run=run, graph=graph, planner=planner, candidates=candidates)


def _matched(
    run: Run, settings: Settings, sinks: NodeList | None, graph: Graph
) -> Labels | Targets | None:
    if sinks is None:
        return None
    match = match_labels if settings.job in LABEL_JOBS else match_targets
    return match(run, sinks, graph, settings.match)
