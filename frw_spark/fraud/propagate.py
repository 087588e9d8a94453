"""Spreading labels from seeds, into a review queue for each label."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.requests import Convergence, worst
from frw_spark.fraud.cases.numbering import Case, drawn_cases, find_rings, with_case
from frw_spark.fraud.evidence import paths
from frw_spark.fraud.features.builder import Survey
from frw_spark.fraud.features.graph_and_labels import Lesson
from frw_spark.fraud.learned.learner import (
    FEATURE_COLUMNS,
    LEAST_EXAMPLES,
    Learner,
    Training,
    feature_rows,
    lesson_for,
)
from frw_spark.fraud.walk_scores import WalkScores, walk_requests
from frw_spark.graph.ids import shown
from frw_spark.graph.labels import LabelCount, Labels
from frw_spark.measures.problem import Problem
from frw_spark.measures.result import Facts, NamedProfile, Result, named_profiles
from frw_spark.runtime.ranking import with_rank
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import PropagateOptions

COLUMNS = (
    *("label", "node", "rank", "score", "hitting_time", "proximity", "probability"),
    *("error_bound", "seed", "path"),
)
"""Those that every result has. A column that a flag adds comes after them."""


@dataclass(frozen=True)
class PropagateFacts(Facts):
    labels: Sequence[LabelCount]
    seeds_without_edges: int
    unreached_nodes: int
    profiles: Sequence[NamedProfile]
    nearest_times: dict[str, list[float]] | None
    """By label, unless the first ranks are the nearest nodes anyway."""
    learned: dict[str, Training] | None
    """By label, if the score is the learned one."""
    cases: Sequence[Case] | None
    """What a report draws of the first cases."""


def propagate(
    problem: Problem, labels: Labels, options: PropagateOptions
) -> Result[PropagateFacts]:
    """One solve for each label's hitting time, and one batch for all the probabilities."""
    run, names, is_learned = problem.run, labels.names, options.score == "learned"
    if options.only_label is not None:
        names = [labels.named(options.only_label, for_caller("--only-label"))]
    name_list = F.array(*map(F.lit, names))
    group = (F.call_function("array_position", name_list, F.col("label")) - 1).cast("int")
    seeds = labels.seeds.select(group.alias("group"), "node", F.col("confidence").alias("strength"))
    seeds = seeds.where(F.col("group") >= 0)
    requests = walk_requests(problem, names, options.horizon, not labels.are_certain)
    sizes = {names.index(each.label): each.seeds for each in labels.counts if each.label in names}
    lessons, survey, learner = [lesson_for(own, sizes) for own in sizes], None, None

    if is_learned or options.features:
        known, others = seeds.toDF("kind", "node", "confidence"), 0
        if is_learned and len(names) < len(labels.names):
            # The labels that get no queue still teach the model, as one more kind.
            kind = (F.col("label") != names[0]).cast("int").alias("kind")
            known = labels.seeds.select(kind, "node", "confidence")
            others = sum(each.seeds for each in labels.counts) - sizes[0]
        survey = Survey(problem, known, len(names) + bool(others), options.seed)
        plan, (solved, bounds) = survey.plan, survey.beside(problem.walk, seeds, requests)
        if is_learned:
            taught = [lesson_for(0, {1: others})] if others else lessons
            learner = Learner.of(survey, taught)
            _warn_of_too_few(problem, names, learner)
    else:
        plan = problem.planner.plan(seeds)
        solved, bounds = problem.solve_for_seeds(plan, seeds, requests)

    with run.stage("rank and explain"):
        walks = WalkScores.of(problem, labels, seeds, len(names), solved.rows, bounds)
        rows = _with_learned_score(problem, labels, learner, walks.rows) if learner else walks.rows
        order = [F.desc("score"), F.asc_nulls_last("hitting_time"), F.col("node")]
        ranked = run.materialise(with_rank(run, rows, "group", order, options.top_k))
        top = ranked.where(F.col("rank") <= options.explain)
        ways = paths(run, top.where(F.col("hitting_time").isNotNull()), walks.times)
        rows, added = ranked.join(ways, ["group", "node"], "left"), []
        nearest = None
        if learner or len(requests) > 1 or problem.candidates is not None:
            nearest = {names[group]: own for group, own in sorted(walks.nearest(run).items())}
        if learner:
            reasons = run.materialise(
                learner.reasons(top).join(top, ["group", "node"], "left_semi")
            )
            rows, added = rows.join(reasons, ["group", "node"], "left"), ["reasons"]

    cases = None
    if options.cases:
        with run.stage("find the cases"):
            rings = find_rings(problem, ranked)
            rows, added = run.materialise(with_case(run, rows, rings)), [*added, "case"]
            cases = drawn_cases(problem, labels, names, rows, rings)
    if survey and options.features:
        rows = _with_features(survey, lessons, labels.seeds.where(group >= 0), rows)
        added += ["known_label", "fold", *FEATURE_COLUMNS]
    rows = rows.withColumns(
        {
            "label": F.get(name_list, "group"),
            "error_bound": F.get(F.array(*map(F.lit, walks.bounds)), "group"),
        }
    )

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
    convergence = worst(solved.solves) if solved.solves else Convergence(0, 0.0, 0)
    sorted_by = ("label", "rank", *["node"] * options.features)
    return Result(rows.select(*COLUMNS, *added), sorted_by, plan, facts, convergence, max(bounds))


def _warn_of_too_few(problem: Problem, names: Sequence[str], learner: Learner) -> None:
    for name, each in zip(names, learner.trainings, strict=True):
        if each.roc_auc is None:
            problem.run.warn(
                f"There are too few labels to learn '{shown(name)}' from: {each.positives:,} "
                f"node(s) have it and {each.negatives:,} stand against it, and each side needs "
                f"{LEAST_EXAMPLES}. Its score is the walk's, and 0 where no seed is reached."
            )


def _with_learned_score(
    problem: Problem, labels: Labels, learner: Learner, walks: DataFrame
) -> DataFrame:
    """A row for each label and each unlabelled node that may be listed."""
    nodes = problem.listed.join(labels.seeds, "node", "left_anti")
    scores = learner.scores(nodes)
    if untaught := [k for k in range(len(learner.trainings)) if k not in learner.taught]:
        rest = nodes.withColumn("group", F.explode(F.array(*map(F.lit, untaught))))
        scores = scores.unionByName(rest, allowMissingColumns=True)
    # A sort by ranges would otherwise run the model twice.
    scores = problem.run.materialise(scores).withColumnRenamed("score", "learned")
    rows = scores.join(walks, ["group", "node"], "left")
    return rows.withColumn("score", F.coalesce("learned", "score", F.lit(0.0))).drop("learned")


def _with_features(
    survey: Survey, lessons: Sequence[Lesson], seeds: DataFrame, rows: DataFrame
) -> DataFrame:
    """The seeds get rows too, with their `known_label` and no rank."""
    groups = F.explode(F.array(*map(F.lit, range(len(lessons))))).alias("group")
    known = seeds.select(groups, "node", F.col("label").alias("known_label"))
    rows = rows.unionByName(known, allowMissingColumns=True)
    with survey.problem.run.stage("gather the features"):
        features = feature_rows(survey, lessons, rows)
        return survey.problem.run.materialise(rows.join(features, ["group", "node"], "left"))
