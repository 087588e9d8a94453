"""From files to the clean graph."""

import datetime
import math

import pytest

from frw_spark.errors import InputError
from frw_spark.graph.clean import Counts
from frw_spark.graph.walks import Edges, with_end_values
from frw_spark.settings.declared import Dialect
from frw_spark.tables.read.inputs import open_table
from tests.conftest import ROOT
from tests.graphs import APPENDIX
from tests.messages import refusal, suggested


def weights(graph):
    return {(row.src, row.dst): row.weight for row in graph.edges.collect()}


@pytest.mark.parametrize(("merge", "weight"), [("sum", 8), ("max", 5), ("mean", 4)])
@pytest.mark.spark_defaults
def test_every_row_is_accounted_for(clean, write, merge, weight):
    rows = [(1, 2, 3.0), (2, 1, 5.0), (1, 2, 0.0), (2, 2, 1.0), (2, 3, 1.0), (3, 4, math.nan)]
    graph = clean("--edges", write("e.parquet", rows), "--duplicates", merge, "--bad-rows", "drop")
    assert weights(graph) == {(1, 2): weight, (2, 3): 1}
    assert graph.counts == Counts(6, 1, 1, 1, 1, 2, 3)


@pytest.mark.spark_defaults
def test_a_small_graph_is_not_cached_in_sparks_default_200_partitions(clean, write, run):
    run.configure({"spark.sql.shuffle.partitions": 2})
    run.spark.conf.unset("spark.sql.shuffle.partitions")
    graph = clean("--edges", write("e.parquet", APPENDIX), "--engine", "join")
    assert graph.edges.rdd.getNumPartitions() == graph.degrees.rdd.getNumPartitions() == 1


def test_the_papers_transition_probabilities(clean, data):
    graph = clean("--edges", data / "paper" / "harry_potter.csv")
    steps = with_end_values(graph.edges, graph.degrees, "degree")
    row = steps.where("src = 'Harry_Potter' and dst = 'Marge_Dursley'").first()
    edge = Edges(row.weight, row.src_degree, row.dst_degree)
    assert (edge.proposal, edge.acceptance) == (58 / 36044, 58 / 172)


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("CA-GrQc.txt", 5241, 14484),
        ("out.sociopatterns-infectious", 410, 2765),
        ("marvel-unimodal-edges.csv", 327, 9891),
        ("netscience.mtx", 1461, 2742),
    ],
)
def test_public_formats(clean, data, name, nodes, edges):
    counts = clean("--edges", data / "formats" / name).counts
    assert (counts.nodes, counts.edges) == (nodes, edges)


def test_infinite_weights_in_a_public_graph(clean, data):
    with pytest.raises(InputError, match="2 of 175,693 rows have a weight that is not finite"):
        clean("--edges", data / "hard" / "cond_mat_with_inf.parquet")


@pytest.mark.spark_defaults
def test_the_example_job_file_rebuilds_the_p2p_graph(clean, data, write):
    text = (ROOT / "conf" / "payments-and-devices.toml").read_text()
    text = text.replace('"p2p-raw/', f'"{data}/labelled/p2p-raw/').replace("labels =", "#")
    text = text.replace("candidates =", "#").replace("explain =", "#")
    counts = clean("--config", write("job.toml", text), "--run-date", "2030-01-01").counts
    assert (counts.nodes, counts.edges) == (204_001, 216_940)


def test_sources_combine_with_prefixes_scales_and_ages(clean, write):
    days = [datetime.date(2024, 3, day) for day in (10, 8, 3, 11)]
    payments = write("p.parquet", {"a.b": [7] * 4, "`c`": [8] * 4, "eur": [8.0] * 4, "day": days})
    logins = write("l.csv", "user;device;port\n7;7;80\n7;7;443\n")
    job = f"""
        [[sources]]
        edges = "{payments}"
        src = "a.b"
        dst = "`c`"
        weight = "eur"
        src_prefix = "u'"
        dst_prefix = "u'"
        time = "day"
        window_days = 7
        half_life_days = 2
        [[sources]]
        edges = "{logins}"
        src = "user"
        dst = "device"
        count_rows = true
        scale = 5
        src_prefix = "u'"
        dst_prefix = "d"
    """
    graph = clean("--config", write("job.toml", job), "--run-date", "2024-03-10")
    assert weights(graph) == {("u'7", "u'8"): 8 + 4, ("d7", "u'7"): 10}


