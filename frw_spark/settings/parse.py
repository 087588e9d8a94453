"""Turn flags, a job file or keywords into `Settings`, and report all their faults at once."""

import dataclasses
import difflib
from collections.abc import Iterator, Mapping
from typing import Any

from frw_spark.errors import InputError
from frw_spark.settings.declared import (
    GRAPH_JOBS,
    JOB_DEFAULTS,
    LABEL_JOBS,
    TARGET_JOBS,
    WRITING_JOBS,
    Dialect,
    Settings,
    Source,
)
from frw_spark.settings.values import ExpectedError

Options = dict[str, dataclasses.Field[Any]]


def options_of(job: str, *owners: type, files: bool = True) -> Options:
    """The settings that a job takes, by name."""
    return {
        option.name: option
        for owner in owners or (Source, Dialect, Settings)
        for option in dataclasses.fields(owner)
        if job in option.metadata.get("jobs", ()) and (files or not option.metadata["files"])
    }


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def make_settings(
    job: str, given: Mapping[str, Any], files: bool = False, faults: tuple[str, ...] = ()
) -> Settings:
    """Validate what was given. With `files`, it must also say where to read and write."""
    problems = list(faults)
    given = dict(given)
    tables = given.pop("sources", [{}]) if files else [{}]
    if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
        problems.append("sources must be one or more [[sources]] tables")
        tables = [{}]

    values = _validated(given, options_of(job, files=files), "", problems)
    sources = []
    for number, table in enumerate(tables, 1):
        place = f"source {number}: " if table else ""
        own = _validated(table, options_of(job, Source, Dialect), place, problems)
        if {"weight", "count_rows"} & own.keys():
            own = {"weight": None, "count_rows": False, **own}
        own = {**values, **own}
        source = Source(**_part(own, Source), dialect=Dialect(**_part(own, Dialect)))
        dated = given.get("run_date") is not None
        problems += [place + problem for problem in _source_conflicts(source, dated)]
        if files and job in GRAPH_JOBS and "edges" not in {**given, **table}:
            problems.append(f"{place}--edges is required")
        sources.append(source)

    chosen = {**JOB_DEFAULTS.get(job, {}), **_part(values, Settings)}
    settings = Settings(job, tuple(sources), **chosen)
    problems += _conflicts(settings)
    if files:
        problems += _missing(job, given)
    if len(problems) > 1:
        raise InputError("\n  ".join([f"{len(problems)} settings need fixing:", *problems]))
    if problems:
        raise InputError(problems[0])
    return settings


def _part(values: Mapping[str, Any], owner: type) -> dict[str, Any]:
    return {f.name: values[f.name] for f in dataclasses.fields(owner) if f.name in values}


def _validated(
    given: Mapping[str, Any], options: Options, place: str, problems: list[str]
) -> dict[str, Any]:
    values = {}
    for name, value in given.items():
        if name not in options:
            problems.append(place + unknown(name, options))
        elif value is not None:
            try:
                values[name] = options[name].metadata["validate"](value)
            except ExpectedError as expected:
                problems.append(f"{place}{flag(name)} must be {expected}, not {value!r}")
    return values


def unknown(name: str, options: Options) -> str:
    close = difflib.get_close_matches(name.lstrip("-").replace("-", "_"), options, 1)
    spell = flag if name.startswith("-") else str
    hint = f"; did you mean {spell(close[0])}?" if close else ""
    return f"{name} is not a setting of this job{hint}"


def _source_conflicts(source: Source, dated: bool) -> Iterator[str]:
    if source.weight and source.count_rows:
        yield "give --weight or --count-rows, not both"
    for name in ("window_days", "half_life_days", "date_partition"):
        if getattr(source, name) and not source.time:
            yield f"{flag(name)} needs --time, the column that dates a row"
    if source.time and not dated:
        yield "--time needs --run-date, the day that ages count from"


def _conflicts(settings: Settings) -> Iterator[str]:
    for name in ("order", "rank_change"):
        if getattr(settings, name) is not None and settings.solver != "series":
            yield f"{flag(name)} needs --solver series"
    if settings.order is not None and settings.rank_change is not None:
        yield "give --order or --rank-change, not both"
    if settings.order is not None and settings.max_iterations is not None:
        yield "give --order or --max-iterations, not both"
    methods = [*settings.method, *(name for name, _ in settings.embeddings)]
    if not methods or len(set(methods)) < len(methods):
        yield "--method and --embeddings must give at least one method, and no name twice"
    if settings.reference is not None and settings.reference not in methods:
        yield f"--reference must be one of the methods compared: {', '.join(methods)}"


def _missing(job: str, given: Mapping[str, Any]) -> Iterator[str]:
    if job in TARGET_JOBS and (given.get("target", []) != []) == ("targets" in given):
        yield "give either --target ID or --targets PATH"
    if job == "report" and "result" not in given:
        yield "give the folder of a result: frw report RESULT"
    if job in LABEL_JOBS and "labels" not in given:
        yield "--labels is required"
    if job in WRITING_JOBS and "output" not in given:
        yield "--output is required"
