"""Targets, candidates and labels: tables of nodes, matched to the graph."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from frw_spark.errors import InputError
from frw_spark.graph import ids
from frw_spark.graph.clean import Graph
from frw_spark.graph.faults import report_bad_rows
from frw_spark.graph.rows import as_number
from frw_spark.graph.spellings import Spelling
from frw_spark.runtime.run import Run, log
from frw_spark.runtime.transfer import schema_of, to_spark
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import MatchOptions
from frw_spark.tables.columns import described, node_columns
from frw_spark.tables.dates import day_of
from frw_spark.tables.table import FrameTable, Table

DEFAULT_LABEL = "fraud"
_READ_AS = {"confidence": "weight", "label_time": "time"}
"""The roles by which readers know a column of numbers, and one of dates."""


@dataclass(frozen=True)
class NodeList:
    """A table of nodes as read. Opening it early finds a missing column before any long work."""

    name: str
    table: Table
    columns: dict[str, str]
    rows: DataFrame
    """node, label, confidence, day, fault, and for reports input, place and given."""
    is_sound: bool = False
    """Whether it is known to have rows, and no bad one."""

    @classmethod
    def of(
        cls, run: Run, table: Table, labels: MatchOptions | None = None, order: str | None = None
    ) -> "NodeList":
        """A table of labels comes with their options, and the `order` of its dates."""
        name, labelled = table.heading.table, labels is not None
        asked = {role: getattr(labels, role, None) for role in _READ_AS}
        columns = node_columns(table.heading, labelled, run.warn, **asked)
        if len(table.heading.columns) > 1:
            log.info("%s: %s", name, described(columns))
        frames = table.parts({_READ_AS.get(role, role): own for role, own in columns.items()})
        parts = [_rows(frame, name, columns, labelled, order) for frame in frames]
        return cls(name, table, columns, ids.alike(parts, "node"))

    @classmethod
    def of_ids(cls, run: Run, name: str, nodes: list[Any]) -> "NodeList":
        """From ids that were typed, or passed to the library."""
        for node in nodes:
            if node is None or isinstance(node, bool | float):
                raise InputError(f"{node!r} in {name} is no id. Give integers, text or bytes.")
        texts = [ids.shown(n) if isinstance(n, bytes | bytearray) else str(n) for n in nodes]
        frame = to_spark(run.spark, {"node": texts}, schema_of(node="string"))
        return replace(cls.of(run, FrameTable(name, frame)), is_sound=bool(texts) and all(texts))

    def respelled(self, spelling: Spelling) -> "NodeList":
        """By the rules that the edges follow."""
        options, kind = spelling.options, self.rows.schema["node"].dataType
        may_drop = bool(options.null_id or options.drop_rounded_ids)
        if not (may_drop or options.normalise_ids):
            return self
        node = rest = F.col("node")
        if isinstance(kind, T.StringType):
            prefix, rest = spelling.parted(node)
            node = F.concat(prefix, spelling.mended(rest, kind))
        fault = F.coalesce(spelling.fault(rest, kind), F.col("fault"))
        rows = self.rows.withColumns({"node": node, "fault": fault})
        return replace(self, rows=rows, is_sound=self.is_sound and not may_drop)

    def in_type_of(self, graph: Graph) -> DataFrame:
        """The good rows: with `text`, and `node` in the graph's type or else null."""
        kind = self.rows.schema["node"].dataType
        return self.rows.where(F.col("fault").isNull()).select(
            ids.converted("node", kind, graph.id_type).alias("node"),
            ids.as_text(F.col("node"), kind).alias("text"),
            *("label", "confidence", "day"),
        )

    def check(self, run: Run, policy: str) -> int:
        """Report bad rows, and return how many there are."""
        if self.is_sound:
            return 0
        total, bad = self.rows.agg(F.count("*"), F.count("fault")).collect()[0]
        if bad:
            report_bad_rows(run, self.rows, total, policy)
        if total == bad:
            raise InputError(f"{self.name} is empty: it lists no node. Give at least one.")
        return bad


