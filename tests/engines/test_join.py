"""What is the join engine's own: its checkpoints, and its series on rows."""

import numpy as np
import pyarrow as pa
import pytest

import frw_spark
from frw_spark.engines.blocks.system import BlockSystem
from frw_spark.engines.join import numbered
from frw_spark.engines.join.checkpoints import Checkpoints, content_hash
from frw_spark.graph.walks import Walk
from tests import exact, graphs
from tests.engines.test_supersteps import block_caches
from tests.solvers.test_solvers import recorded_ratios


@pytest.mark.slow
@pytest.mark.spark_defaults
def test_a_stopped_run_resumes_but_never_from_other_input(spark, frame, tmp_path, monkeypatch):
    rows = graphs.random_graph(np.random.default_rng(4), 12, 30)
    starts, advance = [], BlockSystem.advance

    def dying(self, alpha):
        starts.append(self.iterations)
        if len(starts) in (3, 4):
            raise KeyboardInterrupt
        return advance(self, alpha)

    def rank(rows):
        saving = {"checkpoint_dir": tmp_path / "a [b]", "checkpoint_seconds": 1e-9, "blocks": 2}
        return frw_spark.rank(frame(rows), 0, engine="join", **saving).collect()

    monkeypatch.setattr(BlockSystem, "advance", dying)
    with pytest.raises(KeyboardInterrupt):
        rank(rows)
    assert not block_caches(spark)
    (folder,) = (tmp_path / "a [b]").iterdir()
    assert [path.name for path in folder.glob("targets-*/step-*")] == ["step-000000000002"]
    with pytest.raises(KeyboardInterrupt):
        rank([*rows[:-1], (*rows[-1][:2], 99.0)])
    # The solution has lost half of its rows since, which must cost only time.
    saved = [file for file in folder.glob("targets-*/step-*/*") if file.name.endswith(".parquet")]
    assert len(saved) == 2
    saved[0].unlink()
    result = rank(rows[::-1])
    assert starts[:5] == [0, 1, 2, 0, 2]
    truth = exact.hitting_times(rows, [0])
    assert len(result) == len(truth)
    for row in result:
        assert exact.relative_error(row.hitting_time, truth[row.node]) <= row.error_bound <= 1e-6
    assert not folder.exists()


def test_a_numbering_that_has_lost_a_file_is_made_again(run, tmp_path):
    ids = run.spark.range(0, 10, 1, 2).selectExpr("id as node", "int(id) as id")
    store = Checkpoints.open(run, str(tmp_path), 1.0, "a request")
    store.numbering(ids, 10)
    next(tmp_path.glob("*/ids/*.parquet")).unlink()
    assert store.numbering(ids, 10).count() == 10


@pytest.mark.parametrize("most", [4, 5])
@pytest.mark.spark_defaults
def test_many_nodes_are_never_broadcast(run, clean, write, monkeypatch, most):
    monkeypatch.setattr(numbered, "MOST_BROADCAST_NODES", most)
    walk = Walk.of(clean("--edges", write("e.parquet", graphs.APPENDIX)), "frustrated")
    edges = numbered.NumberedGraph.of(run, walk, Checkpoints()).edges
    assert len(edges.collect()) == len(graphs.APPENDIX)
    plan = edges._jdf.queryExecution().executedPlan().toString()
    assert ("BroadcastHashJoin" in plan) == (walk.totals.nodes.rows <= most)


def test_a_checkpoint_that_cannot_be_read_is_ignored(run, tmp_path):
    store = Checkpoints.open(run, str(tmp_path), 1.0, "a request")
    table = run.spark.range(0, 3, 1, 1).selectExpr("int(id) node", "id + 1d high0", "0d low0")
    store.of_solve(["a"]).save(70, lambda: table)
    step, loaded = store.of_solve(["a"]).load()
    assert (step, loaded.collect()) == (70, table.collect())
    next(tmp_path.glob("*/*/step-*/*.parquet")).write_bytes(b"damaged")
    assert store.of_solve(["a"]).load() == (0, None)


@pytest.mark.slow
@pytest.mark.driver_supersteps
def test_the_series_on_rows_gives_the_partial_sums_of_the_task_engine(frame):
    labels = frame(pa.table({"node": [0, 4], "label": ["fraud", "cleared"]}))

    def queue(**engine):
        given = {"solver": "series", "order": 2, "horizon": 4.0, "explain": 0, **engine}
        result = frw_spark.propagate(frame(graphs.APPENDIX), labels, **given)
        columns = ("hitting_time", "probability", "error_bound")
        return np.array(result.orderBy("label", "node").select(*columns).collect())

    assert queue(engine="join", blocks=2) == pytest.approx(queue(engine="task"), rel=1e-9)


def test_the_content_hash_sees_every_cell_but_no_order(frame):
    rows = [(1, 2, 1.0), (1, 2, 1.0), (2, 3, 4.0)]
    others = [rows[::-1], rows[2:], [*rows[:2], (3, 2, 4.0)], [*rows[:2], (2, 3, 4.000000001)]]
    same = [content_hash(frame(other)) == content_hash(frame(rows)) for other in others]
    assert same == [True, False, False, False]


@pytest.mark.slow
@pytest.mark.driver_supersteps
def test_past_its_noise_floor_a_solve_ends_at_its_best(frame, monkeypatch):
    *rows, (a, b, _) = graphs.one_cent(np.random.default_rng(0), 30)
    rows.append((a, b, 1e-9))
    ratios = recorded_ratios(monkeypatch, BlockSystem)
    given = {"engine": "join", "blocks": 2, "allow_unconverged": True}
    result = frw_spark.rank(frame(rows), 0, **given).collect()
    # The times are near 1e34, so no round can reach the tolerance, and later ones do harm.
    assert 1e-6 < ratios[-1] == min(ratios[1:]) < ratios[-2]
    assert len(ratios) < 20
    truth = exact.hitting_times(rows, [0])
    for row in result:
        assert row.error_bound == pytest.approx(ratios[-1], rel=1e-6)
        assert exact.relative_error(row.hitting_time, truth[row.node]) <= row.error_bound
