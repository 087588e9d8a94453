"""Files that are not yet data."""

import shutil

import pytest

from frw_spark.errors import InputError
from tests.graph.test_inputs import weights

WINDOW = ["--time", "day", "--run-date", "2024-03-02", "--window-days", 1]


@pytest.fixture(scope="module", params=["parquet", "csv"])
def sink(spark, tmp_path_factory, request):
    """What a real stream wrote, and beside it the file of a batch that never finished."""
    folder = tmp_path_factory.mktemp("a stream")
    rows = "values (1, 2, 1d, '2024-03-01'), (2, 3, 5d, '2024-03-02') as t(src, dst, weight, day)"
    table = spark.sql(f"select *, day as at from {rows}")
    table.write.parquet(str(folder / "source"))
    stream = spark.readStream.schema(table.schema).parquet(str(folder / "source")).writeStream
    stream = stream.option("checkpointLocation", str(folder / "state")).option("header", True)
    stream = stream.format(request.param).partitionBy("day").trigger(availableNow=True)
    stream.start(str(folder / "region=eu")).awaitTermination()
    (file,) = (folder / "region=eu" / "day=2024-03-02").glob("part-*")
    shutil.copy(file, file.with_name("part-99999" + file.suffix))
    file.with_name("a-half-written" + file.suffix).write_bytes(b"PAR1")
    return folder / "region=eu"


@pytest.mark.parametrize("part", ["", "day=*", "day=2024-03-02", "*/*", "window"])
def test_only_the_finished_batches_of_a_stream_are_read(clean, sink, part):
    flags = ["--edges", sink / part]
    if part == "window":
        flags = ["--edges", sink, *WINDOW]
        if next(sink.glob("*/*.csv"), None):
            flags[flags.index("--time") + 1] = "at"
    first_day = {} if part in ("window", "day=2024-03-02") else {(1, 2): 1}
    found = {(int(a), int(b)): weight for (a, b), weight in weights(clean(*flags)).items()}
    assert found == {**first_day, (2, 3): 5}


def test_a_stream_that_was_copied_keeps_to_its_log(clean, sink, tmp_path):
    shutil.copytree(sink, tmp_path / "copy")
    assert sorted(weights(clean("--edges", tmp_path / "copy")).values()) == [1, 5]


def test_a_copied_stream_without_partitions_is_not_left_out(clean, spark, sink, tmp_path):
    source = str(sink.parent / "source")
    stream = spark.readStream.schema(spark.read.parquet(source).schema).parquet(source).writeStream
    stream = stream.option("checkpointLocation", str(tmp_path / "state")).trigger(availableNow=True)
    stream.start(str(tmp_path / "in" / "a")).awaitTermination()
    shutil.copytree(tmp_path / "in" / "a", tmp_path / "in" / "b")
    assert weights(clean("--edges", tmp_path / "in" / "*")) == {(1, 2): 2, (2, 3): 10}


def test_a_glob_finds_a_hidden_folder_only_if_it_names_it(clean, write, tmp_path):
    for folder in ("daily", "_backfill", "_temporary"):
        write(f"in/{folder}/e.csv", "src,dst\n1,2\n")
    for folders, rows in (("*", 1), ("{_backfill,daily}", 2), ("_back*", 1)):
        assert clean("--edges", tmp_path / "in" / folders / "*.csv").counts.rows_read == rows


@pytest.mark.parametrize(
    ("ending", "content"), [("csv", "src,dst\n1,2\n"), ("parquet", [(1, 2, 1)])]
)
def test_a_file_that_is_being_copied_is_not_read(clean, write, tmp_path, ending, content):
    write(f"in/b.{ending}", content)
    half = write(f"in/a.{ending}._COPYING_", "src,dst\n3,4\n")
    for path in ("in", "in/*"):
        assert clean("--edges", tmp_path / path).counts.rows_read == 1
    with pytest.raises(InputError, match="is still being copied"):
        clean("--edges", half)


def test_text_that_is_named_as_unfinished_draws_a_warning(clean, write, run):
    assert clean("--edges", write("e.csv.filepart", "src,dst\n1,2\n")).counts.edges == 1
    assert "still being written" in run.warnings[0]
