"""The stages of every run, from opened tables to a result. `run_pipeline` is the outline."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from pyspark.sql import DataFrame

from frw_spark.engines.plan import Planner
from frw_spark.engines.requests import Solver
from frw_spark.engines.stored import StoredBlocks
from frw_spark.fraud.backtest.job import backtest
from frw_spark.fraud.learned.learner import require_learning
from frw_spark.fraud.propagate import propagate
from frw_spark.graph.bad_rows import rejects_of
from frw_spark.graph.clean import Graph, clean_graph
from frw_spark.graph.labels import Labels, match_labels
from frw_spark.graph.lists import Targets, match_candidates, match_targets
from frw_spark.graph.rows import Input
from frw_spark.graph.spellings import IdRules
from frw_spark.graph.weight_range import half_life_notes
from frw_spark.measures.distribution import distribution
from frw_spark.measures.inspect import inspect
from frw_spark.measures.moments import generating_function, moments
from frw_spark.measures.prepare import prepare
from frw_spark.measures.problem import Problem
from frw_spark.measures.rank import rank
from frw_spark.measures.result import Result
from frw_spark.pipeline.computed import Computed
from frw_spark.pipeline.prepared.folder import Prepared, reporting_damage
from frw_spark.pipeline.tables import Tables
from frw_spark.runtime.run import Run
from frw_spark.runtime.union import union
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import LABEL_JOBS, WALKING_JOBS
from frw_spark.settings.parse import Settings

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
"""What each job computes, from the problem, its targets or labels, and the job's own options."""


def run_pipeline(
    run: Run, settings: Settings, tables: Tables, deliver: Callable[[Computed], Delivered]
) -> Delivered:
    """Compute a job's result, and pass it to `deliver`, which publishes or keeps it."""
    if getattr(settings.measure, "score", None) == "learned":
        require_learning()
    prepared = tables.prepared
    settings = prepared.settings if prepared else settings
    for note in half_life_notes(settings.sources, settings.graph):
        run.note(note)

    with reporting_damage(prepared.folder if prepared else None):
        # 1. Clean the edges into a graph, or read one that was prepared.
        inputs, graph, stored_blocks = _read_graph(run, settings, tables)

        # 2. Check the targets or labels, and the candidates, and find them in the graph.
        sinks, candidates, rejects = _match_lists(run, settings, tables, graph)

        # 3. State the problem: the walk, the solver, and a planner that picks the engines.
        planner = Planner(run, graph, settings.engine, _purpose(settings, prepared), stored_blocks)
        solver = Solver.of(settings.solve)
        walk = settings.solve.walk
        problem = Problem(run, graph, walk, solver, planner, candidates, tables.embeddings)
        if settings.match.label_time:
            time = for_caller("--time")
            untimed = [each.name for each in inputs if not each.source.time]
            for name in [prepared.record.path] if prepared else untimed:
                run.warn(f"{name} has no {time}, so every split sees all its edges.")
            problem = replace(problem, as_of=partial(_as_of, problem, settings, inputs))

        # 4. Compute the job's measure, and deliver it. Both start again if an executor is lost.
        def compute_and_deliver() -> Delivered:
            result = MEASURES[settings.job](problem, sinks, settings.measure)
            stayed = None
            if tables.previous:
                listable = problem.listed
                if isinstance(sinks, Labels):
                    listable = listable.join(sinks.seeds, "node", "left_anti")
                result, stayed = tables.previous.added_to(run, result, listable)
            return deliver(Computed(run, settings, tables, inputs, graph, result, stayed, rejects))

        return run.retrying(compute_and_deliver)


def _read_graph(
    run: Run, settings: Settings, tables: Tables
) -> tuple[list[Input], Graph, dict[str, StoredBlocks]]:
    """Return the inputs and their graph, or else a prepared graph and its blocks, by walk."""
    if prepared := tables.prepared:
        graph, blocks = prepared.read(run)
        # A job that tries every walk has to partition the graph anyway. Without the join engine's
        # blocks, it is free to split the graph into components first.
        is_useful = blocks.engine == "task" or settings.job in WALKING_JOBS
        return [], graph, {prepared.description.walk: blocks} if is_useful else {}
    pairs = zip(settings.opened_sources, tables.edges, strict=True)
    inputs = [Input.of(run, source, table) for source, table in pairs]
    options = settings.graph
    if settings.match.label_time:
        options = replace(options, run_date=options.run_date or datetime.date.max)
    return inputs, clean_graph(run, inputs, options), {}


def _match_lists(
    run: Run, settings: Settings, tables: Tables, graph: Graph
) -> tuple[Labels | Targets | None, DataFrame | None, DataFrame | None]:
    """Return the targets or labels, the candidates, and the bad rows of lists and edges."""
    id_rules = IdRules.of(settings.graph, settings.sources)
    sink_list = tables.sinks.normalised(id_rules) if tables.sinks else None
    candidate_list = tables.candidates.normalised(id_rules) if tables.candidates else None
    with run.stage("check the lists"):
        lists = filter(None, (sink_list, candidate_list))
        faulty = [each.rows for each in lists if each.check(run, settings.graph.bad_rows)]
    if graph.counts.bad_rows and not tables.prepared:
        faulty.append(graph.rows)
    match = match_labels if settings.job in LABEL_JOBS else match_targets
    sinks = match(run, sink_list, graph, settings.match) if sink_list else None
    candidates = match_candidates(run, candidate_list, graph) if candidate_list else None
    return sinks, candidates, union(map(rejects_of, faulty)) if faulty else None


def _purpose(settings: Settings, prepared: Prepared | None) -> tuple[object, ...]:
    """What tells runs' checkpoints apart. Their names hash its repr, which must never change."""
    graph = settings.graph
    purpose: tuple[object, ...] = (graph.duplicates, settings.run.output, str(graph.run_date))
    if graph.damp_weights or graph.min_weight:
        purpose += (graph.damp_weights, graph.min_weight)
    if prepared:
        purpose += (prepared.description.nodes,)
    return purpose


def _as_of(
    problem: Problem, settings: Settings, inputs: Sequence[Input], run: Run, day: datetime.date
) -> Problem:
    """Restate the problem with the edges and weights that a run on that day would have had."""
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
