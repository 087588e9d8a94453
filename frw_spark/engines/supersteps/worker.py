"""In a task of a `SparkRunner`: doing a round's work on some blocks, one after the other.

All that enters or leaves is rows of `FRAGMENTS`. A parcel, a saved value or a receipt is cut into
pieces, so that Spark never holds much of it at once.
"""

import io
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from frw_spark.engines.supersteps import block_cache
from frw_spark.engines.supersteps.block_cache import BlockCache, aligned_bytes, decoded, encoded
from frw_spark.engines.supersteps.runner import BLOCK_NUMBER, Outbox, StepResult
from frw_spark.runtime import threads
from frw_spark.runtime.transfer import arrow_column

FRAGMENTS = pa.schema(
    {"key": pa.int32(), "name": pa.string(), "sender": pa.int64(), "fragment": pa.int32()}
).append(pa.field("data", pa.binary()))
FRAGMENT_BYTES, BATCH_BYTES = 2**19, 2**22
STATUS, ROWS = "status", "rows"

Fragment = tuple[int, str, int, int, bytes]


class CachedRef(NamedTuple):
    """An argument that is a kept value."""

    name: str


class MessagesRef(NamedTuple):
    """An argument that is mail, and how many pieces of it each block must get."""

    name: str
    fragments: Mapping[int, int]


class ShippedRef(NamedTuple):
    """An argument that is a kept value, which comes as mail from the block to itself."""

    messages: MessagesRef


class StepCall(NamedTuple):
    """What was done in one round."""

    number: int
    function: Callable[..., StepResult]
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Job:
    """What the tasks of one job are to do."""

    token: str | None
    """Names the shelves. None if there are none, and every kept value is `ShippedRef`."""
    call: StepCall
    save: bool
    keys: Sequence[int]
    """Each block's mail has this key."""
    blocks: Mapping[int, int]
    """The blocks to work on, by the keys of their anchors."""
    live: Collection[str]
    """The kept values that may still be asked for."""
    threads: int = 1
    history: Mapping[str, StepCall | MessagesRef] = field(default_factory=dict)
    """How to get a value that is not on the shelf: do its round again, or take its saved copy."""


@dataclass
class Status:
    """What a block did in a round."""

    site: str | None = None
    is_done: bool = False
    fault: tuple[int, int] | None = None
    """The pieces of some mail that it should have got and that it got, if those differ."""
    report: Any = None
    state: list[str] = field(default_factory=list)
    fragments: dict[str, Counter[int]] = field(default_factory=dict)
    """For each name, how many it sent to each block."""
    sent_bytes: int = 0


class _MissingArgumentError(Exception):
    """A block lacks an argument. If that is mail, the error has the `Status.fault`."""


