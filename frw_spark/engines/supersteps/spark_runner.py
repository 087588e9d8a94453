"""The driver's half of a `Runner` on Spark. A superstep is one job, which shuffles only messages.

A block's state stays in its cache on an executor's disk. Each block has a header row in a cached
DataFrame, and Spark's data locality brings the block's task to the same executor every time.

Spark holds the messages, with two copies on a cluster. If a task does not find its block's state,
a second job sends it the messages of the supersteps that made the state, and it runs those again
for that block alone. State is saved in Spark often enough that those supersteps are few.

Where a platform refuses caching or the settings that this needs, nothing stays on an executor: all
state is saved, and is shuffled to each superstep that needs it.
"""

import uuid
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import StructType

from frw_spark.engines.serialise import unpickled
from frw_spark.engines.supersteps import worker
from frw_spark.engines.supersteps.messages import Outbox
from frw_spark.engines.supersteps.runner import Step, Superstep
from frw_spark.engines.supersteps.worker import MessagesRef, SavedStateRef, Status, StepCall
from frw_spark.errors import DeliveryError
from frw_spark.graph.totals import RowTotals
from frw_spark.platform import lineage
from frw_spark.platform.connect import abilities
from frw_spark.platform.driver import collect_garbage
from frw_spark.runtime.placement import partition_keys
from frw_spark.runtime.run import Run, log, spark_settings
from frw_spark.runtime.transfer import in_batches_of
from frw_spark.runtime.union import union

MOST_SUPERSTEPS_TO_REDO = 16
BYTES_PER_COLLECTION = 2**31
"""Spark deletes a shuffle's files only after the driver has collected its garbage."""
ROWS_PER_BATCH = 250_000
CLEARING_PAUSES = (0.0, 0.5, 1.0, 2.0)
_SCHEMA = from_arrow_schema(worker.FRAGMENTS)


@dataclass(frozen=True, eq=False)
class JobOutput:
    """The fragments that one job produced. Spark frees them once nothing refers to this."""

    frame: DataFrame


Outputs = Sequence[tuple[JobOutput, list[int]]]
"""Each comes with the senders to ignore in it, because a later output has their fragments."""


@dataclass(frozen=True, eq=False)
class Messages:
    """The handle of some messages, or of result rows."""

    ref: MessagesRef
    outputs: Outputs

    def frame(self) -> DataFrame:
        frames = []
        for output, ignored in self.outputs:
            others = f" and sender not in ({', '.join(map(str, ignored))})" if ignored else ""
            frames.append(output.frame.where(f"name = '{self.ref.name}'{others}"))
        return union(frames)


@dataclass(frozen=True, eq=False)
class Provenance:
    """How to rebuild some state: from `source`, which needs these messages and earlier states."""

    name: str
    source: StepCall | SavedStateRef
    messages: Sequence[Messages]
    states: Sequence["Provenance"] = ()
    depth: int = 0
    """How many supersteps would have to run again."""


@dataclass(frozen=True, eq=False)
class State:
    """The handle of some state. Its files stay in the caches while something refers to this."""

    provenance: Provenance


