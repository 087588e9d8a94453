"""An output that holds, or lies in, what another job wrote."""

import shutil
from pathlib import Path

import pytest

import frw_spark
from frw_spark.errors import InputError
from frw_spark.runtime.run import Run
from frw_spark.tables.publish.folder import Output, Publication
from tests.graphs import APPENDIX
from tests.tables.publish.test_publish import DAY, described, put, versions

RESULT = Path(__file__).parents[1] / "format-1"
GRAPH = Path(__file__).parents[2] / "pipeline" / "format-1" / "task"
PARTITION = f"run_date={DAY}"


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("held", "output", "dated"),
    [
        ("out", "out", []),
        (f"out/{PARTITION}", "out", ["--run-date", DAY]),
        (f"out/{PARTITION}", f"out/{PARTITION}", []),
    ],
    ids=["undated", "the only date", "a date by its folder"],
)
@pytest.mark.parametrize(
    ("stored", "message"),
    [
        (GRAPH, "holds a prepared graph. Give each job its own"),
        (RESULT, "holds a result of rank. Give each job its own"),
    ],
    ids=["a graph", "a result"],
)
def test_a_refusal_comes_first_and_loses_nothing(
    frw, write, tmp_path, held, output, dated, stored, message
):
    edges = write("e.parquet", APPENDIX)
    shutil.copytree(stored, tmp_path / held)
    before = content(tmp_path)
    job = ["distribution", "--edges", edges, "--target", 3]
    ran = frw(*job, *dated, output=tmp_path / output)
    assert (ran.code, message in ran.err, "clean the edges" in ran.err) == (2, True, False), ran.err
    assert content(tmp_path) == before


def test_an_earlier_date_is_refused_by_the_dates_beside_it(run, tmp_path):
    for day in (1, 2):
        shutil.copytree(GRAPH, tmp_path / f"out/run_date={DAY.replace(day=day)}")
    with pytest.raises(InputError, match="holds prepared graphs"):
        Output(run, str(tmp_path / "out"), DAY).prepare("rank", [])


def test_another_job_s_result_is_replaced_on_request(frw, frame, write, tmp_path):
    out = shutil.copytree(RESULT, tmp_path / "out")
    with pytest.raises(InputError, match=r"holds a result of rank.*pass replace=True"):
        frw_spark.prepare(frame(APPENDIX), out)
    assert frw_spark.prepare(frame(APPENDIX), out, replace=True, strict=True).job == "prepare"
    ran = frw("rank", "--edges", write("e.parquet", APPENDIX), "--target", 3, "--replace")
    assert (ran.manifest["job"], (out / "_edges").exists()) == ("rank", False)


def test_what_another_run_published_meanwhile_is_checked_too(spark, run, tmp_path):
    output = Output(run, str(tmp_path / "out"), None)
    output.prepare("propagate", [])
    before = content(shutil.copytree(RESULT, tmp_path / "out"))
    with pytest.raises(InputError, match="holds a result of rank"):
        output.publish(Publication("propagate", spark.range(1), ["id"], None, described))
    assert content(tmp_path) == before


def test_the_same_job_replaces_its_own_without_a_word(spark, tmp_path, caplog):
    strict = Run(spark, strict=True)
    put(strict, shutil.copytree(RESULT, tmp_path / "out"), 1)
    Output(strict, str(shutil.copytree(GRAPH, tmp_path / "graph")), None).prepare("prepare", [])
    shutil.copytree(RESULT, tmp_path / "dated/run_date=2024-02-01")
    Output(strict, str(tmp_path / "dated" / PARTITION), None).prepare("rank", [])
    assert (versions(tmp_path / "out"), caplog.text) == ([1] * 4, "")


@pytest.mark.parametrize(
    ("held", "output"),
    [
        ("out", "out/queue"),
        ("out", "out/a/b"),
        (f"out/{PARTITION}", "out/queue"),
        (f"out/{PARTITION}", "out/run_date=2024-03-02"),
    ],
)
def test_an_output_inside_a_result_is_refused(run, tmp_path, held, output):
    shutil.copytree(RESULT, tmp_path / held)
    before = content(tmp_path)
    with pytest.raises(InputError, match=r"lies inside file:.*/out, a result of rank"):
        Output(run, str(tmp_path / output), None).prepare("propagate", [])
    assert content(tmp_path) == before


def test_an_output_inside_a_prepared_graph_is_refused(run, tmp_path):
    shutil.copytree(GRAPH, tmp_path / "graph")
    with pytest.raises(InputError, match="lies inside the prepared graph"):
        Output(run, str(tmp_path / "graph/out"), None).prepare("rank", [])


@pytest.mark.parametrize(("stored", "held"), [(RESULT, "out/propagate"), (GRAPH, "out/rank")])
def test_the_demo_checks_its_outputs_before_it_writes(frw, tmp_path, stored, held):
    before = content(shutil.copytree(stored, tmp_path / held))
    assert frw("demo", "--strict").code == 2
    assert content(tmp_path) == before
