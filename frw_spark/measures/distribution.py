"""The distribution of the hitting time."""

from pyspark.sql import DataFrame

from frw_spark.graph.clean import Graph
from frw_spark.graph.lists import Targets
from frw_spark.measures.rank import Ranking, refuse_too_many
from frw_spark.measures.result import Result
from frw_spark.runtime.run import Run
from frw_spark.settings import Settings


def distribution(
    run: Run, graph: Graph, targets: Targets, candidates: DataFrame | None, settings: Settings
) -> Result:
    """`P(N = n)` for each node that reaches a target, and each n from 1 to `settings.steps`."""
    nodes = graph.counts.nodes - 1 if candidates is None else candidates.count()
    cause = f"{len(targets.found):,} target(s), {nodes:,} nodes and {settings.steps:,} steps"
    rows = len(targets.found) * nodes * settings.steps
    refuse_too_many(settings, rows, cause, "Lower --steps or give --candidates")
    ranking = Ranking.of(run, graph, targets, settings)
    engines = ranking.plan.engines(settings.walk)
    answer = engines.distribution(dict(enumerate(targets.found)), settings.steps, candidates)
    table = answer.rows.select("target", "node", "step", "probability")
    return Result(table, ("target", "node", "step"), ranking.plan, facts=ranking.facts())
