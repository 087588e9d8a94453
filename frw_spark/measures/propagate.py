"""Spreading labels from seeds: hitting times to each label, and which is met first."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.columns import probability, profile_column, profile_of, proximity, rounded
from frw_spark.engines.plan import Plan
from frw_spark.engines.requests import PROFILED_TARGETS, Method, SeedQuestion, Solve, worst
from frw_spark.graph.clean import Graph
from frw_spark.graph.ids import shown
from frw_spark.graph.labels import Labels
from frw_spark.measures.explain import paths
from frw_spark.measures.result import Result, described_profiles, question_bounds
from frw_spark.runtime.ranking import with_rank
from frw_spark.runtime.run import Run
from frw_spark.settings import Settings

COLUMNS = (
    *("label", "node", "rank", "score", "hitting_time", "proximity", "probability"),
    *("error_bound", "seed", "path"),
)


def propagate(
    run: Run, graph: Graph, labels: Labels, candidates: DataFrame | None, settings: Settings
) -> Result:
    """One solve for each label's hitting time, and one block for all the probabilities."""
    names, method = labels.names, Method.of(settings)
    if settings.only_label is not None:
        names = [labels.named(settings.only_label, "--only-label")]
    precision, groups = method.precision, tuple(range(len(names)))
    name_list = F.array(*map(F.lit, names))
    group = (F.call_function("array_position", name_list, F.col("label")) - 1).cast("int")
    seeds = labels.seeds.select(group.alias("group"), "node", F.lit(1.0).alias("strength"))
    seeds = seeds.where(F.col("group") >= 0)
    questions = [SeedQuestion("time", (each,), precision.time_goal) for each in groups]
    has_probability = len(names) > 1 or settings.horizon is not None
    if has_probability:
        goal = precision.probability_goal
        questions.append(SeedQuestion("probability", groups, goal, settings.horizon))

    plan = Plan(run, graph, settings, seeds)
    answer = plan.engines(settings.walk).around_seeds(seeds, questions, method)
    subjects = [*(f"the label '{shown(name)}'" for name in names), "the probabilities"]
    bounds = question_bounds(run, settings, questions, answer.solves, subjects)

    with run.stage("rank and explain"):
        times = answer.rows.where(F.col("question") < len(names)).select(
            "group", "node", rounded(F.col("value"), precision).alias("hitting_time"), "successor"
        )
        by_group = times.groupBy("group").agg(profile_column(F.col("hitting_time")))
        summaries = {row[0]: row[1] for row in by_group.collect()}
        nearness = F.lit(None).cast("double")
        for each, summary in summaries.items():
            extent = (summary.nearest, summary.farthest, bounds[each])
            scaled = proximity(F.col("hitting_time"), *extent, precision)
            nearness = F.when(F.col("group") == each, scaled).otherwise(nearness)
        rows = times.join(labels.seeds, "node", "left_anti").withColumn("proximity", nearness)
        if has_probability:
            chances = answer.rows.where(F.col("question") == len(names)).select(
                "group", "node", probability(F.col("value"), precision).alias("probability")
            )
            rows = rows.join(chances, ["group", "node"], "inner")
        else:
            rows = rows.withColumn("probability", F.lit(None).cast("double"))
        reached = summaries[0].reached if summaries else 0
        if len(labels.names) > 1:
            reached = rows.agg(F.count_distinct("node")).collect()[0][0]
        if candidates is not None:
            rows = rows.join(candidates, "node", "left_semi")

        rows = rows.withColumn("score", F.coalesce("probability", "proximity"))
        order = [F.desc("score"), F.col("hitting_time"), F.col("node")]
        ranked = run.cut(with_rank(run, rows.drop("successor"), "group", order, settings.top_k))
        reasons = paths(run, ranked.where(F.col("rank") <= settings.explain), times)
        row_bounds = (max(bounds[each], bounds[-1] * has_probability) for each in groups)
        described = ranked.join(reasons, ["group", "node"], "left").withColumns(
            {
                "label": name_list[F.col("group")],
                "error_bound": F.array(*map(F.lit, row_bounds))[F.col("group")],
            }
        )

    profiles = [profile_of(k, summary) for k, summary in summaries.items() if k < PROFILED_TARGETS]
    unlabelled = graph.counts.nodes - sum(count.seeds for count in labels.counts)
    facts = {
        **labels.facts(),
        "unreached_nodes": unlabelled - reached,
        "profiles": described_profiles(profiles, names),
    }
    solve = worst(answer.solves) if answer.solves else Solve(0, 0.0, 0)
    return Result(described.select(*COLUMNS), ("label", "rank"), plan, solve, max(bounds), facts)
