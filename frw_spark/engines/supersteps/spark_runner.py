"""A `Runner` on Spark. A round is one job, which shuffles only the mail.

Kept values stay on an executor's disk, and a cached *anchor* draws each block's task there. Spark
holds the mail, on a cluster twice. If a task finds that its block's files are not there, a second
job gives it the mail of the rounds that made them, and it does those rounds again for that block
alone. Values are saved in Spark often enough that those rounds are few.

Anchors need caching and some settings. Where a platform refuses those, nothing stays on an
executor: every kept value is saved, and travels with the mail to each round that needs it.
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

from frw_spark.engines.supersteps import worker
from frw_spark.engines.supersteps.block_cache import decoded
from frw_spark.engines.supersteps.runner import Outbox, StepResult, Superstep
from frw_spark.engines.supersteps.worker import (
    FRAGMENTS,
    ROWS,
    STATUS,
    CachedRef,
    Job,
    MessagesRef,
    ShippedRef,
    Status,
    StepCall,
)
from frw_spark.errors import DeliveryError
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
SWEEP_PAUSES = (0.0, 0.5, 1.0, 2.0)
_FRAGMENTS = from_arrow_schema(FRAGMENTS)


@dataclass(frozen=True, eq=False)
class Output:
    """The pieces that a job gave. Spark frees them once nothing refers to this."""

    frame: DataFrame


@dataclass(frozen=True, eq=False)
class Messages:
    sent: MessagesRef
    outputs: Sequence[tuple[Output, list[int]]]
    """Each with the senders to ignore in it, since another output has their pieces."""
    tally: Sequence[int] = ()
    """Of a posted table: its rows, and the sum of its column `checksum` if it has one."""

    def frame(self) -> DataFrame:
        named = f"name = '{self.sent.name}'"
        return union(
            output.frame.where(named + f" and sender not in ({str(but)[1:-1]})" * bool(but))
            for output, but in self.outputs
        )


@dataclass(frozen=True, eq=False)
class Origin:
    """How to get a kept value back: from its `source`, which needs `messages` and other values."""

    name: str
    source: StepCall | MessagesRef
    messages: Sequence[Messages]
    values: Sequence["Origin"] = ()
    depth: int = 0


@dataclass(frozen=True, eq=False)
class State:
    """The files of a value stay while something refers to this."""

    origin: Origin


class SparkRunner:
    """`count` blocks, which last as long as `scope`."""

    def __init__(self, scope: Run, count: int) -> None:
        self.count, self._scope, self._token = count, scope, uuid.uuid4().hex
        self.sent_bytes = self._collected_at = self._supersteps = 0
        self._live: weakref.WeakSet[State] = weakref.WeakSet()
        self._held: list[tuple[weakref.ref[Output], Callable[[], object]]] = []
        self._sites: set[str | None] = set()
        # A task takes its blocks in turn. Each block's anchor has a key just below its mail's.
        self._tasks = tasks = min(count, scope.cores)
        keys = np.reshape(partition_keys(tasks, 2 * -(-count // tasks)), (-1, 2, tasks))
        self._anchors, self._keys = (keys[:, side].ravel()[:count].tolist() for side in (0, 1))
        # Adaptive execution would hide how the anchors are partitioned.
        self._settings = {
            "spark.sql.adaptive.enabled": False,
            "spark.sql.shuffle.partitions": tasks,
            **in_batches_of(16),
        }
        lists = (f"array({str(self._anchors[task::tasks])[1:-1]})" for task in range(tasks))
        anchors = scope.spark.range(0, tasks, 1, tasks).where(f"'{self._token}' is not null")
        anchors = anchors.selectExpr(f"explode(array({', '.join(lists)})[int(id)]) as key")
        allowed = abilities(scope.spark)
        self._has_cache, self._anchor = allowed.cache and allowed.settings, anchors
        if self._has_cache:
            with spark_settings(scope.spark, self._settings):
                self._anchor = scope.cache(anchors.repartition(tasks, "key"))
                self._anchor.count()
            scope.on_exit(self._sweep)
        scope.on_exit(partial(self._release, everything=True))

    def run(
        self, function: Callable[..., StepResult], *arguments: Any, save: bool = False
    ) -> Superstep:
        self._supersteps += 1
        values = [each.origin for each in arguments if isinstance(each, State)]
        messages = [each for each in arguments if isinstance(each, Messages)]
        depth = 1 + max((value.depth for value in values), default=0)
        call = StepCall(self._supersteps, function, tuple(map(self._reference, arguments)))
        save = save or depth >= MOST_SUPERSTEPS_TO_REDO or not self._has_cache
        if not self._has_cache:
            messages += [each for value in values for each in value.messages]
        live = {state.origin.name for state in self._live}
        blocks = dict(zip(self._anchors, range(self.count), strict=True))
        token = self._token if self._has_cache else None
        job = Job(
            token, call, save, self._keys, blocks, live, self._scope.cluster.threads(self._tasks)
        )

        output, statuses = self._job(job, messages)
        lacking = [block for block, status in statuses.items() if not status.is_done]
        outputs = [(output, lacking)]
        if lacking:
            log.info("rebuilding %d of %d blocks on other executors", len(lacking), self.count)
            past = _ancestry(values)
            blocks = {self._anchors[block]: block for block in lacking}
            job = replace(job, blocks=blocks, history={o.name: o.source for o in past})
            output, again = self._job(
                job, [*messages, *(each for o in past for each in o.messages)]
            )
            outputs, statuses = [*outputs, (output, [])], statuses | again

        handles: dict[str, Any] = {ROWS: Messages(MessagesRef(ROWS, {}), outputs)}
        for name, sent in self._messages(statuses.values(), outputs).items():
            handle: Messages | State = sent
            if name in statuses[0].state:
                made = Origin(name, call, messages, values, depth)
                handle = State(Origin(name, sent.sent, [sent]) if save else made)
                self._live.add(handle)
            handles[name.partition("-")[2]] = handle
        return Superstep(reports=[statuses[block].report for block in range(self.count)], **handles)

    def send_table(
        self, table: DataFrame, split: Callable[..., Outbox], rows_at_once: int = ROWS_PER_BATCH
    ) -> Messages:
        """A table as mail. `split` gets the count of blocks and some rows' columns."""
        self._supersteps += 1
        name = f"{self._supersteps}-table"
        # With a row of nulls, even an empty table has mail.
        blank = self._scope.spark.range(0, 1, 1, 1).select(
            *(F.lit(None).cast(each.dataType).alias(each.name) for each in table.schema)
        )
        rows = table.unionByName(blank).withColumn("serial", F.monotonically_increasing_id())
        outbox = partial(worker.send_rows, name, self._keys, split)
        with spark_settings(self._scope.spark, in_batches_of(rows_at_once)):
            output, statuses = self._hold(rows.mapInArrow(outbox, _FRAGMENTS))
        tally = np.sum([status.report for status in statuses.values()], axis=0).tolist()
        return replace(self._messages(statuses.values(), [(output, [])])[name], tally=tally)

    def table(self, scope: Run, rows: Iterable[Messages], schema: StructType) -> DataFrame:
        """The result rows of some rounds, for as long as `scope` lasts."""
        if not (rows := list(rows)):
            return scope.spark.createDataFrame([], schema)
        fragments = union(each.frame() for each in rows).select("data")
        if len(rows) > 1:
            fragments = fragments.coalesce(self._tasks)
        unpack = partial(worker.unpack_rows, to_arrow_schema(schema))
        with spark_settings(scope.spark, in_batches_of(4)):
            return scope.materialise(fragments.mapInArrow(unpack, schema))

    def _job(self, job: Job, messages: Sequence[Messages]) -> tuple[Output, dict[int, Status]]:
        self._release()
        frames = [each.frame() for each in dict.fromkeys(messages)]
        nulls = (
            f"cast(null as {f.dataType.simpleString()}) {f.name}" for f in _FRAGMENTS.fields[1:]
        )
        rows = self._anchor.selectExpr("key", *nulls)
        if not self._has_cache:
            rows = union([rows, *frames]).repartition(self._tasks, "key")
        elif frames:
            received = union(frames)
            if len(job.blocks) < self.count:
                received = received.where(
                    F.col("key").isin([self._keys[b] for b in job.blocks.values()])
                )
            # No key is on both sides, so this is a union. A task goes where the join's left side
            # is cached.
            rows = self._anchor.join(received.hint("merge"), "key", "full")
        # Photon and Gluten replace a merge join by a hash join, whose rows come in no order.
        rows = rows.sortWithinPartitions("key")
        with spark_settings(self._scope.spark, self._settings):
            output, statuses = self._hold(
                rows.mapInArrow(partial(worker.run_blocks, job), _FRAGMENTS)
            )
        self._sites |= {status.site for status in statuses.values()}
        for status in statuses.values():
            if status.fault:
                raise DeliveryError("message fragments that reached a block", *status.fault)
        if len(statuses) != len(job.blocks):
            raise DeliveryError("blocks that did their work", len(job.blocks), len(statuses))
        return output, statuses

    def _hold(self, fragments: DataFrame) -> tuple[Output, dict[int, Status]]:
        held = lineage.hold(fragments, on_disk=True)
        output = Output(held.frame)
        self._held.append((weakref.ref(output), held.release))
        parts = defaultdict(list)
        statuses = held.frame.where(f"name = '{STATUS}'").collect()
        for row in sorted(statuses, key=lambda row: row.fragment):
            parts[row.sender].append(row.data)
        return output, {
            sender: decoded(np.frombuffer(bytearray().join(own), np.uint8))
            for sender, own in parts.items()
        }

    def _messages(
        self, statuses: Iterable[Status], outputs: Sequence[tuple[Output, list[int]]]
    ) -> dict[str, Messages]:
        totals: dict[str, Counter[int]] = defaultdict(Counter)
        for status in statuses:
            self.sent_bytes += status.sent_bytes
            for name, counts in status.fragments.items():
                totals[name].update(counts)
        return {
            name: Messages(MessagesRef(name, counts), outputs) for name, counts in totals.items()
        }

    def _release(self, everything: bool = False) -> None:
        """Free the outputs that nothing refers to any more."""
        for entry in [entry for entry in self._held if everything or entry[0]() is None]:
            self._held.remove(entry)
            entry[1]()
        if self.sent_bytes - self._collected_at > BYTES_PER_COLLECTION:
            self._collected_at = self.sent_bytes
            collect_garbage(self._scope.spark)

    def _sweep(self) -> None:
        """Delete every shelf. Spark cannot aim a task at an executor, so this may take a few tries.

        An executor that never answers is gone, and so are its folders.
        """
        spark, cores = self._scope.spark, 2 * self._scope.cores
        for pause in SWEEP_PAUSES:
            tasks = spark.range(0, cores, 1, cores) if pause else self._anchor
            swept = tasks.mapInArrow(partial(worker.sweep, self._token, pause), "site string")
            self._sites -= {row.site for row in swept.collect()}
            if not self._sites - {None}:
                break
        collect_garbage(spark)

    def _reference(self, argument: Any) -> Any:
        if isinstance(argument, State):
            origin = argument.origin
            return (
                CachedRef(origin.name) if self._has_cache else ShippedRef(origin.messages[0].sent)
            )
        return argument.sent if isinstance(argument, Messages) else argument


def _ancestry(values: Sequence[Origin]) -> list[Origin]:
    found = list(dict.fromkeys(values))
    for origin in found:
        found += [each for each in dict.fromkeys(origin.values) if each not in found]
    return found