@pytest.mark.parametrize("time", [["--time", "dt"], ["--time", "at", "--date-partition", "dt"]])
def test_partitions_outside_the_window_are_never_opened(clean, write, tmp_path, time):
    for day in ("2024-01-01", "2024-03-11"):
        write(f"t/region=eu/dt={day}/part.parquet", b"PAR1 damaged")
    for day in ("2024-03-09", "2024-03-10"):
        write(
            f"t/region=eu/dt={day}/part.parquet", {"src": [1], "dst": [2], "at": [f"{day} 23:00"]}
        )
    graph = clean("--edges", tmp_path / "t", *time, "--run-date", "2024-03-10", "--window-days", 30)
    assert weights(graph) == {(1, 2): 2}


def test_globs_literal_brackets_other_filesystems_and_catalog_tables(clean, write, frame, tmp_path):
    write("x[1]/e.parquet", [(1, 2, 1.0)])
    write("x1/e.parquet", [(3, 4, 1.0)])
    assert weights(clean("--edges", tmp_path / "x[1]")) == {(1, 2): 1}
    assert len(weights(clean("--edges", f"viewfs://test/data/{tmp_path.name}/x*/*.parquet"))) == 2
    frame(APPENDIX).write.saveAsTable("appendix")
    assert clean("--edges", "table:appendix").counts.edges == 5
    file = write("direct.parquet", APPENDIX)
    assert clean("--edges", f"table:parquet.`{file}`").counts.edges == 5


def test_folders_that_would_be_misread_are_refused(clean, write, tmp_path):
    write("delta/part.parquet", APPENDIX)
    write("delta/_delta_log/0.json", "{}")
    with pytest.raises(InputError, match=r"needs (the jar of )?Delta"):
        clean("--edges", tmp_path / "delta")
    write("nested/a.parquet", APPENDIX)
    write("nested/march/b.parquet", APPENDIX)
    with pytest.raises(InputError, match="subfolder 'march'"):
        clean("--edges", tmp_path / "nested")
    write("n0/a.parquet", APPENDIX)
    assert clean("--edges", tmp_path / "n*").counts.rows_read == 3 * len(APPENDIX)
    write("drift/a.parquet", {"src": [1], "dst": [2]})
    write("drift/b.parquet", APPENDIX)
    with pytest.raises(InputError, match="1 of 6 rows has a weight that is missing"):
        clean("--edges", tmp_path / "drift")


def test_a_column_that_may_be_the_weight_has_to_be_settled(clean, write):
    edges = ["--edges", write("e.parquet", {"src": [1], "dst": [2], "total_eur": [9.5]})]
    assert "'total_eur' with numbers would go unused" in refusal(clean, *edges)
    assert weights(clean(*edges, "--count-rows")) == {(1, 2): 1}


def test_a_second_column_of_ids_matters_only_if_it_names_nodes(frw, write):
    rank = ["rank", "--edges", write("e.parquet", APPENDIX), "--strict", "--targets"]
    said = frw(*rank, targets := write("t.parquet", {"id": [1], "account_id": [3]})).err
    manifest = frw(*rank, targets, *suggested(said, "--node-column")).manifest
    assert manifest["list_columns"] == [{"list": str(targets), "node": "account_id"}]
    others = write("u.parquet", {"id": [1], "email": ["a@example.org"], "card_id": [77]})
    assert frw(*rank, others).rows[0]["target"] == 1


def test_a_source_with_no_rows_in_the_window_is_warned_of(clean, write, run):
    days = {"new": "2024-03-10", "old": "2020-01-01"}
    paths = [write(f"{n}.parquet", {"src": [1], "dst": [2], "at": [days[n]]}) for n in days]
    job = "".join(
        f'[[sources]]\nedges = "{path}"\ntime = "at"\nwindow_days = 7\n' for path in paths
    )
    clean("--config", write("job.toml", job), "--run-date", "2024-03-10")
    assert run.warnings == [f"{paths[1]} has no rows in the window, so it adds no edge."]


@pytest.mark.parametrize(
    "marker", ["_delta_log/0.json", ".hoodie/0.commit", "metadata/v1.metadata.json"]
)
def test_a_part_of_a_table_format_is_refused_too(clean, write, run, tmp_path, marker):
    data = "t/data" if marker.startswith("metadata") else "t"
    file = write(f"{data}/dt=1/part.parquet", APPENDIX)
    write(f"t/{marker}", "{}")
    for path in (f"{data}/*", f"{data}/dt=1", f"{data}/*/*.parquet"):
        with pytest.raises(InputError, match="Delta, Hudi or Iceberg"):
            clean("--edges", tmp_path / path)
    assert open_table(run, str(file), Dialect()).files() == [f"file://{file}"]
