"""Folders and files as databases, unloads and change feeds write them."""

import json
import re

import pyarrow as pa
import pytest

from frw_spark.errors import InputError
from frw_spark.settings.declared import Dialect
from frw_spark.tables.read.inputs import open_table
from tests.graph.test_inputs import weights


def content(format, rows):
    """Rows of src, dst and amount, as `write` takes them."""
    objects = [{"src": src, "dst": dst, "amount": amount} for src, dst, amount in rows]
    if format == "parquet":
        return pa.Table.from_pylist(objects)
    if format == "json":
        return "".join(map(json.dumps, objects))
    return "src,dst,amount\n" + "".join(f"{src},{dst},{amount}\n" for src, dst, amount in rows)


FORMATS = ("parquet", "json", "csv")


@pytest.mark.parametrize("format", FORMATS)
def test_side_files_are_skipped_and_named(clean, write, run, tmp_path, format):
    write(f"e/dt=1/0000_part_00.{format}", content(format, [("a", "b", 2.0)]))
    write(f"e/dt=2/cargo_manifest.{format}", content(format, [("b", "c", 1.0)]))
    write(f"e/dt=2/license.{format}", content(format, [("b", "c", 2.0)]))
    side = {
        "manifest"
        if format == "parquet"
        else "README.md": '{"entries": [{"url": "s3://b/k/0000_part_00.parquet"}]}',
        "dt=2/q-manifest.csv": f"s3://b/license.{format}\n",
        "dt=2/q.csv.metadata": b"\0\1",
        "_old.csv": "x,y,1\n",
    }
    for name, text in {**side, "_SUCCESS": "{}"}.items():
        write(f"e/{name}", text)
    graph = clean("--edges", tmp_path / "e", "--where", "dt < 3", "--weight", "amount")
    assert (weights(graph), run.warnings) == ({("a", "b"): 2, ("b", "c"): 3}, [])
    assert {*re.findall("'(.*?)'", " ".join(run.notes))} == {*side}


def test_a_damaged_part_is_no_side_file(clean, write, tmp_path):
    write("e/0000_part_00", content("parquet", [("a", "b", 2.0)]))
    write("e/0001_part_00", b"half a file")
    write("e/manifest", "{}")
    with pytest.raises(InputError, match="0001_part_00"):
        clean("--edges", tmp_path / "e")


@pytest.mark.parametrize("format", FORMATS)
def test_a_date_in_three_folders(clean, write, tmp_path, format):
    write(f"e/year=2026/month=02/day=28/p.{format}", content(format, [("a", "b", 4.0)]))
    write(f"e/year=2026/month=3/day=1/p.{format}", content(format, [("b", "c", 3.0)]))
    write(f"e/year=2025/month=03/day=01/p.{format}", b"PAR1 and never opened")
    window = ["--time", "day", "--run-date", "2026-03-01", "--window-days", 2]
    graph = clean("--edges", tmp_path / "e", *window, "--half-life-days", 1)
    assert weights(graph) == {("a", "b"): 2, ("b", "c"): 3}


@pytest.mark.parametrize("format", FORMATS)
def test_the_glob_that_is_suggested_for_subfolders_works(clean, write, tmp_path, format):
    folders = ("2026/03/01", "2026/04", ".", "2025/region=eu", "2027/region=eu")
    for folder in folders:
        write(f"e[1]/{folder}/p.{format}", content(format, [("a", "b", 1.0)]))
    with pytest.raises(InputError, match="not a partition") as refusal:
        clean("--edges", tmp_path / "e[1]")
    glob = re.search("glob '(.*)'", str(refusal.value))[1]
    assert weights(clean("--edges", glob)) == {("a", "b"): len(folders)}
    assert clean("--edges", glob[:-1] + "202{5,7}").counts.rows_read == 2


def test_that_glob_still_refuses_the_files_of_a_delta_table(clean, write, tmp_path):
    write("lake/bronze/pay/p.parquet", content("parquet", [("a", "b", 1.0)]))
    write("lake/bronze/pay/_delta_log/0.json", "{}")
    with pytest.raises(InputError, match="whose files are not its rows"):
        clean("--edges", tmp_path / "lake" / "*")