class SparkRunner:
    """Runs supersteps on `count` blocks, which last as long as `scope`."""

    def __init__(self, scope: Run, count: int) -> None:
        self.count, self._scope = count, scope
        self.sent_bytes = self._collected_at = self._supersteps = 0
        self._live: weakref.WeakSet[State] = weakref.WeakSet()
        self._held: list[tuple[weakref.ref[JobOutput], Callable[[], object]]] = []
        self._cache_locations: set[str | None] = set()
        # A header's key is just below its messages' key, so it sorts first in the same partition.
        self._tasks = tasks = min(count, scope.cores)
        keys = np.reshape(partition_keys(tasks, 2 * -(-count // tasks)), (-1, 2, tasks))
        self._header_keys, self._keys = (keys[:, side].ravel()[:count].tolist() for side in (0, 1))
        # Adaptive execution would hide how the headers are partitioned.
        self._settings = {
            "spark.sql.adaptive.enabled": False,
            "spark.sql.shuffle.partitions": tasks,
            **in_batches_of(16),
        }
        # The id makes the plan unique, so that no other runner shares these cached rows.
        own_id, allowed = uuid.uuid4().hex, abilities(scope.spark)
        lists = (f"array({str(self._header_keys[task::tasks])[1:-1]})" for task in range(tasks))
        numbers = scope.spark.range(0, tasks, 1, tasks).where(f"'{own_id}' is not null")
        self._headers = numbers.selectExpr(f"explode(array({', '.join(lists)})[int(id)]) as key")
        self._cache_id = own_id if allowed.cache and allowed.settings else None
        if self._cache_id:
            with spark_settings(scope.spark, self._settings):
                self._headers = scope.cache(self._headers.repartition(tasks, "key"))
                self._headers.count()
            scope.on_exit(partial(self._clear_caches, own_id))
        scope.on_exit(partial(self._release, everything=True))

    def run(self, step: Step, *arguments: Any, save: bool = False) -> Superstep:
        """Run one superstep: see `Runner`."""
        self._supersteps += 1
        call = StepCall(self._supersteps, step, tuple(map(self._reference, arguments)))
        states = [each.provenance for each in arguments if isinstance(each, State)]
        messages = [each for each in arguments if isinstance(each, Messages)]
        depth = 1 + max((state.depth for state in states), default=0)
        save = save or depth >= MOST_SUPERSTEPS_TO_REDO or not self._cache_id
        if not self._cache_id:
            messages += [each for state in states for each in state.messages]
        live = {state.provenance.name for state in self._live}
        blocks = dict(zip(self._header_keys, range(self.count), strict=True))
        threads = self._scope.cluster.threads(self._tasks)
        job = worker.Job(self._cache_id, call, save, self._keys, blocks, live, threads)

        output, statuses = self._job(job, messages)
        uncached = [block for block, status in statuses.items() if not status.is_done]
        outputs = [(output, uncached)]
        if uncached:
            log.info("rebuilding %d of %d blocks on other executors", len(uncached), self.count)
            ancestors = _ancestors(states)
            blocks = {self._header_keys[block]: block for block in uncached}
            job = replace(job, blocks=blocks, history={a.name: a.source for a in ancestors})
            output, again = self._job(job, messages + [m for a in ancestors for m in a.messages])
            outputs.append((output, []))
            statuses |= again

        handles: dict[str, Any] = {"rows": Messages(MessagesRef(worker.ROWS, {}), outputs)}
        for name, sent in self._messages(statuses.values(), outputs).items():
            handle: Messages | State = sent
            if name in statuses[0].state:
                saved = Provenance(name, SavedStateRef(sent.ref), [sent])
                handle = State(saved if save else Provenance(name, call, messages, states, depth))
                self._live.add(handle)
            handles[name.partition("-")[2]] = handle
        return Superstep(reports=[statuses[block].report for block in range(self.count)], **handles)

    def send_table(
        self, table: DataFrame, address: Callable[..., Outbox], rows_at_once: int = ROWS_PER_BATCH
    ) -> tuple[Messages, RowTotals]:
        """Send a table to the blocks. `address` gets their count and the columns of some rows.

        It also returns how many rows were sent, and the sum of their `checksum` if they have one.
        """
        self._supersteps += 1
        name = f"{self._supersteps}-table"
        # With a row of nulls, even an empty table sends every block a message.
        blank = self._scope.spark.range(0, 1, 1, 1).select(
            *(F.lit(None).cast(each.dataType).alias(each.name) for each in table.schema)
        )
        rows = table.unionByName(blank).withColumn("serial", F.monotonically_increasing_id())
        send = partial(worker.send_rows, name, self._keys, address)
        with spark_settings(self._scope.spark, in_batches_of(rows_at_once)):
            output, statuses = self._compute(rows.mapInArrow(send, _SCHEMA))
        totals = RowTotals(*np.sum([status.report for status in statuses.values()], 0).tolist())
        return self._messages(statuses.values(), [(output, [])])[name], totals

    def table(self, scope: Run, rows: Sequence[Messages], schema: StructType) -> DataFrame:
        """The result rows of some supersteps as a DataFrame, which lasts as long as `scope`."""
        if not rows:
            return scope.spark.createDataFrame([], schema)
        fragments = union(each.frame() for each in rows).select("data")
        if len(rows) > 1:
            fragments = fragments.coalesce(self._tasks)
        unpack = partial(worker.unpack_rows, to_arrow_schema(schema))
        with spark_settings(scope.spark, in_batches_of(4)):
            return scope.materialise(fragments.mapInArrow(unpack, schema))

    def _job(
        self, job: worker.Job, messages: list[Messages]
    ) -> tuple[JobOutput, dict[int, Status]]:
        """Shuffle the messages to their blocks' tasks, and run the step function there."""
        self._release()
        frames = [each.frame() for each in dict.fromkeys(messages)]
        nulls = (f"cast(null as {f.dataType.simpleString()}) {f.name}" for f in _SCHEMA.fields[1:])
        rows = self._headers.selectExpr("key", *nulls)
        if not self._cache_id:
            rows = union([rows, *frames]).repartition(self._tasks, "key")
        elif frames:
            sent = union(frames)
            if len(job.blocks) < self.count:
                sent = sent.where(F.col("key").isin([self._keys[b] for b in job.blocks.values()]))
            # No key is on both sides, so this is a union. But unlike a union, a join runs each
            # task where its left side is cached.
            rows = self._headers.join(sent.hint("merge"), "key", "full")
        # Photon and Gluten replace a merge join by a hash join, whose rows come in no order.
        rows = rows.sortWithinPartitions("key").mapInArrow(partial(worker.run_blocks, job), _SCHEMA)
        with spark_settings(self._scope.spark, self._settings):
            output, statuses = self._compute(rows)
        self._cache_locations |= {status.cache_location for status in statuses.values()}
        for status in statuses.values():
            if status.fault:
                raise DeliveryError("message fragments that reached a block", *status.fault)
        if len(statuses) != len(job.blocks):
            raise DeliveryError("blocks that did their work", len(job.blocks), len(statuses))
        return output, statuses

    def _compute(self, fragments: DataFrame) -> tuple[JobOutput, dict[int, Status]]:
        """Compute the fragments and hold them in Spark. Only the statuses come to the driver."""
        held = lineage.hold(fragments, on_disk=True)
        output = JobOutput(held.frame)
        self._held.append((weakref.ref(output), held.release))
        parts = defaultdict(list)
        rows = held.frame.where(f"name = '{worker.STATUS}'").collect()
        for row in sorted(rows, key=lambda row: row.fragment):
            parts[row.sender].append(row.data)
        return output, {
            sender: unpickled(np.frombuffer(bytearray().join(own), np.uint8))
            for sender, own in parts.items()
        }

    def _messages(self, statuses: Iterable[Status], outputs: Outputs) -> dict[str, Messages]:
        counts: dict[str, Counter[int]] = defaultdict(Counter)
        for status in statuses:
            self.sent_bytes += status.sent_bytes
            for name, own in status.fragments.items():
                counts[name].update(own)
        return {name: Messages(MessagesRef(name, counts[name]), outputs) for name in counts}

    def _release(self, everything: bool = False) -> None:
        """Free the outputs that nothing refers to any more."""
        for output, release in list(self._held):
            if everything or output() is None:
                self._held.remove((output, release))
                release()
        if self.sent_bytes - self._collected_at > BYTES_PER_COLLECTION:
            self._collected_at = self.sent_bytes
            collect_garbage(self._scope.spark)

    def _clear_caches(self, cache_id: str) -> None:
        """Spark cannot aim a task at an executor, so reaching every cache may take a few tries.

        An executor that never answers is gone, and so are its folders.
        """
        spark, cores = self._scope.spark, 2 * self._scope.cores
        for pause in CLEARING_PAUSES:
            tasks = spark.range(0, cores, 1, cores) if pause else self._headers
            done = tasks.mapInArrow(partial(worker.clear_caches, cache_id, pause), "place string")
            self._cache_locations -= {row.place for row in done.collect()}
            if not self._cache_locations - {None}:
                break
        collect_garbage(spark)

    def _reference(self, argument: Any) -> Any:
        """What stands for an argument on its way to the tasks."""
        if isinstance(argument, State):
            provenance = argument.provenance
            return worker.StateRef(provenance.name) if self._cache_id else provenance.source
        return argument.ref if isinstance(argument, Messages) else argument


def _ancestors(states: Sequence[Provenance]) -> list[Provenance]:
    found = list(dict.fromkeys(states))
    for provenance in found:
        found += [each for each in dict.fromkeys(provenance.states) if each not in found]
    return found
