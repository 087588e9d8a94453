"""Rules about the source that the import order cannot express."""

import ast
import re

import pytest

from frw_spark.settings.caller import flag
from frw_spark.settings.declared import MEASURE_OPTIONS, options_of
from tests.conftest import ROOT

PACKAGE = ROOT / "frw_spark"
PAST_THE_DATAFRAME_API = {
    *("sparkContext", "SparkContext", "_sc", "rdd", "py4j", "java_exception", "_gateway"),
    *("jvm", "jvm_of", "_jvm", "_jsc", "_jdf", "_jc", "_jsparkSession", "filesystem"),
    "is_connect",
}
FLAGS = {flag(name) for job in MEASURE_OPTIONS for name in options_of(job)}
NAME_FLAGS_AS_THEY_ARE = {
    "settings/declared.py": "its help is for the command line",
    "cli/demo.py": "it prints the commands that it runs",
    "fraud/backtest/methods.py": "a backtest's rows hold flags",
    "tables/read/text/rows.py": "graph/bad_rows.py spells the faults that tasks find",
}


def platform_words(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            yield node.attr
        elif isinstance(node, ast.Import):
            yield from (each.name.partition(".")[0] for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module.partition(".")[0], *(each.name for each in node.names))


def untranslated_flags(node):
    """Flags in strings, but for docstrings and those that go through `for_caller`."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield from FLAGS & set(re.findall(r"--[a-z-]+", node.value))
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    is_translated = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "for_caller"
    if not (is_docstring or is_translated):
        for child in ast.iter_child_nodes(node):
            yield from untranslated_flags(child)


def sources():
    return {str(path.relative_to(PACKAGE)): path.read_text() for path in PACKAGE.rglob("*.py")}


def test_only_the_platform_package_reaches_the_jvm():
    reaching = {
        name: words
        for name, source in sources().items()
        if (words := PAST_THE_DATAFRAME_API & set(platform_words(source)))
    }
    assert "platform/files.py" in reaching
    assert {
        name: words for name, words in reaching.items() if not name.startswith("platform/")
    } == {}


def test_every_message_that_names_a_flag_is_translated_for_its_caller():
    naming = {
        name for name, source in sources().items() if any(untranslated_flags(ast.parse(source)))
    }
    assert naming == NAME_FLAGS_AS_THEY_ARE.keys()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_the_files_that_the_manual_names_exist(page):
    for name in re.findall(r"`([a-z_/]+\.py)`", page.read_text()):
        assert (PACKAGE / name).exists() or (ROOT / name).exists(), name
