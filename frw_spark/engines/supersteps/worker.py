"""The tasks' half of a `SparkRunner`: running a step function on some blocks, one after another.

Whatever enters or leaves a task is rows of `FRAGMENTS`. Messages, saved state, result rows and a
block's `Status` are serialised and split into fragments, so that no row is large.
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

from frw_spark.engines.serialise import aligned_bytes, pickled, table_from, table_slices, unpickled
from frw_spark.engines.supersteps import block_cache
from frw_spark.engines.supersteps.block_cache import BlockCache
from frw_spark.engines.supersteps.messages import Outbox, Received
from frw_spark.engines.supersteps.runner import BLOCK_NUMBER, Step, StepResult
from frw_spark.runtime import threads
from frw_spark.runtime.transfer import arrow_column

FRAGMENTS = pa.schema(
    {"key": pa.int32(), "name": pa.string(), "sender": pa.int64(), "fragment": pa.int32()}
).append(pa.field("data", pa.binary()))
FRAGMENT_BYTES, BATCH_BYTES = 2**19, 2**22
STATUS, ROWS = "status", "rows"

Fragment = tuple[int, str, int, int, bytes]
Batches = Iterator[pa.RecordBatch]


class StateRef(NamedTuple):
    """An argument that is state in the block cache."""

    name: str


class MessagesRef(NamedTuple):
    """An argument that is messages, with the number of fragments that each block must receive."""

    name: str
    fragments: Mapping[int, int]


class SavedStateRef(NamedTuple):
    """An argument that is state which Spark holds, as a message from the block to itself."""

    messages: MessagesRef


class StepCall(NamedTuple):
    """A superstep's number, function and arguments, which is all it takes to run it again."""

    number: int
    step: Step
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Job:
    """What the driver tells the tasks of one Spark job."""

    cache_id: str | None
    """Names the block caches. If it is None there are none, and all state is saved in Spark."""
    call: StepCall
    save: bool
    keys: Sequence[int]
    """The shuffle key of the messages to each block."""
    blocks: Mapping[int, int]
    """The blocks to run, by the keys of their header rows."""
    live: Collection[str]
    """The state that later supersteps may still ask for."""
    threads: int = 1
    history: Mapping[str, StepCall | SavedStateRef] = field(default_factory=dict)
    """How to rebuild state that is not in the cache: by its superstep, or from its saved copy."""


@dataclass
class Status:
    """What a block tells the driver after a superstep."""

    cache_location: str | None = None
    is_done: bool = False
    fault: tuple[int, int] | None = None
    """How many fragments of some messages were expected and received, if those differ."""
    report: Any = None
    state: list[str] = field(default_factory=list)
    fragments: dict[str, Counter[int]] = field(default_factory=dict)
    """For each named value, how many fragments were sent to each block."""
    sent_bytes: int = 0


class _MissingArgumentError(Exception):
    """A block lacks an argument. For missing messages, the error carries the `Status.fault`."""


def run_blocks(job: Job, batches: Batches) -> Batches:
    """Run the job's step function. The rows are sorted: a block's header, then its messages."""
    threads.use(job.threads)
    header = None

    def latest_header(row: tuple[Any, ...]) -> Any:
        nonlocal header
        key, name = row[:2]
        if name is None:
            header = key
        return header

    rows = (
        row
        for batch in batches
        for row in zip(*(c.to_pylist() for c in batch.columns[:4]), batch["data"], strict=True)
    )
    return _batched(
        fragment
        for key, own_rows in groupby(rows, latest_header)
        if key in job.blocks
        for fragment in _run_block(job, job.blocks[key], own_rows)
    )


def send_rows(
    name: str, keys: Sequence[int], address: Callable[..., Outbox], batches: Batches
) -> Batches:
    """Send a table's rows to the blocks that `address` picks. The last column numbers the rows."""

    def fragments() -> Iterator[Fragment]:
        status, sender = Status(report=np.zeros(2, np.int64)), None
        for batch in (batch for batch in batches if batch.num_rows):
            sender = batch["serial"][0].as_py()
            rows = batch.drop_null() if batch.column(0).null_count else batch
            columns = {
                key: rows[key].to_numpy(zero_copy_only=False) for key in rows.schema.names[:-1]
            }
            status.report += len(rows), np.sum(columns.get("checksum", 0), dtype=np.int64)
            yield from _sent(address(len(keys), *columns.values()), name, keys, sender, status)
        if sender is not None:
            yield from _fragments(status, 0, STATUS, sender)

    return _batched(fragments())


def unpack_rows(schema: pa.Schema, batches: Batches) -> Batches:
    """Turn the fragments named `ROWS` into result rows. A column that they lack is null."""
    for batch in batches:
        for data in batch["data"]:
            rows = table_from(data.as_buffer())
            cells = [
                rows[n] if n in rows.schema.names else pa.nulls(len(rows)) for n in schema.names
            ]
            yield from pa.table(cells, schema.names).cast(schema).to_batches()


def clear_caches(cache_id: str, pause: float, batches: Batches) -> Batches:
    """Delete this executor's caches. The pause occupies the core, so other tasks go elsewhere."""
    for _ in batches:
        block_cache.clear(cache_id)
        time.sleep(pause)
        yield pa.RecordBatch.from_pydict({"place": [block_cache.location(cache_id)]})


