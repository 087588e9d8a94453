import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pyarrow.parquet as pq
import pytest

from tests.conftest import ROOT
from tests.graphs import APPENDIX
from tests.session import QUICK_PLANNING
from tests.system.conftest import (
    BIN,
    SUBMIT,
    conf_flags,
    environment,
    finish,
    kill_tree,
    read_until,
)

SUBMIT_LOCALLY = [*SUBMIT, "--master", "local[1]", *conf_flags(QUICK_PLANNING)]


def package_in(folder):
    files = (file for file in (folder / "frw_spark").rglob("*") if file.is_file())
    return {file.relative_to(folder): file.read_bytes() for file in files}


def times(folder):
    return pq.read_table(folder)["hitting_time"].to_pylist()


@pytest.mark.slow
def test_spark_submit_keeps_the_submitters_settings_and_the_exit_code(start, write, tmp_path):
    submit = [*SUBMIT_LOCALLY, "--name", "nightly"]
    job = [ROOT / "jobs" / "rank.py", "--edges", write("e.parquet", APPENDIX), "--output", "out"]
    secret = ["--conf", "spark.hadoop.fs.example.secret.key=hunter2"]
    said = finish(start(*submit, *secret, *job, "--target", 3))
    assert "Submitted application: nightly" in said
    assert "hunter2" not in said + (tmp_path / "out" / "_manifest.json").read_text()
    assert times(tmp_path / "out") == [2, 18, 24, 24]
    assert "--target" in finish(start(*submit, *job), code=2)


@pytest.mark.slow
def test_an_installed_copy_runs_outside_the_checkout(start, write, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    )
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "."], ["commit", "-m", "All"]):
        finish(start(*git, *command))
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target"]
    finish(start(*pip, tmp_path / "from-git", f"git+{source.as_uri()}"))
    finish(start(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", source))
    finish(start(*pip, site, *(tmp_path / "dist").glob("*.whl")))
    assert package_in(site) == package_in(tmp_path / "from-git") == package_in(source)
    shutil.rmtree(source)
    # Files in the place of its cache folders make the install read-only, even for root.
    for folder in [path.parent for path in site.glob("frw_spark/**/__init__.py")]:
        (folder / "__pycache__").touch()
    nowhere = {"HOME": "/dev/null", "XDG_CACHE_HOME": "/dev/null", "TMPDIR": str(tmp_path)}
    flags = ["rank", "--edges", write("e.parquet", APPENDIX), "--target", 3, "--output", "out"]
    finish(start(site / "bin" / "frw", *flags, PYTHONPATH=str(site), **nowhere))
    assert times(tmp_path / "out") == [2, 18, 24, 24]
    assert list(tmp_path.glob("frw-spark-kernels-*/**/*.nbi"))


@pytest.mark.slow
def test_sigterm_and_sigkill_leave_the_last_result(start, write, frw, tmp_path):
    flags = ["rank", "--edges", write("e.parquet", APPENDIX), "--target", 3]
    assert frw(*flags).code == 0
    again = [*flags, "--walk", "simple", "--output", tmp_path / "out"]

    process = start(BIN / "frw", *again)
    read_until(process, "clean the edges")
    children = process.children(recursive=True)
    process.send_signal(signal.SIGTERM)
    said = finish(process, code=1)
    assert "stopped by SIGTERM" in said
    assert "Traceback" not in said
    assert children
    assert times(tmp_path / "out") == [2, 18, 24, 24]

    # The worst moment: the last result is moved aside, and the new one is not yet in its place.
    stall = (
        "import sys, time; from frw_spark.cli.main import main; "
        "from frw_spark.platform.files import Location; rename = Location.rename; "
        "Location.rename = lambda *a: (rename(*a), print('moved', flush=True), time.sleep(600)); "
        "main()"
    )
    process = start(sys.executable, "-c", stall, *again)
    read_until(process, "moved")
    kill_tree(process)
    assert not (tmp_path / "out").exists()
    assert frw(*flags[:-1], "no such node").code == 2
    assert times(tmp_path / "out") == [2, 18, 24, 24]
    assert [row["hitting_time"] for row in frw(*flags, "--walk", "simple").rows] == [1, 7, 9, 9]


@pytest.mark.slow
def test_under_spark_submit_json_stands_alone_on_standard_output(write, tmp_path):
    edges = write("e.parquet", {"src": [1, 2, 3], "dst": [2, 3, None]})
    job = [ROOT / "jobs" / "inspect_graph.py", "--edges", edges, "--bad-rows", "drop", "--json"]
    command = [*SUBMIT_LOCALLY, *job]
    ran = subprocess.run(command, env=environment(), cwd=tmp_path, capture_output=True, text=True)
    found = json.loads(ran.stdout)
    assert (ran.returncode, found["nodes"], len(found["warnings"])) == (0, 3, 1)
    assert f"frw: warning: {found['warnings'][0]}" in ran.stderr


@pytest.mark.slow
def test_sigterm_ends_spark_submit_with_143_and_its_python_too(start, write, tmp_path):
    job = [ROOT / "jobs" / "rank.py", "--edges", write("e.parquet", APPENDIX), "--target", 3]
    process = start(*SUBMIT_LOCALLY, *job, "--output", "out")
    read_until(process, "clean the edges")
    children = process.children()
    process.send_signal(signal.SIGTERM)
    finish(process, code=143)
    assert children
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while any(child.status() != psutil.STATUS_ZOMBIE for child in children):
            assert time.monotonic() < deadline
            time.sleep(0.2)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("renames", [1, 2])
def test_sigterm_to_python_and_the_jvm_during_the_swap_ends_in_success(start, write, frw, renames):
    flags = ["rank", "--edges", write("e.parquet", APPENDIX), "--target", 3]
    out = frw(*flags).output
    program = f"""
import itertools, os, psutil, sys
from frw_spark.cli.main import main
from frw_spark.platform.files import Location
rename, counts = Location.rename, itertools.count(1)
def rename_and_signal(*arguments):
    rename(*arguments)
    if next(counts) == {renames}:
        (jvm,) = psutil.Process().children()
        jvm.terminate(), psutil.Process().terminate(), jvm.wait(60)
Location.rename = rename_and_signal
sys.exit(main())
"""
    said = finish(start(sys.executable, "-c", program, *flags, "--walk", "simple", "--output", out))
    assert "frw_spark/" not in said, said
    assert ("Wrote 4 rows" in said, "as it was" in said) == (True, False)
    assert times(out) == [1, 7, 9, 9]


@pytest.mark.slow
@pytest.mark.parametrize(("zone", "listed"), [(None, 2), ("Asia/Tokyo", 1)])
def test_the_command_and_spark_submit_agree_in_tokyo(start, write, tmp_path, zone, listed):
    edges = write("e.csv", "src,dst,time\na,b,2026-03-01T10:00:00Z\na,c,2026-03-01T20:00:00Z\n")
    conf = write("conf/spark-defaults.conf", f"spark.sql.session.timeZone {zone}" if zone else "")
    flags = ["--edges", edges, "--target", "a", "--run-date", "2026-03-01", "--output", "out"]
    for command in ([BIN / "frw", "rank"], [*SUBMIT_LOCALLY, ROOT / "jobs" / "rank.py"]):
        finish(start(*command, *flags, TZ="Asia/Tokyo", SPARK_CONF_DIR=str(conf.parent)))
        manifest = json.loads(next(tmp_path.glob("out/*/_manifest.json")).read_text())
        assert (manifest["rows"], manifest["settings"]["time_zone"]) == (listed, zone or "UTC")
