"""The library's signatures say what the settings declare."""

import inspect
from typing import get_args, get_type_hints

import pytest

import frw_spark
from frw_spark.settings.declared import WALK_NAMES, WalkName, options_of
from scripts import keywords

TABLES = ("candidates", "previous", "attributes", "model")


def test_the_written_keywords_are_up_to_date():
    assert keywords.FILE.read_text() == keywords.text(), "run scripts/write-keywords"


def test_every_public_function_that_runs_a_job_is_covered():
    functions = {name for name in frw_spark.__all__ if name.islower()}
    assert functions == {*keywords.FUNCTIONS, "explain", "record_of"}


@pytest.mark.parametrize("name", keywords.FUNCTIONS)
def test_a_signature_has_each_setting_once_with_its_type_and_default(name):
    _, _, *own, rest = inspect.signature(getattr(frw_spark, name)).parameters.values()
    named = {each.name: each for each in own if each.name not in (*TABLES, "replace")}
    (typed_dict,) = get_args(rest.annotation)
    declared = options_of(name, files=False)
    assert sorted([*named, *get_type_hints(typed_dict)]) == sorted(declared)
    for key, each in named.items():
        assert each.annotation == (WalkName if key == "walk" else declared[key].type)
        assert each.default == declared[key].default or each.kind is each.POSITIONAL_OR_KEYWORD
    assert get_args(named["walk"].annotation) == WALK_NAMES


@pytest.mark.parametrize("name", [name for name in keywords.FUNCTIONS if name != "prepare"])
def test_a_function_hands_on_every_argument(name, monkeypatch):
    function = getattr(frw_spark, name)
    monkeypatch.setattr("frw_spark.library._run", lambda *arguments: arguments)
    *names, _ = inspect.signature(function).parameters
    job, *handed = function(**{key: key for key in names}, rarer="rarer")
    assert job == name
    assert handed == [
        *names[:2],
        "candidates",
        {key: key for key in (*names[2:], "rarer") if key not in TABLES},
        *(key for key in ("previous", "attributes", "model") if key in names),
    ]
