"""The job `propagate`: spread labels from their seeds, into a review queue for each label.

1. Solve for the hitting times to each label, and the chances of meeting it first (`walk_scores`).
   If features are needed, this walk's are solved with them, and the other's later (`features`).
2. With `--score learned`, train a model for each label on those features (`learned`).
3. Rank by the walk's score or the model's, and explain the first ranks (`evidence`).
4. With `--cases`, group the listed nodes of each ring (`cases`).
5. With `--features`, add the features as columns, and the seeds as rows.

Until the end, a row's label is its `group`: the label's index in `names`, those that get a queue.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.requests import worst
from frw_spark.fraud.cases.numbering import Case, drawn_cases, find_rings, with_case
from frw_spark.fraud.evidence import paths
from frw_spark.fraud.features.builder import FeatureBuilder
from frw_spark.fraud.features.graph_and_labels import LEAST_EXAMPLES
from frw_spark.fraud.learned.learner import FEATURE_COLUMNS, Learner, Training, feature_rows
from frw_spark.fraud.walk_scores import WalkScores, walk_requests
from frw_spark.graph.ids import shown
from frw_spark.graph.labels import LabelCount, Labels
from frw_spark.measures.problem import Problem
from frw_spark.measures.result import Facts, NamedProfile, Result, named_profiles
from frw_spark.runtime.ranking import with_rank
from frw_spark.runtime.run import Run
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import PropagateOptions

COLUMNS = (
    *("label", "node", "rank", "score", "hitting_time", "proximity", "probability"),
    *("error_bound", "seed", "path"),
)
OPTIONAL_COLUMNS = ("reasons", "case", "known_label", "fold", *FEATURE_COLUMNS)


@dataclass(frozen=True)
class PropagateFacts(Facts):
    labels: Sequence[LabelCount]
    seeds_without_edges: int
    unreached_nodes: int
    profiles: Sequence[NamedProfile]
    nearest_times: dict[str, list[float]] | None
    """Each label's shortest times, unless the first ranks are the nearest nodes anyway."""
    learned: dict[str, Training] | None
    """By label, if the score is the learned one."""
    cases: Sequence[Case] | None
    """What a report draws of the first cases."""


def propagate(
    problem: Problem, labels: Labels, options: PropagateOptions
) -> Result[PropagateFacts]:
    run = problem.run
    names = labels.names
    if options.only_label is not None:
        names = [labels.named(options.only_label, for_caller("--only-label"))]
    seeds = _grouped_seeds(labels, names)

    requests = walk_requests(problem, names, options.horizon, not labels.are_certain)
    builder = _feature_builder(problem, labels, names, options)
    if builder:
        plan = builder.plan
        solved, bounds = builder.solve_with(problem.walk, seeds, requests)
    else:
        plan = problem.planner.plan(seeds)
        solved, bounds = problem.solve_for_seeds(plan, seeds, requests)

    learner = _train(builder, names) if builder and options.score == "learned" else None

    with run.stage("rank and explain"):
        walks = WalkScores.of(problem, labels, seeds, len(names), solved.rows, bounds)
        rows = _with_learned_score(problem, labels, learner, walks.rows) if learner else walks.rows
        order = [F.desc("score"), F.asc_nulls_last("hitting_time"), F.col("node")]
        ranked = run.materialise(with_rank(run, rows, "group", order, options.top_k))
        rows = _with_evidence(run, ranked, options.explain, walks.times, learner)
        nearest = None
        if learner or len(requests) > 1 or problem.candidates is not None:
            nearest = {names[group]: own for group, own in sorted(walks.nearest(run).items())}

    cases = None
    if options.cases:
        with run.stage("find the cases"):
            rings = find_rings(problem, ranked)
            rows = run.materialise(with_case(run, rows, rings))
            cases = drawn_cases(problem, labels, names, rows, rings)

    if builder and options.features:
        rows = _with_features(builder, labels, names, rows)

    rows = rows.withColumn("label", F.get(F.lit(names), "group"))
    rows = rows.withColumn("error_bound", F.get(F.lit(walks.bounds), "group"))
    rows = rows.select(*COLUMNS, *(name for name in OPTIONAL_COLUMNS if name in rows.columns))
    unlabelled = problem.graph.counts.nodes - sum(count.seeds for count in labels.counts)
    facts = PropagateFacts(
        labels.counts,
        labels.without_edges,
        unlabelled - walks.reached,
        named_profiles(walks.profiles, names),
        nearest,
        dict(zip(names, learner.trainings, strict=True)) if learner else None,
        cases,
    )
    sorted_by = ("label", "rank", "node") if options.features else ("label", "rank")
    return Result(rows, sorted_by, plan, facts, worst(solved.solves), max(bounds))


