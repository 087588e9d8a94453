"""A short pass through each engine and GraphFrames. `.ci/run` repeats it on Spark 3.5.0."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import frw_spark
from frw_spark.engines import memory
from frw_spark.graph.components import has_graphframes
from frw_spark.runtime.transfer import to_driver
from scripts.benchmarks import graphs as synthetic
from tests import exact, graphs

pytestmark = [pytest.mark.slow, pytest.mark.spark_defaults]


@pytest.fixture(autouse=True)
def no_broadcasts(run):
    run.configure({"spark.sql.autoBroadcastJoinThreshold": -1})


def test_rank_from_text_on_both_engines_at_once(frw, write, spark, monkeypatch):
    assert has_graphframes(spark), "run scripts/fetch-graphframes"
    monkeypatch.setattr(memory, "EDGE_BYTES", 200 * 2**20)
    lines = [f"n{a};n{b};{weight}" for a, b, weight in [*graphs.APPENDIX, (8, 9, 2.5)]]
    edges = write("e.csv", "\n".join(lines))
    flags = ["--target", "n3", "--target", "n8", "--task-memory", "1g", "--blocks", 3]
    ran = frw("rank", "--edges", edges, *flags)
    assert ran.manifest["engine"] == "task+join"
    times = {row["node"]: row["hitting_time"] for row in ran.rows}
    assert times == pytest.approx({"n4": 2, "n2": 18, "n0": 24, "n1": 24, "n9": 1}, rel=1e-6)


def test_propagate_from_parquet(frw, write):
    labels = write("l.parquet", {"node": [0, 4], "label": ["fraud", "cleared"]})
    ran = frw("propagate", "--edges", write("e.parquet", graphs.APPENDIX), "--labels", labels)
    fraud = {row["node"]: row for row in ran.rows if row["label"] == "fraud"}
    truth = exact.probabilities(graphs.APPENDIX, {0}, {4})
    assert {n: row["probability"] for n, row in fraud.items()} == pytest.approx(truth, abs=1e-6)
    assert fraud[3]["path"] == [3, 2, 0]


def test_a_large_graph_without_broadcasts_and_with_sparks_own_partitions(
    run, tmp_path, monkeypatch
):
    """Spark 3.5.0 loses rows here, if it may merge the partitions of cached tables."""
    monkeypatch.setattr(synthetic, "ROWS_PER_NODE", 3)
    synthetic.write_communities(tmp_path / "e.parquet", "social", 2_000_000)
    src, dst, weight = (c.to_numpy() for c in pq.read_table(tmp_path / "e.parquet").columns)
    target, size = int(np.bincount(src).argmax()), max(src.max(), dst.max()) + 1

    partitions = "spark.sql.shuffle.partitions"
    run.configure({"spark.sql.inMemoryColumnarStorage.compressed": True, partitions: 200})
    run.spark.conf.unset(partitions)
    edges = run.spark.read.parquet(str(tmp_path / "e.parquet"))
    rows = to_driver(frw_spark.rank(edges, target, top_k=0, tolerance=1e-11))

    weights = sparse.coo_array((weight * (src != dst), (src, dst)), (size, size)).tocsr()
    weights = weights + weights.T
    weights.eliminate_zeros()
    component = connected_components(weights)[1]
    reaching = (component == component[target]) & (np.arange(size) != target)
    assert np.array_equal(np.sort(rows["node"]), np.flatnonzero(reaching))
    # If every node's equation holds to within a share, so does every time.
    times = np.zeros(size)
    times[rows["node"]] = rows["hitting_time"]
    degree, pairs = weights.sum(axis=1), weights.tocoo()
    chances = pairs.data**2 / degree[pairs.row] / degree[pairs.col]
    drift = np.bincount(pairs.row, chances * (times[pairs.row] - times[pairs.col]), size)
    assert np.abs(drift[reaching] - 1).max() < 1e-3
