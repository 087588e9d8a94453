"""In tasks: from rows of `Survey.table` to a row for each lesson and node."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from frw_spark.fraud.features.graph_and_labels import FOLDS, Floats, Lesson, Measured
from frw_spark.fraud.learned.model import Model

SCORE_PLACES = 7
Cells = Callable[[Measured, np.ndarray, Lesson, Model], Sequence[pa.Array]]
"""Gives some columns, from what was measured and the nodes' folds."""


def measured_in(rows: pa.RecordBatch | pa.Table, kinds: int) -> Measured:
    values = pc.list_flatten(rows["values"]).to_numpy()
    return Measured.of(values.reshape(rows.num_rows, Measured.width(kinds)), kinds)


def for_each_lesson(
    cells: Cells,
    lessons: Mapping[int, tuple[Lesson, Model]],
    kinds: int,
    names: Sequence[str],
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """The columns `names`: the lesson's number, the node, and the `cells`."""
    for batch in (batch for batch in batches if batch.num_rows):
        measured, folds = measured_in(batch, kinds), batch["fold"].to_numpy()
        for number, (lesson, model) in lessons.items():
            numbers = pa.array(np.full(batch.num_rows, number, np.int32))
            columns = [numbers, batch["node"], *cells(measured, folds, lesson, model)]
            yield pa.RecordBatch.from_arrays(columns, list(names))


def scores(measured: Measured, _: np.ndarray, lesson: Lesson, model: Model) -> list[pa.Array]:
    return [pa.array(model.scores(_tables(measured, lesson)).round(SCORE_PLACES))]


def reasons(measured: Measured, _: np.ndarray, lesson: Lesson, model: Model) -> list[pa.Array]:
    return [pa.array(model.reasons(_tables(measured, lesson)), pa.list_(pa.string()))]


def features(measured: Measured, folds: np.ndarray, lesson: Lesson, _: Model) -> list[pa.Array]:
    return [pa.array(folds), *map(pa.array, measured.own_table(lesson, folds))]


def _tables(measured: Measured, lesson: Lesson) -> list[Floats]:
    return [measured.table(lesson, fold) for fold in range(FOLDS)]
