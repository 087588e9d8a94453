"""The Spark side of the learned score: sample nodes, train on the driver, score on executors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, StringType

from frw_spark.errors import SetupError
from frw_spark.fraud.features.builder import FeatureBuilder
from frw_spark.fraud.features.graph_and_labels import (
    FEATURES,
    FOLDS,
    LEAST_EXAMPLES,
    OneVsRest,
    value_count,
)
from frw_spark.fraud.learned import on_executors
from frw_spark.fraud.learned.model import Model
from frw_spark.runtime.ranking import LARGEST_LOCAL_TOP_K, with_rank
from frw_spark.runtime.transfer import schema_of, to_arrow
from frw_spark.settings.caller import for_caller

SAMPLE_VALUES = 10_000_000
"""About the most numbers that the driver gets."""
UNLABELLED = -1
"""In a sample, the seed set of the candidates that have no label."""
FEATURE_COLUMNS = tuple(f"feature_{name}" for name in FEATURES)


def can_learn() -> bool:
    return find_spec("sklearn") is not None


def require_learning() -> None:
    if not can_learn():
        raise SetupError(
            for_caller("--score learned needs scikit-learn on the driver. ")
            + "Install it with pip install 'frw-spark[learn]'."
        )


@dataclass(frozen=True)
class Training:
    """How one label's training went. The metrics are out of fold; None if nothing was learned."""

    positives: int
    negatives: int
    """Both count the sample, in which a node may stand for several."""
    labelled_negatives: int
    unlabelled_are_negative: bool
    odds_over_others: bool = False
    model_share: float = 0.0
    """The rest of the score is the best single feature."""
    roc_auc: float | None = None
    average_precision: float | None = None


@dataclass(frozen=True)
class Learner:
    """The trained models. Each is for one seed set, whose number is the `group` of its rows."""

    builder: FeatureBuilder
    models: Mapping[int, tuple[OneVsRest, Model]]
    """Only the groups that had enough examples have one."""
    trainings: Sequence[Training]

    @classmethod
    def train(cls, builder: FeatureBuilder, groups: int, with_metrics: bool = True) -> "Learner":
        """Learn each of the first `groups` seed sets against all other seeds and candidates."""
        from frw_spark.fraud.learned.training import Examples, learn, out_of_fold

        table = builder.table
        models, trainings = {}, []
        with builder.problem.run.stage("train"):
            sample, stands_for = _sample(builder, table)
            measured = on_executors.measurements_in(sample, len(builder.sizes))
            seed_set, fold, sure = (
                sample[c].to_numpy() for c in ("seed_set", "fold", "confidence")
            )
            judged = seed_set != UNLABELLED
            for group in range(groups):
                y = seed_set == group
                positives, negatives, labelled = (int(n.sum()) for n in (y, ~y, judged & ~y))
                training = Training(positives, negatives, labelled, labelled < negatives)
                if min(positives, negatives) >= LEAST_EXAMPLES:
                    examples = Examples(fold, y, judged, np.where(y, sure, 1.0), stands_for)
                    task = OneVsRest.of(group, builder.sizes)
                    pooled, pooled_task = measured.pooled(task)
                    over_others, model = learn(pooled, pooled_task, examples, builder.salt)
                    models[group] = replace(task, odds_over_others=over_others), model
                    share = round(sum(each.model_share for each in model.folds) / FOLDS, 4)
                    training = replace(training, odds_over_others=over_others, model_share=share)
                    if with_metrics:
                        metrics = out_of_fold(pooled, pooled_task, examples, builder.salt)
                        auc, precision = (round(each, 4) for each in metrics)
                        training = replace(training, roc_auc=auc, average_precision=precision)
                trainings.append(training)
        return cls(builder, models, trainings)

    def scores(self, nodes: DataFrame) -> DataFrame:
        """The columns group, node and `score`, which runs from 0 to 1."""
        columns = {k: partial(on_executors.scores, *each) for k, each in self.models.items()}
        return _computed(self.builder, nodes, columns, score="double")

    def reasons(self, nodes: DataFrame) -> DataFrame:
        """The columns group, node and `reasons`: the features that raised the score the most."""
        columns = {k: partial(on_executors.reasons, *each) for k, each in self.models.items()}
        return _computed(self.builder, nodes, columns, reasons=ArrayType(StringType()))


def feature_rows(builder: FeatureBuilder, groups: int, nodes: DataFrame) -> DataFrame:
    """The columns group, node, fold and `FEATURE_COLUMNS`, from the table of each node's fold."""
    tasks = [OneVsRest.of(group, builder.sizes[:groups]) for group in range(groups)]
    columns = {task.own: partial(on_executors.features, task) for task in tasks}
    types = dict.fromkeys(FEATURE_COLUMNS, "double")
    return _computed(builder, nodes, columns, fold="integer", **types)


def _computed(
    builder: FeatureBuilder,
    nodes: DataFrame,
    columns: Mapping[int, on_executors.Columns],
    **types: DataType | str,
) -> DataFrame:
    schema = schema_of(group="integer", node=builder.problem.graph.id_type, **types)
    compute = partial(on_executors.for_each_group, columns, len(builder.sizes), schema.names)
    return builder.table.join(nodes.select("node"), "node", "left_semi").mapInArrow(compute, schema)


def _sample(builder: FeatureBuilder, table: DataFrame) -> tuple[pa.Table, np.ndarray]:
    """Draw rows of `table` from each seed set, and say how many nodes each row stands for."""
    unlabelled = builder.problem.listed.join(builder.known, "node", "left_anti").withColumns(
        {"seed_set": F.lit(UNLABELLED), "confidence": F.lit(1.0)}
    )
    every = builder.known.unionByName(unlabelled).withColumn("draw", builder.draw("sample"))
    # The unlabelled nodes get half of the values, and the seed sets share the other half.
    half = SAMPLE_VALUES // (2 * value_count(len(builder.sizes)))
    most, of_a_set = (
        min(max(size, 10 * LEAST_EXAMPLES), LARGEST_LOCAL_TOP_K)
        for size in (half, half // len(builder.sizes))
    )
    drawn = with_rank(builder.problem.run, every, "seed_set", [F.col("draw"), F.col("node")], most)
    drawn = drawn.where((F.col("seed_set") == UNLABELLED) | (F.col("rank") <= of_a_set))
    sample = to_arrow(table.join(F.broadcast(drawn), "node", "inner").drop("node"))
    # Sort by the draw, so that labelling one node leaves the others' order unchanged.
    sample = sample.sort_by([(name, "ascending") for name in ("draw", "seed_set", "rank")])
    stands_for = np.zeros(len(sample))
    for seed_set, total in every.groupBy("seed_set").count().collect():
        is_in_set = sample["seed_set"].to_numpy() == seed_set
        stands_for[is_in_set] = total / np.count_nonzero(is_in_set)
    return sample, stands_for