def run_blocks(job: Job, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Rows come sorted by key, so each block's anchor is followed by all of its mail."""
    threads.use(job.threads)
    return batched(_run_blocks(job, batches))


def send_rows(
    name: str,
    keys: Sequence[int],
    split: Callable[..., Outbox],
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """Mail what `split` makes of the columns of each batch. The last column numbers the rows."""

    def fragments() -> Iterator[Fragment]:
        status, sender = Status(report=np.zeros(2, np.int64)), None
        for batch in (batch for batch in batches if batch.num_rows):
            sender = batch["serial"][0].as_py()
            rows = batch.drop_null() if batch.column(0).null_count else batch
            columns = {
                key: rows[key].to_numpy(zero_copy_only=False) for key in rows.schema.names[:-1]
            }
            status.report += len(rows), np.sum(columns.get("checksum", 0), dtype=np.int64)
            yield from _sent(split(len(keys), *columns.values()), name, keys, sender, status)
        if sender is not None:
            yield from _fragments(encoded(status), 0, STATUS, sender)

    return batched(fragments())


def unpack_rows(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The result rows in pieces named `ROWS`. A column that they lack is null."""
    for batch in batches:
        for data in batch["data"]:
            rows = pa.ipc.open_stream(data.as_buffer()).read_all()
            cells = [
                rows[n] if n in rows.schema.names else pa.nulls(len(rows)) for n in schema.names
            ]
            yield from pa.table(cells, schema.names).cast(schema).to_batches()


def sweep(token: str, pause: float, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Delete the shelves here. The pause keeps this core busy, so that other tasks go elsewhere."""
    for _ in batches:
        block_cache.clear(token)
        time.sleep(pause)
        yield pa.RecordBatch.from_pydict({"site": [block_cache.site(token)]})


def _run_blocks(job: Job, batches: Iterable[pa.RecordBatch]) -> Iterator[Fragment]:
    anchor = None

    def latest_anchor(row: tuple[Any, ...]) -> Any:
        nonlocal anchor
        anchor = row[0] if row[1] is None else anchor
        return anchor

    rows = (
        row
        for batch in batches
        for row in zip(*(c.to_pylist() for c in batch.columns[:4]), batch["data"], strict=True)
    )
    for key, own in groupby(rows, latest_anchor):
        if key not in job.blocks:
            continue
        block = job.blocks[key]
        cache, status = None, Status()
        if job.token:
            cache, status = BlockCache(job.token, block), Status(block_cache.site(job.token))
            cache.keep_only(job.live, job.call.number)
        # The mail of many rounds, or all that a block keeps, would double its memory.
        is_small = cache and not job.history
        folder = cache.folder if cache else None
        with io.BytesIO() if is_small else tempfile.TemporaryFile(dir=folder) as spool:
            yield from _BlockStep(job, block, cache, spool, own).fragments(status)
        yield from _fragments(encoded(status), 0, STATUS, block)


class _BlockStep:
    """One block's turn in a task."""

    def __init__(
        self, job: Job, block: int, cache: BlockCache | None, spool: IO[bytes], rows: Iterable[Any]
    ) -> None:
        self._order, self._block, self._cache, self._spool = job, block, cache, spool
        self._places: dict[str, list[tuple[int, int, int, int]]] = defaultdict(list)
        for key, name, sender, fragment, data in rows:
            if key == job.keys[block]:
                self._places[name].append(
                    (sender, fragment, spool.tell(), spool.write(data.as_buffer()))
                )

    def fragments(self, status: Status) -> Iterator[Fragment]:
        job, block = self._order, self._block
        try:
            result = self._do(job.call, is_last=True)
        except _MissingArgumentError as error:
            status.fault = error.args or None
            return
        status.is_done, status.report = True, result.report
        for short, value in result.values.items():
            name = f"{job.call.number}-{short}"
            if not isinstance(value, Outbox):
                status.state.append(name)
                value = Outbox({block: value} if job.save else {})
            yield from _sent(value, name, job.keys, block, status)
        table = pa.table(
            {name: arrow_column(column) for name, column in (result.rows or {}).items()}
        )
        step = max(2 * FRAGMENT_BYTES * table.num_rows // max(table.nbytes, 1), 1)
        for start in range(0, table.num_rows, step):
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_table(table.slice(start, step))
            yield 0, ROWS, block, 0, sink.getvalue().to_pybytes()

    def _do(self, call: StepCall, is_last: bool = False) -> StepResult:
        for argument in call.arguments:
            if (
                isinstance(argument, CachedRef)
                and self._cache
                and not self._cache.has(argument.name)
            ):
                self._restore(self._cache, argument.name)
        arguments = [self._value(argument) for argument in call.arguments]
        if is_last:
            self._spool.close()
        result = call.function(*arguments)
        for short, value in result.values.items():
            if self._cache and not isinstance(value, Outbox):
                self._cache.write(f"{call.number}-{short}", encoded(value))
        return result

    def _restore(self, cache: BlockCache, name: str) -> None:
        source = self._order.history.get(name)
        if source is None:
            raise _MissingArgumentError
        if isinstance(source, StepCall):
            self._do(source)
        else:
            cache.write(name, encoded(self._value(source)[self._block]))

    def _value(self, argument: Any) -> Any:
        if isinstance(argument, ShippedRef):
            return self._value(argument.messages)[self._block]
        if isinstance(argument, CachedRef) and self._cache:
            return self._cache.read(argument.name)
        if not isinstance(argument, MessagesRef):
            return self._block if argument is BLOCK_NUMBER else argument
        places, expected = (
            sorted(self._places[argument.name]),
            argument.fragments.get(self._block, 0),
        )
        for found in (len(places), len({place[:2] for place in places})):
            if found != expected:
                raise _MissingArgumentError(expected, found)
        return {sender: self._read([*own]) for sender, own in groupby(places, lambda p: p[0])}

    def _read(self, places: list[tuple[int, int, int, int]]) -> Any:
        data = aligned_bytes(sum(size for *_, size in places))
        for _, fragment, start, size in places:
            self._spool.seek(start)
            self._spool.readinto(data[fragment * FRAGMENT_BYTES :][:size].data)  # type: ignore[attr-defined]
        return decoded(data)


def _sent(
    outbox: Outbox, name: str, keys: Sequence[int], sender: int, status: Status
) -> Iterator[Fragment]:
    counts = status.fragments.setdefault(name, Counter())
    for block, message in outbox.items():
        for fragment in _fragments(encoded(message), keys[block], name, sender):
            counts[block] += 1
            status.sent_bytes += len(fragment[-1])
            yield fragment


def _fragments(buffers: list[Any], key: int, name: str, sender: int) -> Iterator[Fragment]:
    data = b"".join(buffers)
    for number, start in enumerate(range(0, len(data), FRAGMENT_BYTES)):
        yield key, name, sender, number, data[start : start + FRAGMENT_BYTES]


def batched(fragments: Iterable[Fragment]) -> Iterator[pa.RecordBatch]:
    pending: list[Fragment] = []
    size = 0
    for fragment in fragments:
        pending.append(fragment)
        size += len(fragment[-1])
        if size >= BATCH_BYTES:
            yield pa.record_batch([*map(list, zip(*pending, strict=True))], schema=FRAGMENTS)
            pending, size = [], 0
    if pending:
        yield pa.record_batch([*map(list, zip(*pending, strict=True))], schema=FRAGMENTS)