def _rows(
    frame: DataFrame, name: str, columns: dict[str, str], labelled: bool, order: str | None
) -> DataFrame:
    kind = ids.id_type(frame, "node", f"{name}: the column {columns['node']!r}")
    node, inexact = ids.stored_ids(frame, "node", kind)
    text = ids.as_text(F.col("node"), frame.schema["node"].dataType)
    label = label_text(frame) if "label" in columns else F.lit(DEFAULT_LABEL)
    fault = F.when(node.isNull() | (text == ""), "has a null or empty id").when(
        label.isNull() | (label == ""), "has no label"
    )
    confidence, day, unread = F.lit(1.0), F.lit(None).cast("date"), F.col("fault")
    if "confidence" in columns:
        confidence = _confidence(frame, f"{name}: the column {columns['confidence']!r}")
        fault = fault.when(confidence.isNull(), "has a confidence that is no number in (0, 1]")
        unread = F.regexp_replace(unread, "a weight", "a confidence")
    if "label_time" in columns:
        day = day_of(frame, "time", order, name)
        fault = fault.when(day.isNull(), "has a time that is missing or not a date")
    more = [F.col(own).cast("string") for role, own in _READ_AS.items() if role in columns]
    return frame.select(
        node.alias("node"),
        label.alias("label"),
        confidence.alias("confidence"),
        day.alias("day"),
        F.coalesce(unread, inexact, fault).alias("fault"),
        F.lit(name).alias("input"),
        "place",
        F.array(text, *[label] * labelled, *more).alias("given"),
    )


def _confidence(frame: DataFrame, described: str) -> Column:
    if (number := as_number(frame, "weight")) is None:
        kind = frame.schema["weight"].dataType.simpleString()
        raise InputError(f"{described} has the type {kind}. Give confidences as numbers in (0, 1].")
    return F.when((number > 0) & (number <= 1), number)


def label_text(frame: DataFrame) -> Column:
    """Labels that differ in case or outer spaces are one, and so are 1 and 1.0."""
    text = F.lower(F.regexp_replace(F.col("label").cast("string"), r"(?U)^\s+|\s+$", ""))
    text = F.regexp_replace(text, r"^(-?\d+)\.0+$", "$1")
    if isinstance(frame.schema["label"].dataType, T.FloatType | T.DoubleType):
        return F.when(~F.isnan("label"), text)
    return text


def with_presence(nodes: DataFrame, graph: Graph) -> DataFrame:
    """Add `present`: whether the node has an edge."""
    known = graph.degrees.select("node", F.lit(True).alias("present"))
    return nodes.join(known, "node", "left").fillna(False, ["present"])


@dataclass(frozen=True)
class Targets:
    """The targets that the graph has, in order, and those that it lacks."""

    found: list[Any]
    missing: list[str]


def match_targets(run: Run, listed: NodeList, graph: Graph, options: MatchOptions) -> Targets:
    """Bring the targets to the driver, which deals them out to the engines."""
    with run.stage("find the targets"):
        rows = listed.in_type_of(graph).collect()
        wanted = {hashable(row.node) for row in rows} - {None}
        numbered = dict(enumerate(wanted))
        found = {numbered[index] for (index,) in ids.look_up(numbered, graph.degrees)}
        missing = sorted({row.text for row in rows if hashable(row.node) not in found})
        if missing:
            message = _missing_targets(listed.name, missing, len(found), graph)
            if options.missing_targets == "fail" or not found:
                way_out = (
                    for_caller("Check the id, or pass --missing-targets skip.")
                    if found
                    else "Check the id."
                )
                raise InputError(f"{message} {way_out}")
            run.warn(f"{message} Skipped.")
    return Targets(sorted(found), missing)


def hashable(node: Any) -> Any:
    """A collected id. Spark 3.5 gives bytes as a bytearray."""
    return bytes(node) if isinstance(node, bytearray) else node


def _missing_targets(name: str, missing: list[str], found: int, graph: Graph) -> str:
    first = missing[0]
    text = ids.as_text(F.col("node"), graph.id_type)
    distance = F.levenshtein(F.lower(text), F.lit(first.lower()))
    close = distance <= max(1, min(3, len(first) // 3))
    if len(first) >= 4:
        close |= F.contains(F.lower(text), F.lit(first.lower()))
    nearest = graph.degrees.where(close).orderBy(distance, F.desc("degree"), "node").select(text)
    hints = " or ".join(f"'{ids.shown(row[0])}'" for row in nearest.take(3))
    hint = f" Did you mean {hints}?" if hints else ""
    if len(missing) == 1:
        return f"The target '{ids.shown(first)}' is not in the graph: it has no edge.{hint}"
    total = len(missing) + found
    return (
        f"{name}: {len(missing):,} of {total:,} targets are not in the graph, "
        f"such as '{ids.shown(first)}'.{hint}"
    )


def match_candidates(run: Run, listed: NodeList, graph: Graph) -> DataFrame:
    """The listed nodes that have an edge, each once."""
    with run.stage("find the candidates"):
        wanted = listed.in_type_of(graph).select("node")
        candidates = run.cache(graph.degrees.select("node").join(wanted, "node", "left_semi"))
        if candidates.isEmpty():
            raise InputError(
                f"{listed.name}: no candidate is in the graph. Check ids and prefixes."
            )
    return candidates
