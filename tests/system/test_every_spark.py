"""A short pass through each engine and GraphFrames. `.ci/run` repeats it on Spark 3.5."""

import pytest

from frw_spark.engines import memory
from frw_spark.graph.components import has_graphframes
from tests import exact, graphs

pytestmark = pytest.mark.slow


def test_rank_from_text_on_both_engines_at_once(frw, write, spark, monkeypatch):
    assert has_graphframes(spark), "run scripts/fetch-graphframes"
    monkeypatch.setattr(memory, "EDGE_BYTES", 200 * 2**20)
    lines = [f"n{a};n{b};{weight}" for a, b, weight in [*graphs.APPENDIX, (8, 9, 2.5)]]
    edges = write("e.csv", "\n".join(lines))
    flags = ["--target", "n3", "--target", "n8", "--task-memory", "1g", "--coarsest-nodes", 2]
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
