"""The settings of an earlier run, from its manifest, as far as `explain` needs them again."""

import datetime
import glob
import os
import re
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

from frw_spark.errors import InputError
from frw_spark.settings import declared, sql
from frw_spark.settings.declared import EXPLAINED_JOBS, Dialect, Source
from frw_spark.settings.parse import Settings
from frw_spark.tables.manifest import Manifest

Options = TypeVar("Options")


def restored_settings(facts: Manifest, where: str, asked: Settings) -> Settings:
    """The engine and the run are as `asked`. A setting that the run lacked has its default."""
    job, stored = facts.job, facts.settings
    if job not in EXPLAINED_JOBS:
        raise InputError(f"{where} is a result of {job}. Give one of rank or propagate.")
    sources = [*map(restored_source, stored["sources"])]
    given = {"run_date"} if stored.get("run_date") else set()
    if prepared := facts.prepared:
        first = sources[0]
        sources = [Source(prepared["path"], date_order=first.date_order, dialect=first.dialect)]
        given |= {name for name in ("time_zone", "normalise_ids") if stored.get(name)}
        given |= {name for name in ("encoding", "decimal") if getattr(first.dialect, name)}
    lists = restored(declared.ListPaths, stored)
    paths = {n: _found(getattr(lists, n), facts) for n in ("labels", "candidates", "attributes")}
    match = restored(declared.MatchOptions, stored)
    if lists.targets:
        # They are not opened again, so a position in them must not apply to the candidates.
        match = replace(match, node_column=match.node_names)
    return Settings(
        job,
        tuple(replace(each, edges=_found(each.edges, facts)) for each in sources),
        restored(declared.MEASURE_OPTIONS[job], stored),
        replace(lists, target=(), targets=None, previous=None, model=None, **paths),
        restored(declared.GraphOptions, stored),
        match,
        restored(declared.SolveOptions, stored),
        asked.engine,
        asked.run,
        frozenset(given),
    )


def restored(owner: type[Options], stored: Mapping[str, Any]) -> Options:
    """A class of settings, from its values as JSON has them."""
    values = {f.name: stored[f.name] for f in fields(owner) if f.name in stored}  # type: ignore[arg-type]
    if values.get("run_date"):
        values["run_date"] = datetime.date.fromisoformat(values["run_date"])
    if values.get("horizon"):
        values["horizon"] = float(values["horizon"])
    return owner(**{k: tuple(v) if isinstance(v, list) else v for k, v in values.items()})


def restored_source(stored: Mapping[str, Any]) -> Source:
    return replace(restored(Source, stored), dialect=restored(Dialect, stored["dialect"]))


def _found(path: str | None, facts: Manifest) -> Any:
    """A relative path to local files starts from the run's directory, if they are still there."""
    files: list[str] = next((each["files"] for each in facts.inputs if each["path"] == path), [])
    is_local = all(name.startswith(("file:", "/")) for name in files)
    if not path or not facts.directory or not is_local:
        return path
    if not path.startswith(sql.QUERY):
        return _from(facts.directory, path)
    try:
        query = sql.query(path.removeprefix(sql.QUERY))
    except sql.SqlError:
        return path
    changes = {span: sql.literal(_from(facts.directory, own)) for span, own in query.paths.items()}
    return sql.QUERY + query.edited(changes) if changes else path


def _from(directory: str, path: str) -> str:
    whole = os.path.join(directory, path)
    is_there = not re.match(r"[a-z][a-z0-9+]*:", path) and (
        os.path.exists(whole) or glob.glob(whole)
    )
    return whole if is_there else path
