"""Splits by time: each sees the labels known by some day, and is judged on the later ones."""

import datetime
from dataclasses import dataclass

import numpy as np
from pyspark.sql import functions as F

from frw_spark.errors import InputError
from frw_spark.fraud.backtest.splits import Splits, with_unlabelled
from frw_spark.graph.ids import shown
from frw_spark.graph.labels import Labels
from frw_spark.measures.problem import Problem
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import BacktestOptions


@dataclass(frozen=True)
class Cutoff:
    """The labelled nodes of one split by time. Those with no edge by then are left out."""

    day: datetime.date
    shown: int
    hidden: int
    hidden_without_edges: int


def cutoff_days(labels: Labels, positive: str, options: BacktestOptions) -> list[datetime.date]:
    """The first hides `hidden_share` of the labels, and the others divide those evenly."""
    is_positive, alone = F.col("label") == positive, len(labels.names) == 1
    by_day = labels.seeds.groupBy("day").agg(F.count_if(is_positive), F.count_if(~is_positive))
    days, *counts = zip(*sorted(by_day.collect()), strict=True)
    positives, others = np.cumsum(counts, axis=1)
    is_usable = (positives > 0) & (positives < positives[-1]) & (alone | (others < others[-1]))
    if not is_usable.any():
        raise InputError(
            f"No day parts the labels, which run from {days[0]} to {days[-1]}: some "
            f"'{shown(positive)}' node must be known by then, and later another one and a node to "
            + for_caller("rank against. Check --label-time, or leave it out.")
        )
    hidden = 1 - (positives + others) / (positives + others)[-1]
    chosen = []
    for split in range(options.splits):
        if not is_usable.any():
            break
        wanted = options.hidden_share * (1 - split / options.splits)
        chosen.append(int(np.argmin(np.where(is_usable, abs(hidden - wanted), np.inf))))
        # No later split may come before the first, which would then depend on their number.
        is_usable[: chosen[0]] = is_usable[chosen[-1]] = False
    return [days[place] for place in sorted(chosen)]


def split_at(
    problem: Problem, labels: Labels, positive: str, day: datetime.date
) -> tuple[Splits, Cutoff] | None:
    """`problem` is as of that day. None if its graph lacks a class that the split needs."""
    run, alone = problem.run, len(labels.names) == 1
    seeds = labels.seeds.withColumn("split", F.lit(0))
    is_known, is_positive = F.col("day") <= F.lit(day), F.col("label") == positive
    visible = seeds.where(is_known).join(problem.graph.degrees, "node", "left_semi")
    later = seeds.where(~is_known).select("split", "node", is_positive.alias("positive"))
    hidden = later.join(problem.listed, "node", "left_semi")
    absent = later.join(problem.graph.degrees, "node", "left_anti").count()
    cutoff = Cutoff(day, visible.count(), hidden.count(), absent)
    unlabelled = problem.listed.join(seeds, "node", "left_anti")
    hidden = with_unlabelled(hidden, unlabelled.withColumn("split", F.lit(0)))
    splits = Splits(run.cache(visible.select("split", "node", "label")), run.cache(hidden), 1)
    sides = (
        splits.hidden.where(F.col("labelled") | F.lit(alone)).select("positive").distinct().count()
    )
    return None if sides < 2 or splits.visible.where(is_positive).isEmpty() else (splits, cutoff)
