"""Rows that Spark loses or repeats on the way to a solver stop the run."""

from dataclasses import replace

import numpy as np
import pytest
from pyspark.sql import functions as F

from frw_spark.engines.join import partition
from frw_spark.engines.task import merging, shipping
from frw_spark.graph import merged, walks
from frw_spark.graph.clean import Graph
from tests import graphs

ROWS = graphs.random_graph(np.random.default_rng(0), 30, 30)


def in_partitions(table):
    return table.withColumn("part", F.pmod(F.hash(*table.columns[:2]), F.lit(3)))


def lose(table):
    return in_partitions(table).where("part != 0").drop("part")


def repeat(table):
    return table.unionByName(in_partitions(table).where("part = 0").drop("part"))


def swap(table):
    """As many rows as before: one is lost, and another is there twice."""
    rows = table.orderBy(*table.columns[:2])
    return rows.offset(1).unionByName(rows.offset(1).limit(1))


@pytest.fixture
def fails(frw, write, tmp_path):
    def check(job, message, *flags):
        sinks = ["--target", 0] if job == "rank" else ["--labels", write("l.csv", "node\n0\n7\n")]
        ran = frw(job, "--edges", write("e.parquet", ROWS), *sinks, *flags)
        assert (ran.code, ran.out) == (1, "")
        assert message in ran.err
        assert "Traceback" not in ran.err
        assert not ran.output.exists()

    return check


@pytest.mark.parametrize(
    ("job", "table", "fault", "message"),
    [
        ("rank", "nodes", lose, "The nodes that reached the join engine number"),
        ("propagate", "edges", repeat, "The edges that reached the join engine number"),
    ],
)
def test_on_the_way_to_the_join_engine(fails, monkeypatch, job, table, fault, message):
    def faulty(*arguments, real=walks.Walk.of):
        walk = real(*arguments)
        return replace(walk, **{table: fault(getattr(walk, table))})

    monkeypatch.setattr(walks.Walk, "of", faulty)
    fails(job, message, "--engine", "join")


@pytest.mark.parametrize(
    ("fault", "message"),
    [(lose, "The edges that reached a task number"), (swap, "do not have the checksum")],
)
def test_from_sparks_edges_to_a_task(fails, monkeypatch, fault, message):
    monkeypatch.setattr(merging, "suits_a_task", lambda *_: False)
    monkeypatch.setattr(Graph, "edges", property(lambda graph: fault(graph.edge_table())))
    fails("rank", message)


def test_from_the_scan_to_the_task_that_merges(fails, monkeypatch):
    def faulty(*arguments, real=merging._packed):
        chunks, survey = real(*arguments)
        return chunks.union(chunks), survey

    monkeypatch.setattr(merging, "_packed", faulty)
    fails("rank", "The rows that reached a task number")


def test_from_that_task_to_the_one_that_solves(fails, monkeypatch):
    real = shipping.as_chunks
    monkeypatch.setattr(shipping, "as_chunks", lambda rows: real(rows.where("name != 'mass'")))
    fails("rank", "The graph reached a task damaged")


@pytest.mark.parametrize(
    ("first", "message"), [("node", "summed into degrees"), ("src", "that a task listed")]
)
def test_from_that_task_to_a_table(fails, monkeypatch, first, message):
    def faulty(*arguments, real=merging._table):
        table = real(*arguments)
        return lose(table) if table.columns[0] == first else table

    monkeypatch.setattr(merging, "_table", faulty)
    fails("propagate", f"The edges {message} number", "--cases")


def test_on_the_way_to_sparks_degrees(fails, monkeypatch):
    real = merged.degrees_of
    monkeypatch.setattr(merged, "degrees_of", lambda edges: real(lose(edges)))
    fails("rank", "The edges summed into degrees number", "--engine", "join")


@pytest.mark.slow
@pytest.mark.parametrize(("kept", "name"), [("name != 'seeds'", "seeds"), ("false", "")])
def test_in_the_shuffle_that_deals_chunks_to_tasks(fails, monkeypatch, kept, name):
    real = shipping._partitioned
    monkeypatch.setattr(shipping, "_partitioned", lambda *arguments: real(*arguments).where(kept))
    fails("propagate", f"{name} that reached a task number 0")


@pytest.mark.slow
@pytest.mark.parametrize(("job", "kept"), [("rank", [*range(9)]), ("propagate", [0, *range(999)])])
@pytest.mark.driver_supersteps
def test_among_the_blocks(fails, monkeypatch, job, kept):
    def faulty(*arguments, send=partition._send_edges):
        done = send(*arguments)
        outbox = done.values["edges"]
        outbox[0] = tuple(column[[k for k in kept if k < len(column)]] for column in outbox[0])
        return done

    monkeypatch.setattr(partition, "_send_edges", faulty)
    fails(job, "The edges that the error bound covers number", "--engine", "join")
