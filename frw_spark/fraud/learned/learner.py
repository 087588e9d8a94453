"""Sampling, training and scoring: the learned score as Spark sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, StringType

from frw_spark.errors import SetupError
from frw_spark.fraud.features.builder import Survey
from frw_spark.fraud.features.graph_and_labels import FEATURES, FOLDS, Lesson, Measured
from frw_spark.fraud.learned import in_tasks
from frw_spark.fraud.learned.model import Model
from frw_spark.runtime.ranking import LARGEST_LOCAL_TOP_K, with_rank
from frw_spark.runtime.transfer import schema_of, to_arrow
from frw_spark.settings.caller import for_caller

LEAST_EXAMPLES = FOLDS
"""With fewer nodes on either side, nothing is learned."""
SAMPLE_VALUES = 10_000_000
"""About the most numbers that the driver gets."""
UNLABELLED = -1
"""In a sample, the kind of the candidates that have no label."""
FEATURE_COLUMNS = tuple(f"feature_{name}" for name in FEATURES)


def can_learn() -> bool:
    return find_spec("sklearn") is not None


def require_learning() -> None:
    if not can_learn():
        raise SetupError(
            for_caller("--score learned needs scikit-learn on the driver. ")
            + "Install it with pip install 'frw-spark[learn]'."
        )


def lesson_for(own: int, sizes: Mapping[int, int]) -> Lesson:
    """The features measure the other kinds in `sizes` too, if those have enough seeds."""
    others = tuple(kind for kind in sizes if kind != own)
    return Lesson(own, others if sum(sizes[kind] for kind in others) >= LEAST_EXAMPLES else ())


@dataclass(frozen=True)
class Training:
    """How one lesson went. The metrics are out of fold, and None if nothing was learned."""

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
    """Its tables have a `group`, which is the lesson's place, and a `node`."""

    survey: Survey
    taught: Mapping[int, tuple[Lesson, Model]]
    """The lessons that had enough examples."""
    trainings: Sequence[Training]

    @classmethod
    def of(cls, survey: Survey, lessons: Sequence[Lesson], with_metrics: bool = True) -> "Learner":
        """Each kind is learned against all other seeds and candidates, and each counts as one."""
        from frw_spark.fraud.learned.training import Examples, learn, out_of_fold

        table, taught, trainings = survey.table, {}, []
        with survey.problem.run.stage("train"):
            sample, totals = _sample(survey, table)
            measured = in_tasks.measured_in(sample, survey.kinds)
            kind, fold, sure = (sample[name].to_numpy() for name in ("kind", "fold", "confidence"))
            stands_for, judged = np.zeros(len(kind)), kind != UNLABELLED
            for each, total in totals.items():
                stands_for[kind == each] = total / np.count_nonzero(kind == each)
            for number, lesson in enumerate(lessons):
                y = kind == lesson.own
                positives, negatives, labelled = (int(n.sum()) for n in (y, ~y, judged & ~y))
                training = Training(positives, negatives, labelled, labelled < negatives)
                if min(positives, negatives) >= LEAST_EXAMPLES:
                    examples = Examples(fold, y, judged, np.where(y, sure, 1.0), stands_for)
                    given = (*measured.pooled(lesson), examples, survey.seed)
                    over_others, model = learn(*given)
                    taught[number] = replace(lesson, odds_over_others=over_others), model
                    share = round(sum(each.trust for each in model.folds) / FOLDS, 4)
                    training = replace(training, odds_over_others=over_others, model_share=share)
                    if with_metrics:
                        auc, precision = (round(each, 4) for each in out_of_fold(*given))
                        training = replace(training, roc_auc=auc, average_precision=precision)
                trainings.append(training)
        return cls(survey, taught, trainings)

    def scores(self, nodes: DataFrame) -> DataFrame:
        """`score`, from 0 to 1."""
        return _in_tasks(self.survey, nodes, in_tasks.scores, self.taught, score="double")

    def reasons(self, nodes: DataFrame) -> DataFrame:
        """`reasons`: the features that raised the score, the strongest first."""
        names = ArrayType(StringType())
        return _in_tasks(self.survey, nodes, in_tasks.reasons, self.taught, reasons=names)


def feature_rows(survey: Survey, lessons: Sequence[Lesson], nodes: DataFrame) -> DataFrame:
    """group, node, fold and `FEATURE_COLUMNS`, from the table of each node's own fold."""
    untaught = {number: (lesson, None) for number, lesson in enumerate(lessons)}
    types = dict.fromkeys(FEATURE_COLUMNS, "double")
    return _in_tasks(survey, nodes, in_tasks.features, untaught, fold="integer", **types)


def _in_tasks(
    survey: Survey,
    nodes: DataFrame,
    cells: in_tasks.Cells,
    lessons: Mapping[int, Any],
    **types: DataType | str,
) -> DataFrame:
    schema = schema_of(group="integer", node=survey.problem.graph.id_type, **types)
    work = partial(in_tasks.for_each_lesson, cells, lessons, survey.kinds, schema.names)
    return survey.table.join(nodes.select("node"), "node", "left_semi").mapInArrow(work, schema)


def _sample(survey: Survey, table: DataFrame) -> tuple[Any, dict[int, int]]:
    """Some nodes of each kind, in an order that the seed fixes, and how many each kind has."""
    unlabelled = survey.problem.listed.join(survey.known, "node", "left_anti").withColumns(
        {"kind": F.lit(UNLABELLED), "confidence": F.lit(1.0)}
    )
    every = survey.known.unionByName(unlabelled).withColumn("draw", survey.draw("sample"))
    # The unlabelled nodes get half of the values, and the kinds share the other half.
    half = SAMPLE_VALUES // (2 * Measured.width(survey.kinds))
    most, of_a_kind = (
        min(max(size, 10 * LEAST_EXAMPLES), LARGEST_LOCAL_TOP_K)
        for size in (half, half // survey.kinds)
    )
    drawn = with_rank(survey.problem.run, every, "kind", [F.col("draw"), F.col("node")], most)
    drawn = drawn.where((F.col("kind") == UNLABELLED) | (F.col("rank") <= of_a_kind))
    sample = to_arrow(table.join(F.broadcast(drawn), "node", "inner").drop("node"))
    # In this order a verdict moves no other node, so it disturbs the training least.
    sample = sample.sort_by([(name, "ascending") for name in ("draw", "kind", "rank")])
    return sample, dict(map(tuple, every.groupBy("kind").count().collect()))
