"""A message names a setting as its caller would write it."""

import pytest

import frw_spark
from frw_spark.settings.caller import Caller, for_caller, speaking_to

BAD = [("--top-k", "b", 1.0), ("--top-k", "c", -1.0)]


@pytest.mark.parametrize(
    ("message", "python", "job_file"),
    [
        ("pass --bad-rows drop.", 'pass bad_rows="drop".', 'pass bad_rows = "drop".'),
        (
            "--weight COLUMN or --count-rows to",
            "weight or count_rows=True to",
            "weight or count_rows = true to",
        ),
        ("--max-rows or --top-k, or", "max_rows or top_k, or", "max_rows or top_k, or"),
        ("--list-header no", 'list_header="no"', 'list_header = "no"'),
        (
            "--comment '#' or --comment none",
            'comment="#" or comment="none"',
            'comment = "#" or comment = "none"',
        ),
        ("add --packages x", "add --packages x", "add --packages x"),
    ],
)
def test_the_three_languages(message, python, job_file):
    assert for_caller(message) == message
    with speaking_to(Caller("Python")):
        assert for_caller(message) == python
    with speaking_to(Caller("job file")):
        assert for_caller(message) == job_file


def test_a_flag_beside_a_job_file_stays_a_flag():
    with speaking_to(Caller("job file", frozenset({"order"}))):
        assert for_caller("--order needs --solver series") == '--order needs solver = "series"'


def test_one_fault_for_each_caller_and_its_ids_stay_as_they_are(frw, write, frame):
    flags = ["rank", "--edges", write("e.parquet", BAD), "--target", "b"]
    fault = "such as (--top-k, c, -1.0).\nFix them, or pass "
    assert f"{fault}--bad-rows drop." in frw(*flags).err
    assert f'{fault}bad_rows = "drop".' in frw(*flags, "--config", write("j.toml", "")).err
    with pytest.raises(frw_spark.InputError) as raised:
        frw_spark.rank(frame(BAD), "b")
    assert f'{fault}bad_rows="drop".' in str(raised.value)
    with pytest.raises(frw_spark.InputError, match=r"^top_k must be a whole number"):
        frw_spark.rank(frame(BAD), "b", top_k=-1)
