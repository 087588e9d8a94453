"""What the page says of each target or label."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from frw_spark.graph.ids import shown
from frw_spark.report import plots
from frw_spark.report.drawings import Drawing, draw_case, draw_paths
from frw_spark.report.plateaus import leading_jumps, plateaus
from frw_spark.report.stored import StoredResult

VALUES = {
    "rank": ("hitting_time", "proximity", "variance", "reverse_time", "error_bound"),
    "propagate": ("score", "hitting_time"),
}
DRAWN_PATHS = 12

Row = dict[str, Any]


@dataclass(frozen=True)
class Plot:
    title: str
    svg: str
    caption: str


@dataclass(frozen=True)
class Section:
    name: str
    columns: list[str]
    rows: list[Row]
    notes: list[str]
    cases: dict[int, Drawing]
    drawing: Drawing | None
    """The first rows' paths, if there are no cases."""
    plots: list[Plot]


def sections(stored: StoredResult) -> Iterator[Section]:
    facts = stored.manifest
    group = "target" if facts["job"] == "rank" else "label"
    profiles = {profile["name"]: profile for profile in facts["profiles"]}
    for rows in stored.top_rows(group):
        key, name = rows[0][group], shown(rows[0][group])
        cases = {c["case"]: draw_case(c) for c in facts.get("cases") or () if c["label"] == key}
        first = [] if cases else rows[:DRAWN_PATHS]
        paths = {row["rank"]: [*map(shown, row["path"])] for row in first if row.get("path")}
        times = _nearest_times(facts, key, rows)
        profile = profiles.get(name)
        jumps = leading_jumps(times, profile["reached"] if profile else len(times))
        apart = [
            f"The {count} nearest stand apart: after them the hitting time jumps {by:,.0f}-fold."
            for count, by in jumps.items()
        ]
        curves = []
        if jumps:
            svg = plots.nearest_times(times, [*jumps])
            curves.append(Plot(f"The nodes nearest to {name}", svg, " ".join(apart)))
        if profile:
            curves.append(_profile_plot(profile, bool(jumps or not times)))
        yield Section(
            name,
            [column for column in VALUES[facts["job"]] if column in rows[0]],
            rows,
            [*_note_on_changes(facts, rows), *apart, *_note_on_model(facts, key)],
            cases,
            draw_paths(paths) if paths else None,
            curves,
        )


def _nearest_times(facts: Mapping[str, Any], key: Any, rows: Sequence[Row]) -> list[float]:
    """The shortest times, if known. Rows that skip nearer nodes would show false jumps."""
    if facts.get("nearest_times") is not None:
        return facts["nearest_times"].get(key, [])
    is_by_time = rows[0].get("probability") is None and not facts["settings"].get("candidates")
    return [row["hitting_time"] for row in rows] if is_by_time else []


def change(row: Row) -> str:
    """How a row's rank has changed since the previous result."""
    if (before := row["previous_rank"]) is None:
        return "new"
    return "rose" if before > row["rank"] else "fell" if before < row["rank"] else "same"


def _note_on_changes(facts: Mapping[str, Any], rows: Sequence[Row]) -> Iterator[str]:
    if facts.get("previous"):
        counts = Counter(map(change, rows))
        yield f"{counts['new']:,} new and {counts['rose']:,} risen since the previous result."
    elif facts["settings"].get("previous"):
        yield "There was no earlier result to compare with."


def _note_on_model(facts: Mapping[str, Any], label: Any) -> Iterator[str]:
    training = (facts.get("learned") or {}).get(label)
    if training and "summary" in training:
        yield from filter(None, [training["summary"]])
    elif training and training["roc_auc"] is not None:
        # The results of earlier releases have the figure, and no sentence about it.
        yield (
            f"The score was learned from {training['positives']:,} seeds and "
            f"{training['negatives']:,} other nodes, with a ROC AUC of {training['roc_auc']:.2f} "
            "out of fold. That figure has hindsight."
        )


def _profile_plot(profile: Mapping[str, Any], may_have_jumps: bool) -> Plot:
    caption = f"All {profile['reached']:,} nodes that reach it, nearest first."
    if (count := len(plateaus(profile["times"]))) > 1:
        caption += f" Its {count} plateaus, numbered, are communities as seen from here."
    elif not may_have_jumps:
        caption += " No jump parts them into communities."
    svg = plots.hitting_times(profile["times"], profile["reached"])
    return Plot(f"Sorted hitting times to {profile['name']}", svg, caption)
