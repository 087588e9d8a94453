"""The job `backtest`: split the labels, score by every method, and summarise the metrics."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.requests import worst
from frw_spark.fraud.backtest.methods import BASELINES, DEGREES, Scores, methods_to_try, score_all
from frw_spark.fraud.backtest.metrics import Quality, qualities
from frw_spark.fraud.backtest.splits import Cutoff, positive_label, splits_by_graph
from frw_spark.graph.ids import shown
from frw_spark.graph.labels import LabelCount, Labels
from frw_spark.measures.problem import Problem
from frw_spark.measures.result import Facts, Result
from frw_spark.runtime.run import Run
from frw_spark.runtime.transfer import schema_of, to_spark
from frw_spark.settings.declared import BacktestOptions

METRICS = ("roc_auc", "average_precision", "precision_at_k")


@dataclass(frozen=True)
class MethodSummary:
    """One method over all splits. Each metric is its mean and its standard deviation."""

    method: str
    flags: str | None
    """The flags of `propagate`; None for a baseline."""
    roc_auc: tuple[float, float]
    average_precision: tuple[float, float]
    precision_at_k: tuple[float, float]
    false_positive_rates: list[float]
    precisions: list[float]


@dataclass(frozen=True)
class Best:
    """The setting of `propagate` with the highest ROC AUC."""

    method: str
    flags: str | None


@dataclass(frozen=True)
class Summary:
    """How the methods do on one set of nodes. The counts are those of the first split."""

    positives: int
    negatives: int
    standings: Sequence[MethodSummary]
    best: Best
    verdict: Sequence[str]


@dataclass(frozen=True)
class BacktestFacts(Facts):
    positive: str
    unlabelled_are_negative: bool
    labels: Sequence[LabelCount]
    seeds_without_edges: int
    standings: Sequence[MethodSummary]
    best: Best
    verdict: Sequence[str]
    """These three are among the hidden labelled nodes, or with one label in the whole queue."""
    whole_queue: Summary
    """With the unlabelled candidates as negatives too, as `propagate` would list them."""
    cutoffs: Sequence[Cutoff] | None
    """For each split, if they are by time."""


def backtest(problem: Problem, labels: Labels, options: BacktestOptions) -> Result[BacktestFacts]:
    """Score every method on the same splits, and give one row for each method and split."""
    run = problem.run
    positive = positive_label(labels, options.positive)
    several = len(labels.names) > 1
    if not several:
        run.warn(f"'{shown(positive)}' is the only label, so unlabelled nodes count as negative.")
    methods = methods_to_try(options.horizons, several)
    flags: dict[str, str | None] = {each.name: each.flags(positive, several) for each in methods}
    flags.update(dict.fromkeys(BASELINES))
    # The labelled nodes are judged apart only where they are not the whole queue.
    differ = several and not problem.listed.join(labels.seeds, "node", "left_anti").isEmpty()

    judged: dict[str, list[Quality]] = {name: [] for name in sorted(flags)}
    in_queue: dict[str, list[Quality]] = {name: [] for name in flags} if differ else judged
    scored: list[Scores] = []
    cutoffs: list[Cutoff] = []
    for own, splits, cutoff in splits_by_graph(problem, labels, positive, options):
        scores = score_all(own, splits.visible, splits.count, positive, methods, options.seed)
        with run.stage("judge the rankings"):
            every = splits.hidden.withColumn("method", F.explode(F.lit(list(flags))))
            rows = every.join(scores.rows, ["method", "split", "node"], "left")
            # A labelled node counts once in the whole queue, and once among the labelled.
            sets = f"if(labelled and {differ}, array(true, false), array(true))"
            rows = rows.withColumn("whole", F.explode(F.expr(sets)))
            by = ["method", "split", "whole"]
            found = qualities(run, rows, by, ["score", "tiebreak"], options.k)
        for (method, _, is_whole), quality in sorted(found.items()):
            (in_queue if is_whole else judged)[method].append(quality)
        scored.append(scores)
        if cutoff:
            cutoffs.append(cutoff)

    summary = _summary(judged, flags)
    sentences = list(summary.verdict)
    if any(each.has_too_few for each in scored):
        sentences.append("Where too few labels were shown, the learned score is the walk's.")
    facts = BacktestFacts(
        positive,
        not several,
        labels.counts,
        labels.without_edges,
        summary.standings,
        summary.best,
        sentences,
        _summary(in_queue, flags),
        cutoffs or None,
    )
    convergence = worst(solve for each in scored for solve in each.solves)
    rows = _table(run, judged, flags, options.k)
    if cutoffs:
        rows = rows.withColumn("cutoff", F.get(F.lit([each.day for each in cutoffs]), "split"))
    bound = max(each.error_bound for each in scored)
    return Result(rows, ("method", "split"), scored[-1].plan, facts, convergence, bound)


def _summary(judged: dict[str, list[Quality]], flags: dict[str, str | None]) -> Summary:
    methods = [_method_summary(name, flags[name], judged[name]) for name in flags]
    methods.sort(key=lambda each: -each.roc_auc[0])
    best = next(each for each in methods if each.flags)
    positives, negatives = judged["degree"][0].positives, judged["degree"][0].negatives
    sentences = list(verdict(methods, positives, negatives))
    return Summary(positives, negatives, methods, Best(best.method, best.flags), sentences)


def _method_summary(method: str, flags: str | None, splits: list[Quality]) -> MethodSummary:
    def spread(values: list[float]) -> tuple[float, float]:
        return statistics.mean(values), statistics.stdev(values) if len(values) > 1 else 0.0

    return MethodSummary(
        method,
        flags,
        spread([each.roc_auc for each in splits]),
        spread([each.average_precision for each in splits]),
        spread([each.precision_at_k for each in splits]),
        np.mean([each.false_positive_rates for each in splits], axis=0).round(4).tolist(),
        np.mean([each.precisions for each in splits], axis=0).round(4).tolist(),
    )


def verdict(methods: list[MethodSummary], positives: int, negatives: int) -> Iterator[str]:
    """Say whether the best setting beats chance and the baselines. The best methods come first."""
    best = next(each for each in methods if each.flags)
    rival = next(each for each in methods if not each.flags)
    degree = next(each for each in methods if each.method in DEGREES)
    auc = best.roc_auc[0]
    # Two standard deviations of the AUC of a random order.
    luck = 2 * math.sqrt((positives + negatives + 1) / (12 * positives * negatives))
    if auc <= 0.5 + luck:
        yield (
            f"No setting beats chance: the best has a ROC AUC of {auc:.3f}, and a random order "
            f"can reach {min(0.5 + luck, 1):.3f}. Do not act on these rankings."
        )
    if auc <= degree.roc_auc[0]:
        scores = f"{auc:.3f} against {degree.roc_auc[0]:.3f}"
        yield f"No setting beats ranking by {degree.method}: {scores}."
    if rival is not degree and auc <= rival.roc_auc[0]:
        scores = f"{auc:.3f} against {rival.roc_auc[0]:.3f}"
        yield f"No setting beats the baseline {rival.method}: {scores}."
    if auc > max(rival.roc_auc[0], 0.5 + luck):
        margin = auc - rival.roc_auc[0]
        spread = max(best.roc_auc[1], rival.roc_auc[1])
        close = ", which is within the spread" if margin <= spread else ""
        yield f"The best setting leads the best baseline, {rival.method}, by {margin:.3f}{close}."


def _table(
    run: Run, judged: dict[str, list[Quality]], flags: dict[str, str | None], k: int
) -> DataFrame:
    schema = schema_of(
        method="string",
        baseline="boolean",
        flags="string",
        split="integer",
        **dict.fromkeys(METRICS, "double"),
        **dict.fromkeys(("k", "positives", "negatives"), "long"),
    )
    rows = [
        {"method": method, "baseline": method in BASELINES, "flags": flags[method], "split": split}
        | {**vars(row), "k": min(k, row.positives + row.negatives)}
        for method, own in judged.items()
        for split, row in enumerate(own)
    ]
    return to_spark(run.spark, {name: [row[name] for row in rows] for name in schema.names}, schema)
