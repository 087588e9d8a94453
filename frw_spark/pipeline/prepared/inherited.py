"""A job on a prepared graph takes over the settings that made it, and may not contradict them."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

from frw_spark.errors import InputError
from frw_spark.pipeline.prepared.description import Description
from frw_spark.settings.caller import flag, for_caller
from frw_spark.settings.declared import WALKING_JOBS
from frw_spark.settings.parse import Settings

ALSO_FOR_LISTS = ("encoding", "decimal", "date_order")
"""A job may give these for its lists of nodes, if the graph was prepared without them."""
_NO_RULE = {"normalise_ids": ("none",)}


def inherited(settings: Settings, made: Description, path: str) -> Settings:
    """The settings that the same job on the graph's rows would have."""
    if faults := [*dict.fromkeys(_contradictions(settings, made))]:
        raise InputError(
            f"{path} was prepared {'; '.join(faults)}. "
            "Give the job the same settings, prepare the graph again, or give the job the rows."
        )
    (own,), given = settings.sources, settings.given
    sources = [
        replace(
            each,
            date_order=own.date_order or each.date_order,
            dialect=replace(each.dialect, **_given(own.dialect, given)),
        )
        for each in made.sources
    ]
    kept = {"run_date": settings.graph.run_date, **_given(settings.graph, given)}
    return replace(settings, sources=tuple(sources), graph=replace(made.options, **kept))


def _given(options: Any, names: frozenset[str]) -> dict[str, Any]:
    return {f.name: getattr(options, f.name) for f in fields(options) if f.name in names}


def _contradictions(settings: Settings, made: Description) -> Iterator[str]:
    (own,), given = settings.sources, settings.given - {"edges"}
    is_timed = any(each.time for each in made.sources)
    if not is_timed:
        given -= {"run_date"}
    elif settings.job == "prepare" and "run_date" not in given:
        yield for_caller(f"with --run-date {made.options.run_date}")
    if not made.counts.bad_rows:
        given -= {"bad_rows"}
    if settings.job in WALKING_JOBS and settings.solve.walk != made.walk:
        yield _said("walk", made.walk, settings.solve.walk)
    pairs: list[tuple[Any, Any]] = [(settings.graph, made.options)]
    for source, columns in zip(made.sources, made.origin.columns, strict=False):
        # A flag may say what was found without it.
        same: dict[str, Any] = {
            role: name for role, name in columns.items() if getattr(own, role, None) == name
        }
        same |= {"count_rows": own.count_rows} if "weight" not in columns else {}
        pairs += [(own, replace(source, **same)), (own.dialect, source.dialect)]
    for asked, fixed in pairs:
        for name, value in _given(asked, given).items():
            was = getattr(fixed, name)
            is_same = (
                {*was, *_NO_RULE.get(name, ())} == {*value, *_NO_RULE.get(name, ())}
                if isinstance(value, tuple)
                else was == value
            )
            if not is_same and not (was is None and name in ALSO_FOR_LISTS):
                yield _said(name, was, value)
    if settings.match.label_time and is_timed:
        yield for_caller("for one day, and --label-time needs the edges of each day")


def _said(name: str, was: Any, value: Any) -> str:
    setting = for_caller(flag(name))
    if was is True:
        return f"with {setting}"
    if was is False or was in (None, "", ()):
        return f"without {setting}"
    return f"with {setting} {_shown(was)}, not {_shown(value)}"


def _shown(value: Any) -> str:
    return ", ".join(value) if isinstance(value, tuple) else str(value)
