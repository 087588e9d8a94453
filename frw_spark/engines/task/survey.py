"""In the tasks that scan the input: packing its rows, and measuring the graph that they make."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from frw_spark.engines.serialise import table_bytes
from frw_spark.graph.merged import KEPT, STATUSES
from frw_spark.graph.totals import RowTotals

SAMPLE = 1024
"""With this many least hashes, a count of distinct values has a standard error of 3%."""
LEAST_CHUNK_ROWS = 10_000
PACKED = pa.schema({"chunk": pa.binary(), "report": pa.string()})


@dataclass
class Survey:
    """Counts of some rows, and the least hashes of their nodes and pairs. Order changes none."""

    rows: list[int] = field(default_factory=lambda: [0] * len(STATUSES))
    """How many have each status. All else is of the rows that are kept."""
    checksum: int = 0
    id_bytes: int = 0
    least_nodes: list[int] = field(default_factory=list)
    least_pairs: list[int] = field(default_factory=list)

    @classmethod
    def total(cls, parts: Iterable["Survey"]) -> "Survey":
        total = cls()
        for part in parts:
            total.rows = [a + b for a, b in zip(total.rows, part.rows, strict=True)]
            total.checksum += part.checksum
            total.id_bytes += part.id_bytes
            total.least_nodes = _least(total.least_nodes, np.array(part.least_nodes, np.int64))
            total.least_pairs = _least(total.least_pairs, np.array(part.least_pairs, np.int64))
        return total

    @property
    def totals(self) -> RowTotals:
        return RowTotals(self.rows[KEPT], self.checksum)

    @property
    def nodes(self) -> int:
        return _distinct(self.least_nodes)

    @property
    def edges(self) -> int:
        return min(_distinct(self.least_pairs), self.rows[KEPT])


def pack_rows(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Yield chunks of the rows that are kept, and then the `Survey` of all rows as a report."""
    survey = Survey()
    for batch in _gathered(batches):
        counts = np.bincount(batch["status"].to_numpy(), minlength=len(STATUSES)).tolist()
        survey.rows = [a + b for a, b in zip(survey.rows, counts, strict=True)]
        if not counts[KEPT]:
            continue
        rows = batch.filter(pc.equal(batch["status"], pa.scalar(KEPT, pa.int8())))
        survey.checksum += pc.sum(rows["checksum"]).as_py()
        survey.least_pairs = _least(survey.least_pairs, rows["pair"].to_numpy())
        for end in ("src", "dst"):
            survey.id_bytes += rows[end].nbytes
            survey.least_nodes = _least(survey.least_nodes, rows[f"{end}_hash"].to_numpy())
        chunk = table_bytes(rows.select(rows.schema.names[1:]))
        yield pa.RecordBatch.from_pylist([{"chunk": chunk}], PACKED)
    yield pa.RecordBatch.from_pylist([{"report": json.dumps(vars(survey))}], PACKED)


def _gathered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Join small batches. Spark scans lost rows again with the batch size of a later job."""
    pending, size = [], 0
    for batch in filter(len, batches):
        pending.append(batch)
        if (size := size + len(batch)) >= LEAST_CHUNK_ROWS:
            yield from pa.Table.from_batches(pending).combine_chunks().to_batches()
            pending, size = [], 0
    if pending:
        yield from pa.Table.from_batches(pending).combine_chunks().to_batches()


def _least(least: list[int], hashes: np.ndarray) -> list[int]:
    if len(least) == SAMPLE:
        hashes = hashes[hashes < least[-1]]
    return np.union1d(np.array(least, np.int64), hashes)[:SAMPLE].tolist()


def _distinct(least: Sequence[int]) -> int:
    """Estimate a count of distinct values from the least of their signed 32-bit hashes."""
    return len(least) if len(least) < SAMPLE else (SAMPLE - 1) * 2**32 // (least[-1] + 2**31)