def _run_block(job: Job, block: int, rows: Iterable[Any]) -> Iterator[Fragment]:
    cache, status = None, Status()
    if job.cache_id:
        cache, status = BlockCache(job.cache_id, block), Status(block_cache.location(job.cache_id))
        cache.keep_only(job.live, job.call.number)
    # The messages of many supersteps, or all of a block's state, would double its memory.
    fits_in_memory = cache and not job.history
    folder = cache.folder if cache else None
    with io.BytesIO() if fits_in_memory else tempfile.TemporaryFile(dir=folder) as spool:
        try:
            result = _BlockInputs(job, block, cache, spool, rows).run(job.call, free_spool=True)
        except _MissingArgumentError as error:
            status.fault = error.args or None
        else:
            yield from _outputs(job, block, result, status)
    yield from _fragments(status, 0, STATUS, block)


class _BlockInputs:
    """One block's cache and received fragments, from which it makes a step function's arguments."""

    def __init__(
        self, job: Job, block: int, cache: BlockCache | None, spool: IO[bytes], rows: Iterable[Any]
    ) -> None:
        self._history, self._block, self._cache, self._spool = job.history, block, cache, spool
        self._places: dict[str, list[tuple[int, int, int, int]]] = defaultdict(list)
        for key, name, sender, fragment, data in rows:
            if key == job.keys[block]:
                start = spool.tell()
                self._places[name].append((sender, fragment, start, spool.write(data.as_buffer())))

    def run(self, call: StepCall, free_spool: bool = False) -> StepResult:
        """Call the step function, after rebuilding any state it needs, and cache the new state."""
        cache = self._cache
        for argument in call.arguments:
            if isinstance(argument, StateRef) and cache and not cache.has(argument.name):
                self._rebuild(cache, argument.name)
        arguments = [self._value(argument) for argument in call.arguments]
        if free_spool:
            self._spool.close()
        result = call.step(*arguments)
        for name, value in result.values.items():
            if cache and not isinstance(value, Outbox):
                cache.write(f"{call.number}-{name}", value)
        return result

    def _rebuild(self, cache: BlockCache, name: str) -> None:
        source = self._history.get(name)
        if source is None:
            raise _MissingArgumentError
        if isinstance(source, StepCall):
            self.run(source)
        else:
            cache.write(name, self._value(source))

    def _value(self, argument: Any) -> Any:
        if isinstance(argument, SavedStateRef):
            return self._received(argument.messages)[self._block]
        if isinstance(argument, StateRef) and self._cache:
            return self._cache.read(argument.name)
        if isinstance(argument, MessagesRef):
            return self._received(argument)
        return self._block if argument is BLOCK_NUMBER else argument

    def _received(self, messages: MessagesRef) -> Received:
        """The messages by their sender, if every fragment has arrived exactly once."""
        places = sorted(self._places[messages.name])
        expected = messages.fragments.get(self._block, 0)
        for found in (len(places), len({place[:2] for place in places})):
            if found != expected:
                raise _MissingArgumentError(expected, found)
        by_sender = groupby(places, lambda place: place[0])
        return Received((sender, self._read([*own])) for sender, own in by_sender)

    def _read(self, places: list[tuple[int, int, int, int]]) -> Any:
        data = aligned_bytes(sum(size for *_, size in places))
        for _, fragment, start, size in places:
            self._spool.seek(start)
            self._spool.readinto(data[fragment * FRAGMENT_BYTES :][:size].data)  # type: ignore[attr-defined]
        return unpickled(data)


def _outputs(job: Job, block: int, result: StepResult, status: Status) -> Iterator[Fragment]:
    """The fragments of a block's messages, saved state and rows. They are counted in `status`."""
    status.is_done, status.report = True, result.report
    for short_name, value in result.values.items():
        name = f"{job.call.number}-{short_name}"
        if not isinstance(value, Outbox):
            status.state.append(name)
            value = Outbox({block: value} if job.save else {})
        yield from _sent(value, name, job.keys, block, status)
    table = pa.table({name: arrow_column(column) for name, column in (result.rows or {}).items()})
    if table.num_rows:
        yield from ((0, ROWS, block, 0, data) for data in table_slices(table, 2 * FRAGMENT_BYTES))


def _sent(
    outbox: Outbox, name: str, keys: Sequence[int], sender: int, status: Status
) -> Iterator[Fragment]:
    counts = status.fragments.setdefault(name, Counter())
    for block, message in outbox.items():
        for fragment in _fragments(message, keys[block], name, sender):
            counts[block] += 1
            status.sent_bytes += len(fragment[-1])
            yield fragment


def _fragments(value: Any, key: int, name: str, sender: int) -> Iterator[Fragment]:
    data = b"".join(pickled(value))
    for number, start in enumerate(range(0, len(data), FRAGMENT_BYTES)):
        yield key, name, sender, number, data[start : start + FRAGMENT_BYTES]


def _batched(fragments: Iterable[Fragment]) -> Batches:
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
