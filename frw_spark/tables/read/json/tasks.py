"""The two passes that tasks make over JSON files: one finds the columns, and one reads the rows.

Both get batches of `content`, `file`, `is_whole` and then the partition columns. The content is
a line or a whole file. `file` is null in all but the first split of a file.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, repeat
from typing import Any

import pyarrow as pa

from frw_spark.tables.read.json.records import Fault, Record, Wrappers, needs_whole_file, values
from frw_spark.tables.table import FieldPath

SAMPLE_ROWS = 100
MOST_FIELDS, MOST_DEPTH = 2000, 8
"""The limits for fields inside objects, since an object may have other keys in every row."""
_KINDS = {str: "text", bool: "text", list: "list", tuple: "object"}


@dataclass
class Scan:
    """What one task has found out about the columns."""

    objects: int = 0
    """How many objects stand alone or in a top-level list. Each is a row or a wrapper."""
    kinds: dict[str, list[str]] = field(default_factory=dict)
    """For each key, which of text, list and object its values are."""
    fields: dict[str, Sequence[str]] = field(default_factory=dict)
    """The path of each of those keys that lies inside an object, such as `after.src`."""
    sample: list[dict[str, str]] = field(default_factory=list)
    """The texts of the first rows."""
    whole_files: list[str] = field(default_factory=list)
    """Files that cannot be read line by line."""
    damaged: dict[str, int] = field(default_factory=dict)
    """Whole files that are not JSON to the end, with the line where they stop."""


def scan(wrappers: Wrappers, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Scan the texts for their columns, and yield one cell that holds a `Scan` as JSON."""
    found = Scan()
    kinds = set()
    last = None
    is_skipped = False
    for batch in batches:
        cells = (batch.column(k).to_pylist() for k in range(3))
        for content, file, is_whole, partitions in zip(*cells, _partitions(batch), strict=False):
            if file != last and content.strip():
                last = file
                is_skipped = bool(file) and not is_whole and needs_whole_file(content)
                if is_skipped:
                    found.whole_files.append(file)
            if is_skipped:
                continue
            for value in values(content):
                if not isinstance(value, Fault):
                    found.objects += 1
                elif is_whole and value.line:
                    found.damaged[file] = value.line
                for row in wrappers.rows(value):
                    if isinstance(row, Fault):
                        continue
                    row += tuple(_inner_fields(row, (), found.fields))
                    for key, cell in row:
                        kinds.add((key, type(cell)))
                    if len(found.sample) < SAMPLE_ROWS:
                        texts = {key: cell for key, cell in row if type(cell) is str}
                        found.sample.append(texts | partitions)
    for key, kind in kinds:
        found.kinds.setdefault(key, []).extend([_KINDS[kind]] if kind in _KINDS else [])
    yield pa.record_batch([pa.array([json.dumps(vars(found))])], ["scan"])


def _inner_fields(
    record: Record, above: FieldPath, known: dict[str, Sequence[str]]
) -> Iterator[tuple[str, Any]]:
    """Yield the values inside a row's objects under dotted keys, and add those to `known`."""
    for key, cell in record:
        if type(cell) is tuple and len(above) < MOST_DEPTH:
            yield from _inner_fields(cell, (*above, key), known)
        elif above and ((name := ".".join((*above, key))) in known or len(known) < MOST_FIELDS):
            known[name] = (*above, key)
            yield name, cell


def _with_fields(row: Record | Fault, paths: Sequence[FieldPath]) -> Record | Fault:
    """Add the values at these paths, under dotted keys."""
    if isinstance(row, Fault) or not paths:
        return row
    added = []
    for path in paths:
        cells: list[Any] = [row]
        for step in path:
            cells = [
                cell for own in cells if type(own) is tuple for key, cell in own if key == step
            ]
        added += [(".".join(path), cell) for cell in cells]
    return (*row, *added)


def read(
    wrappers: Wrappers,
    keys: Sequence[str],
    paths: Sequence[FieldPath],
    schema: pa.Schema,
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """Parse rows. `schema` has a text or a list of texts for each key, then fault and place.

    `paths` are those of the keys that lie inside objects.
    """
    lists = [pa.types.is_list(kind) for kind in schema.types[: len(keys)]]
    rows = (
        _cells(_with_fields(row, paths), partitions, keys, lists)
        for batch in batches
        for content, partitions in zip(batch[0].to_pylist(), _partitions(batch), strict=False)
        for value in values(content)
        for row in wrappers.rows(value)
    )
    while part := list(islice(rows, 10_000)):
        try:
            yield _batch(part, schema)
        except UnicodeEncodeError:
            yield _batch([_unless_lone_surrogate(row) for row in part], schema)


def _partitions(batch: pa.RecordBatch) -> Iterable[dict[str, Any]]:
    names = batch.schema.names[3:]
    return batch.select(names).to_pylist() if names else repeat({})


def _cells(
    row: Record | Fault, partitions: dict[str, Any], keys: Sequence[str], lists: Sequence[bool]
) -> list[Any]:
    if isinstance(row, Fault):
        return [*map(partitions.get, keys), row.fault, row.place(keys) or None]
    found = dict(row)
    fault = None
    if len(found) < len(row) and any(key in keys and cell != found[key] for key, cell in row):
        fault = "has a key twice, with different values"
    found.update(partitions)
    cells = [*map(found.get, keys)]
    for k, cell in enumerate(cells):
        if type(cell) is str or cell is None:
            continue
        if lists[k]:
            cells[k] = [item if type(item) is str else None for item in cell]
        elif type(cell) is bool:
            cells[k] = "true" if cell else "false"
        else:
            cells[k] = None
            fault = "has a list or an object in place of a value"
    return [*cells, fault, None]


def _unless_lone_surrogate(row: list[Any]) -> list[Any]:
    """Make a fault of a row with half a surrogate pair, which JSON can hold and UTF-8 cannot."""
    try:
        json.dumps(row, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        cells = row[:-2]
        return [*[None] * len(cells), "is not Unicode text", json.dumps(cells)[:200]]
    return row


def _batch(rows: list[list[Any]], schema: pa.Schema) -> pa.RecordBatch:
    columns = zip(zip(*rows, strict=True), schema.types, strict=True)
    return pa.record_batch([pa.array(cells, kind) for cells, kind in columns], schema=schema)