@pytest.mark.parametrize("format", ["parquet", "mixed parquet", "json"])
def test_fields_inside_a_struct(clean, write, run, tmp_path, format):
    def change(op, amount):
        after = {"src": "a", "dst": "b", "amount": amount, "on.day": 20513} if amount else None
        return {"payload": {"op": op, "after": after}}

    first = [change("c", 2.0), change("d", None), change("u", 7.0)]
    second = [change("r", 3 if format == "mixed parquet" else 3.0)]
    for name, rows in (("a", first), ("b", second)):
        text = "".join(map(json.dumps, rows))
        write(f"e/{name}", text if format == "json" else pa.Table.from_pylist(rows))
    with pytest.raises(InputError, match=r"the fields .*'payload\.after\.src'"):
        clean("--edges", tmp_path / "e")
    flags = ["--edges", tmp_path / "e", "--src", "payload.after.src", "--dst", "payload.after.dst"]
    flags += ["--time", "payload.after.on.day", "--run-date", "2026-03-01", "--window-days", 1]
    graph = clean(*flags, "--where", "payload.after is not null and payload.after.amount < 5")
    assert (weights(graph), graph.counts.filtered_rows) == ({("a", "b"): 5}, 2)
    assert run.warnings == []


def test_json_lists_without_objects(clean, write, run):
    def ids(text, asked=()):
        table = open_table(run, str(write("l.json", text)), Dialect(), True, asked=asked)
        return [row.node for row in table.select({"node": table.heading.columns[0]}).collect()]

    assert ids('\ufeff[\n "a,b", "#c", 9007199254740993, 1.10, null\n]') == [
        *("a,b", "#c", "9007199254740993", "1.10", None)
    ]
    assert ids('{"allow": ["a"], "deny": ["b"]}', ("deny",)) == ["b"]
    assert ids('{"id": "a", "tags": ["b"]}') == ["a"]
    for text, message in {
        '{"allow": ["a"], "deny": ["b"]}': "several lists",
        '{"fraud": [], "cleared": ["b"]}': "several lists",
        '{"columns": ["id"], "data": [["a"]]}': "names its columns apart",
        '{"node": ["a"], "label": ["cleared"]}': "names its columns apart",
        '["a", "b", "c': "is damaged",
        '["a", {"id": "b"}]': "mixes values",
    }.items():
        with pytest.raises(InputError, match=message):
            ids(text)
    for header in ("", '["from", "to", "value"], '):
        graph = clean("--edges", write("e.json", f'[{header}["a", "b", 2.5], ["b", "c", 1]]'))
        assert weights(graph) == {("a", "b"): 2.5, ("b", "c"): 1}


def test_values_under_the_names_of_their_types(clean, write, run):
    at = {"$date": {"$numberLong": "1772323200000"}}
    row = {
        "from": {"$oid": "a"},
        "to": {"$oid": "b"},
        "amount": {"$numberDecimal": "2.5"},
        "at": at,
    }
    mongo = write("m.json", json.dumps(row | {"by": {"id": 1, "name": "x"}, "seen": at}))
    graph = clean("--edges", mongo, "--time", "at", "--run-date", "2026-03-01", "--window-days", 1)
    assert weights(graph) == {("a", "b"): 2.5}
    with pytest.raises(InputError, match=r"'by' holds no single value.* 'by\.id', 'by\.name'"):
        clean("--edges", mongo, "--src", "by", "--count-rows")
    item = {"src": {"S": "a"}, "dst": {"S": "b"}, "amount": {"N": "2.5"}}
    dynamo = write("d.json", json.dumps({"Item": item, "items": [{"sku": 1}]}) * 2)
    assert weights(clean("--edges", dynamo, "--src", "Item.src.S")) == {("a", "b"): 5}
    assert run.warnings == []


def test_pages_of_an_api_and_an_object_whose_keys_are_ids(clean, write, tmp_path):
    for page in "12":
        rows = [{"from_address": "a", "to_address": page, "value": "3"}]
        write(f"e/{page}.json", json.dumps({"status": "1", "result": rows}))
    assert weights(clean("--edges", tmp_path / "e")) == {("1", "a"): 3, ("2", "a"): 3}
    with pytest.raises(InputError, match="one JSON object, and so one row"):
        clean("--edges", write("p.json", '{"src": {"0": "a"}, "dst": {"0": "b"}}'))


def test_a_folder_of_several_formats_gets_a_glob_for_each(clean, write, run, tmp_path):
    write("dump/@.json", '{"dumper": "mysqlsh"}')
    write("dump/pay@edges@@0.tsv", "a\tb\t2\n")
    with pytest.raises(InputError, match="no column for src"):
        clean("--edges", tmp_path / "dump")
    glob = re.search(r"or '(.*)'", run.notes.pop())[1]
    assert (weights(clean("--edges", glob)), run.notes) == ({("a", "b"): 2}, [])