def _grouped_seeds(labels: Labels, names: list[str]) -> DataFrame:
    """The seeds of the labels that get a queue, as group, node and strength."""
    group = (F.call_function("array_position", F.lit(names), F.col("label")) - 1).cast("int")
    seeds = labels.seeds.select(group.alias("group"), "node", F.col("confidence").alias("strength"))
    return seeds.where(F.col("group") >= 0)


def _feature_builder(
    problem: Problem, labels: Labels, names: list[str], options: PropagateOptions
) -> FeatureBuilder | None:
    """A builder with a seed set for each group, if the run needs features."""
    if options.score != "learned" and not options.features:
        return None
    known = _grouped_seeds(labels, names).toDF("seed_set", "node", "confidence")
    sizes = [each.seeds for each in labels.counts if each.label in names]
    if options.score == "learned" and names != labels.names:
        # The labels that `--only-label` leaves out still train the model, as a second seed set.
        seed_set = (F.col("label") != names[0]).cast("int").alias("seed_set")
        known = labels.seeds.select(seed_set, "node", "confidence")
        sizes.append(sum(each.seeds for each in labels.counts) - sizes[0])
    return FeatureBuilder(problem, known, sizes, options.seed)


def _train(builder: FeatureBuilder, names: list[str]) -> Learner:
    learner = Learner.train(builder, len(names))
    for name, each in zip(names, learner.trainings, strict=True):
        if each.roc_auc is None:
            builder.problem.run.warn(
                f"There are too few labels to learn '{shown(name)}' from: {each.positives:,} "
                f"node(s) have it and {each.negatives:,} stand against it, and each side needs "
                f"{LEAST_EXAMPLES}. Its score is the walk's, and 0 where no seed is reached."
            )
    return learner


def _with_learned_score(
    problem: Problem, labels: Labels, learner: Learner, walks: DataFrame
) -> DataFrame:
    """Score every unlabelled node that may be listed. A group with no model keeps the walk's."""
    nodes = problem.listed.join(labels.seeds, "node", "left_anti")
    scores = learner.scores(nodes)
    if untrained := [k for k in range(len(learner.trainings)) if k not in learner.models]:
        rest = nodes.withColumn("group", F.explode(F.lit(untrained)))
        scores = scores.unionByName(rest, allowMissingColumns=True)
    # A sort by ranges would otherwise run the model twice.
    scores = problem.run.materialise(scores).withColumnRenamed("score", "learned")
    rows = scores.join(walks, ["group", "node"], "left")
    return rows.withColumn("score", F.coalesce("learned", "score", F.lit(0.0))).drop("learned")


def _with_evidence(
    run: Run, ranked: DataFrame, explain: int, times: DataFrame, learner: Learner | None
) -> DataFrame:
    """Give the first `explain` ranks a `path` to a `seed`, and the model's `reasons`."""
    top = ranked.where(F.col("rank") <= explain)
    found = paths(run, top.where(F.col("hitting_time").isNotNull()), times)
    rows = ranked.join(found, ["group", "node"], "left")
    if learner is None:
        return rows
    reasons = run.materialise(learner.reasons(top).join(top, ["group", "node"], "left_semi"))
    return rows.join(reasons, ["group", "node"], "left")


def _with_features(
    builder: FeatureBuilder, labels: Labels, names: list[str], rows: DataFrame
) -> DataFrame:
    """Add the features. The seeds get rows too, with their `known_label` and no rank."""
    groups = F.explode(F.lit(list(range(len(names))))).alias("group")
    seeds = labels.seeds.where(F.col("label").isin(names))
    known = seeds.select(groups, "node", F.col("label").alias("known_label"))
    rows = rows.unionByName(known, allowMissingColumns=True)
    with builder.problem.run.stage("gather the features"):
        features = feature_rows(builder, len(names), rows)
        return builder.problem.run.materialise(rows.join(features, ["group", "node"], "left"))
