"""Turning the arguments of a library call into a run's tables."""

import datetime
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from frw_spark.errors import InputError
from frw_spark.fraud.learned.stored import Models
from frw_spark.graph.attributes import AttributeTable
from frw_spark.graph.lists import NodeList
from frw_spark.measures.previous import Previous
from frw_spark.pipeline.learning import open_attributes
from frw_spark.pipeline.prepared.folder import Prepared
from frw_spark.pipeline.settling import open_labels, use_calendar
from frw_spark.pipeline.tables import Tables
from frw_spark.platform.connect import is_frame
from frw_spark.platform.driver import running_session
from frw_spark.runtime.run import Run
from frw_spark.settings.declared import MatchOptions
from frw_spark.settings.parse import Settings
from frw_spark.tables.earlier import Earlier
from frw_spark.tables.table import FrameTable


@dataclass(frozen=True)
class Call:
    """A call of a job's function, which `explain` may have to repeat."""

    settings: Settings
    edges: Any
    sinks: Any
    candidates: Any
    attributes: Any

    @property
    def spark(self) -> SparkSession:
        if isinstance(self.edges, str | os.PathLike):
            return active_session(f"the prepared graph {self.edges}")
        return edge_frame(self.edges).sparkSession

    def tables(
        self, run: Run, models_on: Callable[[datetime.date | None], Models | None]
    ) -> Tables:
        settings, is_folder = self.settings, isinstance(self.edges, str | os.PathLike)
        prepared = _prepared(run, os.fspath(self.edges), settings) if is_folder else None
        labels = settings.match if settings.job == "propagate" else None
        use_calendar(run, prepared.settings if prepared else settings)
        day = prepared.day if prepared else settings.graph.run_date
        models, match, candidates = models_on(day), settings.match, None
        if labels and is_frame(self.sinks):
            sinks = open_labels(run, FrameTable("labels", self.sinks), settings, day)
        else:
            name = "labels" if labels else "targets"
            sinks = _node_list(run, name, self.sinks, match.node_column, labels)
        if self.candidates is not None:
            names = match.node_names if is_frame(self.sinks) else match.node_column
            candidates = _node_list(run, "candidates", self.candidates, names)
        return Tables(
            [] if is_folder else [FrameTable("edges", edge_frame(self.edges))],
            sinks,
            candidates,
            prepared=prepared,
            attributes=_attributes(run, self.attributes, settings, models),
            models=models,
        )


def edge_frame(edges: Any) -> DataFrame:
    # A DataFrame would answer to `edges` too, if it had a column of that name.
    frame = edges if is_frame(edges) else getattr(edges, "edges", None)
    if not is_frame(frame):
        raise InputError(f"edges must be a DataFrame or a GraphFrame, not {type(edges).__name__}.")
    return frame


def _prepared(run: Run, path: str, settings: Settings) -> Prepared:
    if not path or (prepared := Prepared.at(run, path, settings)) is None:
        raise InputError(
            f"edges must be a DataFrame or a GraphFrame, or else the folder of a prepared graph, "
            f"and '{path}' holds none. Read a table with spark.read first."
        )
    return prepared


def active_session(to_read: str) -> SparkSession:
    if (spark := running_session()) is None:
        raise InputError(f"Start a Spark session, to read {to_read}.")
    return spark


def previous_of(rows: Any, settings: Settings) -> Previous:
    if not is_frame(rows):
        kind = type(rows).__name__
        raise InputError(f"previous must be a DataFrame, or None on a first night, not {kind}.")
    earlier = Earlier.of(FrameTable("previous", rows), settings.graph.run_date)
    return Previous.of(earlier, settings.job)


def _attributes(
    run: Run, rows: Any, settings: Settings, models: Models | None
) -> AttributeTable | None:
    if rows is None and not settings.match.attribute:
        return None
    if not is_frame(rows):
        raise InputError(f"attributes must be a DataFrame, not {type(rows).__name__}.")
    return open_attributes(run, FrameTable("attributes", rows), settings, models)


def _node_list(
    run: Run, name: str, nodes: Any, asked: Sequence[str], labels: MatchOptions | None = None
) -> NodeList:
    if is_frame(nodes):
        return NodeList.of(run, FrameTable(name, nodes), asked)
    for name_of_column in ("confidence", "label_time", "label_column"):
        if getattr(labels, name_of_column, None):
            raise InputError(f"{name_of_column} names a column, so labels must be a DataFrame.")
    if isinstance(nodes, dict):
        raise InputError(f"{name} must be a DataFrame or a list of ids, not a dict.")
    several = isinstance(nodes, Iterable) and not isinstance(nodes, str | bytes | bytearray)
    return NodeList.of_ids(run, name, list(nodes) if several else [nodes])
