"""Parsing JSON text into records. All of the text becomes a record or a fault."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from frw_spark.settings.caller import for_caller
from frw_spark.tables.columns import BULK_ENDS, END_NAMES, NODE_NAMES, bulk_key, listed, name_key

Record = tuple[tuple[str, Any], ...]
"""An object's keys and values. Unlike a dict, it keeps a key that occurs twice."""

# Numbers stay as they are written, so no id passes through a double.
_DECODER = json.JSONDecoder(
    object_pairs_hook=tuple, parse_int=str, parse_float=str, parse_constant=str
)
_SEPARATORS = re.compile("[ \t\r\n,\ufeff]*")
_LIST_OF_OBJECTS = re.compile(r"\[\s*\{")
_VALUE = re.compile(
    r'(?P<opening>"[A-Za-z_][\w .-]*"\s*:\s*(?=[{\[]))'
    r'|(?P<before>"(?P<key>[A-Za-z_][\w .-]*)"\s*:\s*)?(?:"[^"]*"?|[^\s{}\[\],:"]+)'
)
_GENERAL_KEYS = ("data", "rows", "records", "items", "results")


@dataclass(frozen=True)
class Fault:
    """Text that is no record, which counts as one bad row."""

    fault: str
    text: str
    """What stands around the fault. It may hold any value, so it is never shown whole."""
    line: int | None = None
    """Where the text stopped being JSON, if it did. The rest of it is not read."""

    def place(self, keys: Iterable[str]) -> str:
        """The text, with only its punctuation, its keys, and the values of these `keys`."""

        def masked(found: re.Match[str]) -> str:
            is_shown = found["key"] in keys or found["opening"]
            return found[0] if is_shown else f"{found['before'] or ''}…"

        return _VALUE.sub(masked, self.text)


def values(content: bytes) -> Iterator[Record | Fault]:
    """Yield the objects of a line or a file, which may follow each other or stand in lists."""
    try:
        text = content.decode()
    except UnicodeDecodeError as error:
        around = content[max(error.start - 100, 0) :][:200].decode(errors="replace")
        yield Fault("is not UTF-8 text", around, content.count(b"\n", 0, error.start) + 1)
        return
    at = 0
    is_in_list = False
    try:
        while at < len(text) or is_in_list:
            if not text.startswith("{", at):
                at = _SEPARATORS.match(text, at).end()  # type: ignore[union-attr]
                if text.startswith("]" if is_in_list else "[", at):
                    at += 1
                    is_in_list = not is_in_list
                    continue
                if at == len(text) and not is_in_list:
                    return
            value, end = _DECODER.raw_decode(text, at)
            if type(value) is tuple:
                yield value
            elif is_in_list:
                yield Fault("is not a JSON object", _around(text, at))
            else:
                raise json.JSONDecodeError("Expecting an object", text, at)
            at = end
    except (json.JSONDecodeError, RecursionError) as error:
        at = getattr(error, "pos", at)
        yield Fault("is not JSON", _around(text, at), text.count("\n", 0, at) + 1)


def _around(text: str, at: int) -> str:
    start = max(at - 100, 0)
    return text[start : start + 200]


def needs_whole_file(first_line: bytes) -> bool:
    """Whether a file's first line is the start of a longer value, or a list that was cut off."""
    if not any(isinstance(value, Fault) and value.line for value in values(first_line)):
        return False
    text = first_line.decode("utf-8-sig", "replace").strip()
    try:
        _DECODER.raw_decode(text)
    except (json.JSONDecodeError, RecursionError) as error:
        if getattr(error, "pos", None) == len(text):
            return True
    return _LIST_OF_OBJECTS.search(text) is not None


@dataclass(frozen=True)
class Wrappers:
    """Tells a row from an object that only holds a list of rows, such as `{"edges": [...]}`."""

    keys: tuple[str, ...]
    """What the list may be called."""
    ids: tuple[frozenset[str], ...]
    """An object with all the keys of one of these is a row, whatever lists it has."""

    @classmethod
    def of(cls, is_list: bool, asked: tuple[str, ...]) -> "Wrappers":
        """The rules for a list of nodes, or for edges, whose ends may be `asked` for by name."""
        if is_list:
            names = (*NODE_NAMES, *map(bulk_key, asked), *map(_outermost, asked))
            return cls(("nodes", *_GENERAL_KEYS), tuple(frozenset([name]) for name in names))
        # Any object has a column at a given position.
        named = [bulk_key(name) for name in asked if not name.isdecimal()]
        pairs = [named, [*map(_outermost, named)]] if asked else [*END_NAMES, *BULK_ENDS]
        return cls(("links", "edges", *_GENERAL_KEYS), tuple(map(frozenset, pairs)))

    def lists_in(self, record: Record) -> list[tuple[str, list[Any]]]:
        """The lists that could be rows, with their keys, the likeliest first."""
        found = [
            (key, value)
            for key, value in record
            if type(value) is list
            and name_key(key) in self.keys
            and (not value or any(type(item) is tuple for item in value))
        ]
        return sorted(found, key=lambda pair: (not pair[1], self.keys.index(name_key(pair[0]))))

    def rows(self, value: Record | Fault) -> Iterator[Record | Fault]:
        """Yield the value itself, or if it is a wrapper the rows that it holds."""
        lists = [] if isinstance(value, Fault) else self.lists_in(value)
        if isinstance(value, Fault) or not lists or self._is_row(value):
            yield value
            return
        chosen, first = lists[0]
        for key, items in lists:
            if key == chosen:
                stray = Fault("is not a JSON object", f'"{key}": […]')
                yield from (item if type(item) is tuple else stray for item in items)
            elif items and _keys(items) == _keys(first):
                # They may be more rows, or the same ones again.
                yield Fault("has a second list of rows", f'"{chosen}": […], "{key}": […]')

    def _is_row(self, record: Record) -> bool:
        keys = {bulk_key(key) for key, _ in record}
        return any(names <= keys for names in self.ids)


def note_on_unused_keys(table: str, key: str, keys: Iterable[str]) -> str:
    """A page of an API's answer has the same shape as a row with a list in it."""
    others = [own for own in keys if own != key]
    return (
        f"{table}: the nodes are taken from the list {key!r}, and not from {listed(others)}. "
        + for_caller("If one of those has the ids, name it by --node-column COLUMN.")
    )


def _outermost(name: str) -> str:
    """The key of the object in which a field such as `after.src` lies."""
    return bulk_key(name.partition(".")[0])


def _keys(items: list[Any]) -> set[str]:
    return {key for key, _ in next(item for item in items if type(item) is tuple)}
