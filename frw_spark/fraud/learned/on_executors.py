"""What runs on executors: from batches of `FeatureBuilder.table` to scores, reasons or features."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from frw_spark.fraud.features.graph_and_labels import Measurements, OneVsRest, value_count
from frw_spark.fraud.learned.model import Model

SCORE_PLACES = 7
Columns = Callable[[Measurements, np.ndarray], Sequence[pa.Array]]
"""Computes some columns from the nodes' measurements and folds."""


def measurements_in(rows: pa.RecordBatch | pa.Table, set_count: int) -> Measurements:
    values = pc.list_flatten(rows["values"]).to_numpy()
    return Measurements.of(values.reshape(rows.num_rows, value_count(set_count)), set_count)


def for_each_group(
    columns: Mapping[int, Columns],
    set_count: int,
    names: list[str],
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """For each group and node, yield those two and the group's `columns`."""
    for batch in filter(len, batches):
        measured, folds = measurements_in(batch, set_count), batch["fold"].to_numpy()
        for group, compute in columns.items():
            groups = pa.array(np.full(batch.num_rows, group, np.int32))
            yield pa.record_batch([groups, batch["node"], *compute(measured, folds)], names)


def scores(task: OneVsRest, model: Model, measured: Measurements, _: np.ndarray) -> list[pa.Array]:
    return [pa.array(model.scores(measured.features_by_fold(task)).round(SCORE_PLACES))]


def reasons(task: OneVsRest, model: Model, measured: Measurements, _: np.ndarray) -> list[pa.Array]:
    return [pa.array(model.reasons(measured.features_by_fold(task)), pa.list_(pa.string()))]


def features(task: OneVsRest, measured: Measurements, folds: np.ndarray) -> list[pa.Array]:
    return [pa.array(folds), *map(pa.array, measured.own_fold_features(task, folds))]
