"""Supersteps on Spark: what is shuffled, what a lost executor costs, and what is left."""

import logging
import os
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from frw_spark.engines.supersteps import spark_runner
from frw_spark.engines.supersteps.block_cache import BlockCache
from frw_spark.engines.supersteps.messages import Outbox, to_owners
from frw_spark.engines.supersteps.runner import BLOCK_NUMBER, LocalRunner, StepResult
from frw_spark.engines.supersteps.spark_runner import Messages, SparkRunner
from frw_spark.errors import DeliveryError
from tests.driver_runner import DriverRunner

COUNT, SIZE = 3, 200_000


def start(here):
    return StepResult(x=np.arange(SIZE) + here, outbox=Outbox())


def mix(here, x, received, diary=None):
    """Add what the block before sent, in place, and send the next block some of the result."""
    if diary:
        with open(diary, "a") as file:
            file.write(f"{here}\n")
    for (part,) in received.values():
        x[: len(part)] += part
    return StepResult(
        int(x.sum()), x=x, outbox=Outbox({(here + 1) % COUNT: (x[: SIZE // 2] % 1000,)})
    )


def mixed(runner, supersteps, between=lambda number: None, diary=None):
    state = runner.run(start, BLOCK_NUMBER)
    for number in range(supersteps):
        between(number)
        state = runner.run(mix, BLOCK_NUMBER, state.x, state.outbox, diary)
    return state.reports


@cache
def scratch(spark):
    def told(batches):
        yield pa.RecordBatch.from_pydict({"folder": os.environ["SPARK_LOCAL_DIRS"].split(",")})

    return [
        Path(row.folder)
        for row in spark.range(0, 1, 1, 1).mapInArrow(told, "folder string").collect()
    ]


def block_caches(spark):
    return [path for folder in scratch(spark) for path in folder.glob("frw-*/*")]


def test_a_block_without_its_files_does_its_last_supersteps_again(
    run, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(spark_runner, "MOST_SUPERSTEPS_TO_REDO", 4)
    diary, persisted = tmp_path / "diary", run.spark.sparkContext._jsc.getPersistentRDDs
    before, held = set(persisted()), []

    def lose(number):
        held.append(len(set(persisted()) - before))
        assert max(len([*folder.iterdir()]) for folder in block_caches(run.spark)) <= 3
        if number == 8:
            shutil.rmtree(next(folder for folder in block_caches(run.spark) if folder.name == "1"))

    with run.scope() as scope, caplog.at_level(logging.INFO, "frw_spark"):
        assert mixed(SparkRunner(scope, COUNT), 9, lose, diary) == mixed(LocalRunner(COUNT), 9)
    assert caplog.text.count("rebuilding 1 of 3 blocks") == 1
    # Its value was last saved one superstep before.
    assert np.bincount(np.loadtxt(diary, int)).tolist() == [9, 10, 9]
    assert max(held) <= 8
    assert (block_caches(run.spark), set(persisted()) - before) == ([], set())


@pytest.mark.spark_defaults
def test_a_superstep_is_one_job_that_shuffles_only_messages_and_may_run_twice(run, monkeypatch):
    context, job = run.spark.sparkContext, SparkRunner._job
    runner = SparkRunner(run, COUNT)
    state = runner.run(mix, BLOCK_NUMBER, runner.run(start, BLOCK_NUMBER).x, {})
    context.setLocalProperty("spark.jobGroup.id", "one superstep")
    runner.run(mix, BLOCK_NUMBER, state.x, state.outbox)
    context.setLocalProperty("spark.jobGroup.id", None)
    context._jsc.sc().listenerBus().waitUntilEmpty()
    tracker, store = context.statusTracker(), context._jsc.sc().statusStore()
    (only,) = tracker.getJobIdsForGroup("one superstep")
    stages = map(store.lastStageAttempt, tracker.getJobInfo(only).stageIds)
    assert sum(s.shuffleWriteBytes() for s in stages) == pytest.approx(COUNT * SIZE * 4, rel=0.02)

    monkeypatch.setattr(SparkRunner, "_job", lambda *given: job(*given) and job(*given))
    assert mixed(runner, 2) == mixed(LocalRunner(COUNT), 2)


def test_the_tests_own_runner_gives_what_spark_does(run):
    assert mixed(DriverRunner(run, COUNT), 2) == mixed(SparkRunner(run, COUNT), 2)


def test_a_superstep_needs_no_order_of_the_join(run, monkeypatch):
    """Spark's own hash join stands in for the one that Photon and Gluten put in its place."""
    frames = type(run.spark.range(0))
    hint, hinted = frames.hint, []
    monkeypatch.setattr(
        frames, "hint", lambda frame, name: hinted.append(name) or hint(frame, "shuffle_hash")
    )
    assert mixed(SparkRunner(run, COUNT), 2) == mixed(LocalRunner(COUNT), 2)
    assert set(hinted) == {"merge"}


@pytest.mark.parametrize("fault", ["lose", "repeat", "swap"])
def test_a_message_that_does_not_arrive_just_once_is_an_error_and_leaves_nothing(
    run, monkeypatch, fault
):
    def faulty(delivered, frame=Messages.frame):
        first = frame(delivered).where("fragment = 0")
        again = first.unionByName(first)
        return {"lose": first, "repeat": frame(delivered).unionByName(first), "swap": again}[fault]

    monkeypatch.setattr(Messages, "frame", faulty)
    with pytest.raises(DeliveryError, match="message fragments"), run.scope() as scope:
        mixed(SparkRunner(scope, COUNT), 2)
    assert not block_caches(run.spark)


def doubled(received):
    keys, values = received.columns()
    return StepResult(rows={"key": keys, "values": np.stack([values, 2 * values], axis=1)})


@pytest.mark.parametrize("size", [0, 120_000])
@pytest.mark.spark_defaults
def test_a_table_goes_to_its_owners_and_back(run, size):
    runner = SparkRunner(run, 2)
    sent, totals = runner.send_table(
        run.spark.range(size).selectExpr("id", "id * 3 as checksum"), to_owners
    )
    assert totals == (size, 3 * size * (size - 1) // 2)
    schema = run.spark.createDataFrame([], "key long, values array<long>").schema
    back = runner.table(run, [runner.run(doubled, sent).rows], schema)
    right = F.col("values") == F.array(3 * F.col("key"), 6 * F.col("key"))
    assert back.agg(F.count_distinct("key"), F.count_if(right)).first() == (size, size)


def test_the_cache_gives_back_aligned_arrays_and_spares_later_supersteps(tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path))
    cache, value = (
        BlockCache("token", 0),
        {"a": np.arange(5.0), "b": (np.ones((0, 4)), None, np.int8([1]))},
    )
    for name in ("1-x", "2-x", "9-x"):
        cache.write(name, value)
    cache.keep_only({"2-x"}, before=5)
    assert [cache.has(name) for name in ("1-x", "2-x", "9-x")] == [False, True, True]
    read = cache.read("2-x")
    np.testing.assert_equal(read, value)
    assert read["a"].flags.writeable
    assert read["a"].ctypes.data % 64 == 0
    assert cache.folder.parent.stat().st_mode & 0o077 == 0
