"""Merging rows in a task, against Spark's own aggregations and against exact sums."""

import math
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyspark.sql import functions as F

from frw_spark.engines.memory import Budget, merging_bytes, task_bytes
from frw_spark.engines.task import merging, numbering
from frw_spark.engines.task.edges import NumberedEdges
from frw_spark.engines.task.segments import segment_sums
from frw_spark.engines.task.survey import SAMPLE, Survey, _least, pack_rows
from frw_spark.runtime.murmur import hash_doubles, hash_ints
from frw_spark.runtime.sums import order_free_sums

IDS = {
    "long": (pa.int64(), lambda k: (k - 20) * 2**57),
    "short": (pa.int16(), lambda k: 20 - k),
    "text": (pa.string(), lambda k: "aZé😀\uff21_"[k % 6] * (1 + k // 6)),
    "bytes": (pa.binary(), lambda k: bytes([k * 6, 255 - k][: 1 + k % 2])),
    "decimal": (pa.decimal128(30, 2), lambda k: Decimal(k - 20) * 10**22 + Decimal("0.25")),
}


def dirty_rows(seed, ids, decades):
    """Repeats in both directions, self-loops, zeros, negative weights, and cells that are null."""
    rng, (kind, name) = np.random.default_rng(seed), IDS[ids]
    ends = [[name(int(k)) if k < 40 else None for k in rng.zipf(1.3, 600) % 42] for _ in "ab"]
    weight = 10 ** rng.uniform(-decades / 2, decades / 2, 600)
    weight[rng.integers(0, 600, 30)] = rng.choice([0, -1, math.nan, math.inf], 30)
    return pa.table({"src": pa.array(ends[0], kind), "dst": pa.array(ends[1], kind), "w": weight})


@pytest.mark.parametrize(
    ("ids", "decades", "flags"),
    [
        ("long", 60, []),
        ("text", 4, ["--duplicates", "mean", "--damp-weights", "sqrt"]),
        ("bytes", 20, ["--duplicates", "max", "--min-weight", 0.01]),
        pytest.param("short", 20, ["--duplicates", "mean"], marks=pytest.mark.slow),
        pytest.param("decimal", 20, [], marks=pytest.mark.slow),
    ],
)
def test_a_task_and_spark_make_the_same_graph_to_the_bit(clean, write, ids, decades, flags):
    rows = dirty_rows(decades, ids, decades)
    for part in range(3):
        folder = write(f"e/{part}.parquet", rows.slice(200 * part, 200)).parent
    given = [
        "--edges",
        folder,
        "--weight",
        "w",
        "--bad-rows",
        "drop",
        "--normalise-ids",
        "none",
        *flags,
    ]
    given += ["--where", "hash(src, dst) % 10 <> 0"]
    task, join = (clean(*given, "--engine", engine) for engine in ("task", "join"))
    assert task.packed
    assert not join.packed
    assert min(vars(task.counts).values()) > 0
    for fact in ("counts", "totals", "weights", "id_bytes", "id_type"):
        assert getattr(task, fact) == getattr(join, fact)
    for table in ("edges", "degrees"):
        assert sorted(getattr(task, table).collect()) == sorted(getattr(join, table).collect())


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
@pytest.mark.driver_supersteps
def test_the_engines_agree_on_dirty_rows(frw, write, monkeypatch, seed):
    ids = ["text", "long"][seed % 2]
    flags = ["--weight", "w", "--bad-rows", "drop", "--target", IDS[ids][1](1), "--top-k", 0]
    flags += ["--walk", ["frustrated", "simple"][seed // 2], "--normalise-ids", "none"]
    flags += ["--edges", write("e.parquet", dirty_rows(seed, ids, 4))]

    def ranked(engine):
        ran = frw("rank", *flags, "--engine", engine)
        return ran.rows, [ran.manifest[key] for key in ("counts", "warnings", "checksums")]

    (rows, facts), (by_joins, others) = ranked("task"), ranked("join")
    assert facts == others
    assert [row["node"] for row in rows] == [row["node"] for row in by_joins]
    for row, other in zip(rows, by_joins, strict=True):
        gap = abs(row["hitting_time"] / other["hitting_time"] - 1)
        assert gap <= row["error_bound"] + other["error_bound"]
    monkeypatch.setattr(merging, "suits_a_task", lambda *_: False)
    assert ranked("task") == (rows, facts)


def test_rows_that_would_not_fit_a_task_are_merged_by_spark_and_solved_in_one(frw, write, clean):
    src = np.arange(100_000) % 7
    edges = write("e.parquet", {"src": src, "dst": src + 1})
    assert task_bytes(8, 7, 8) < 325 * 2**20 < merging_bytes(8, len(src), 8)
    assert clean("--edges", edges, "--task-memory", "330m").packed
    assert not clean("--edges", edges, "--task-memory", "325m").packed
    ran = frw("rank", "--edges", edges, "--target", 0, "--task-memory", "325m")
    assert (ran.manifest["engine"], ran.manifest["counts"]["merged_rows"]) == ("task", 99_993)


def test_an_id_that_is_not_valid_text_is_a_node_like_any_other(frw, write):
    src = pa.array([b"a", b"Jos\xe9"]).view(pa.string())
    edges = write("e.parquet", {"src": src, "dst": ["b", "b"]})
    ran = frw("rank", "--edges", edges, "--target", "a", "--top-k", 1)
    assert (ran.rows[0]["node"], ran.rows[0]["hitting_time"]) == ("b", 4)


def test_tiny_batches_are_packed_into_few_chunks():
    names = ["src", "dst", "weight", "checksum", "src_hash", "dst_hash", "pair"]
    rows = pa.table({"status": np.zeros(400, np.int8), **dict.fromkeys(names, np.arange(400))})
    assert [*pack_rows(rows.to_batches(4))] == [*pack_rows(rows.to_batches())]


def test_a_table_that_is_made_again_from_changed_rows_fails(clean, write, spark):
    path = write("e.parquet", {"src": [1, 2], "dst": [2, 3], "weight": [1.0, 1.0]})
    graph = clean("--edges", path)
    write("e.parquet", {"src": [1, 2], "dst": [2, 3], "weight": [2.0, 2.0]})
    spark.catalog.clearCache()
    with pytest.raises(Exception, match="did not get the rows that were counted"):
        graph.degrees.select("node").collect()


def survey_of(rows, nodes, edges):
    least = [np.sort(hash_ints(np.arange(n)))[:SAMPLE].tolist() for n in (nodes, edges)]
    return Survey([rows, 0, 0, 0], 0, 16 * rows, *least)


@pytest.mark.parametrize("count", [1, 1023, 1024, 5000, 10**5])
def test_the_survey_counts_distinct_values_however_the_rows_are_split(count):
    hashes = hash_ints(np.arange(count))
    parts = [_least([], part) for part in (*np.array_split(hashes, 7), hashes[::3])]
    total = Survey.total(Survey(least_nodes=part) for part in parts)
    assert total.nodes == survey_of(1, count, 1).nodes
    assert total.nodes == pytest.approx(count, rel=0.1 if count >= 1024 else 0)


@pytest.mark.parametrize(
    ("rows", "nodes", "edges", "suits"),
    [
        (10**6, 10**5, 10**6, True),
        (10**8, 10**3, 10**4, False),
        (3 * 10**6, 6 * 10**6, 3 * 10**6, False),
        (6 * 10**6, 10**5, 6 * 10**6, False),
    ],
)
def test_the_survey_decides_before_a_task_starts(rows, nodes, edges, suits):
    assert merging.suits_a_task(survey_of(rows, nodes, edges), Budget(2**30, 1, "")) == suits


def test_hashes_and_sums_of_arrays_have_sparks_bits(frame):
    rng = np.random.default_rng(0)
    key = np.sort(rng.integers(-200, 200, 4000)).astype(np.int32)
    x = 2.0 ** (4.0 * key + rng.uniform(-100, 100, 4000) * (key % 3))
    x[::9] = 2.0 ** (27 * np.round(np.log2(x[::9]) / 27))
    table = frame(pa.table({"key": key, "x": x}))
    first, both = np.array(table.select(F.hash("key"), F.hash("key", "x")).collect()).T
    assert np.array_equal(hash_ints(key), first)
    assert np.array_equal(hash_doubles(x, hash_ints(key)), both)
    start = np.append(np.unique(key, return_index=True)[1], len(key))
    sums = [row.x for row in sorted(order_free_sums(table, ["key"], "x").collect())]
    assert segment_sums(x, start).tolist() == sums


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(4, 6), st.floats(1e-90, 1e90)), min_size=1),
    st.randoms(),
)
def test_merged_weights_are_the_exact_sums_in_any_order_of_rows(rows, random):
    def merged():
        cells = [(*row, *hash_ints(np.array(row[:2]))) for row in rows]
        names = ["src", "dst", "weight", "src_hash", "dst_hash"]
        table = pa.Table.from_batches(pa.table([*zip(*cells, strict=True)], names).to_batches(4))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(numbering, "ROWS_PER_BUCKET", 3)
            ids, src, dst, weight, _ = NumberedEdges.of({"rows": table}, "rows")
        return [*zip(ids.take(src).to_pylist(), ids.take(dst).to_pylist(), weight, strict=True)]

    edges = merged()
    assert [edge[:2] for edge in edges] == sorted({row[:2] for row in rows})
    for *pair, weight in edges:
        exact = math.fsum(w for *own, w in rows if own == pair)
        assert weight == pytest.approx(exact, rel=2**-51, abs=0)
    random.shuffle(rows)
    assert merged() == edges
