"""Choosing the columns that hold an edge's ends and weight, or a node and its label."""

import re
from collections.abc import Callable, Mapping, Sequence

from frw_spark.errors import InputError
from frw_spark.settings.caller import flag, for_caller
from frw_spark.settings.declared import Source
from frw_spark.tables.table import Heading

Warn = Callable[[str], None]
Key = Callable[[str], str]

_EDGE_ROLES = ("src", "dst", "weight", "time", "date_partition", "kind")
END_NAMES = (
    ("src", "dst"),
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("source", "dst"),
    ("src", "dest"),
    ("src", "target"),
    ("src", "tgt"),
    ("from", "to"),
    ("srcid", "dstid"),
    ("sourceid", "targetid"),
    ("fromid", "toid"),
    ("fromnode", "tonode"),
    ("fromnodeid", "tonodeid"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("payer", "payee"),
    ("u", "v"),
)
WEIGHT_NAMES = ("weight", "weights", "w", "amount", "value", "count")
NODE_NAMES = ("node", "nodeid", "id", "target", "account", "accountid", "~id")
LABEL_NAMES = ("label", "class", "isfraud", "fraud")
BULK_ENDS = (("startid", "endid"), ("~from", "~to"))
"""The `bulk_key` of the end columns in the bulk-import files of Neo4j and Neptune."""


def name_key(name: str) -> str:
    """Normalise a column name: drop case, spaces, dashes, underscores and what `distinct` added."""
    return re.sub(r" \(column \d+\)$|[\s_-]", "", name).casefold()


def bulk_key(name: str) -> str:
    """Like `name_key`, but `amount:double` gives amount and `payer:START_ID(User)` startid."""
    if role := re.fullmatch(r"[^:]*:(START_ID|END_ID|ID)(\(.*\))?", name, re.I):
        return name_key(role[1])
    return name_key(re.sub(r"(?<=.):\w+(\(\w+\))?$", "", name))


def distinct(names: Sequence[str]) -> tuple[str, ...]:
    """Make names distinct, by adding its position to each that repeats."""
    return tuple(
        f"{name} (column {number})" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    )


def edge_columns(heading: Heading, source: Source, warn: Warn) -> dict[str, str]:
    """Choose the columns for the roles src and dst, and for weight, time and kind if any."""
    asked = {role: getattr(source, role) for role in _EDGE_ROLES}
    chosen = {role: _asked(heading, name, role) for role, name in asked.items() if name}
    free = [column for column in heading.columns if column not in chosen.values()]
    bulk = {} if {"src", "dst"} & chosen.keys() else _bulk_ends(heading, source, warn)
    for role, column in (bulk or _usual_ends(heading, free, chosen)).items():
        chosen[role] = column
        free.remove(column)
    if chosen["src"] == chosen["dst"]:
        raise InputError(
            f"{heading.table}: {for_caller('--src and --dst')} both name {chosen['src']!r}."
        )

    if "weight" not in chosen and not source.count_rows:
        weight = _usual_weight(heading, free, bulk_key if bulk else name_key)
        ignored = [column for column in free if column in heading.numeric and column != weight]
        if weight:
            chosen["weight"] = weight
        if ignored and (not weight or bulk_key(weight) != "weight"):
            taken = f"the weight is column {weight!r}" if weight else "every row has the weight 1"
            warn(
                f"{heading.table}: {taken}, and {_listed(ignored)} with numbers went unused. "
                + for_caller("Pass --weight COLUMN or --count-rows to say which you mean.")
            )
    return {role: chosen[role] for role in asked if role in chosen}


def node_columns(
    heading: Heading, labelled: bool, warn: Warn, **asked: str | None
) -> dict[str, str]:
    """Choose the columns for node, for the roles `asked`, and if `labelled` for any label."""
    chosen = {role: _asked(heading, name, role) for role, name in asked.items() if name}
    columns = [column for column in heading.columns if column not in chosen.values()]
    node = _likeliest(heading, columns, NODE_NAMES, warn)
    node = node or next((column for column in columns if bulk_key(column) == "id"), None)
    if node is None and columns and (len(columns) == 1 or not heading.named):
        node = columns[0]
    if node is None:
        raise InputError(
            f"{heading.table} has no column 'node', only {_listed(columns)}. "
            "Give that name to the one with the ids."
        )
    columns.remove(node)
    if not labelled or not columns:
        return {"node": node, **chosen}
    label = _likeliest(heading, columns, LABEL_NAMES, warn) if heading.named else columns[0]
    if label is None:
        raise InputError(
            f"{heading.table} has no column 'label', but has {_listed(columns)}. Give that name "
            "to the one with the labels, or keep only 'node' if every row is fraud."
        )
    return {"node": node, "label": label, **chosen}


def attribute_columns(heading: Heading, node: str, asked: Sequence[str]) -> list[str]:
    """Choose the columns that were asked for, or else all but that of the ids."""
    chosen = dict.fromkeys(_asked(heading, name, "attribute") for name in asked) or heading.columns
    for column in chosen:
        if heading.columns.count(column) > 1:
            raise InputError(f"{heading.table} has the column {column!r} twice. Rename one.")
    return [column for column in chosen if column != node]


def described(columns: Mapping[str, str]) -> str:
    """The chosen columns, for the log."""
    return ", ".join(f"{role} = {name!r}" for role, name in columns.items())


def _likeliest(
    heading: Heading, columns: Sequence[str], names: Sequence[str], warn: Warn
) -> str | None:
    """Choose a column by its name. Warn if several fit and none has the first of `names`."""
    chosen = _first(heading, columns, names)
    others = [column for column in columns if name_key(column) in names and column != chosen]
    if chosen and others and name_key(chosen) != names[0]:
        warn(
            f"{heading.table}: the {names[0]} is taken from column {chosen!r}, and not from "
            f"{_listed(others)}. Name the right one {names[0]!r} to settle it."
        )
    return chosen


def _asked(heading: Heading, name: str, role: str) -> str:
    found = name if heading.columns.count(name) == 1 else _first(heading, heading.columns, [name])
    if found is None and name.isdecimal() and 1 <= int(name) <= len(heading.columns):
        return heading.columns[int(name) - 1]
    found = found or _first(heading, heading.columns, [name], bulk_key)
    if found is None:
        numbered = "" if heading.named else " It has no header, so its columns are numbered."
        raise InputError(
            f"{heading.table} has no column {name!r} for {for_caller(flag(role))}, "
            f"only {_listed(heading.columns)}.{numbered}"
        )
    return found


def _bulk_ends(heading: Heading, source: Source, warn: Warn) -> dict[str, str]:
    if any({*pair} <= {*map(name_key, heading.columns)} for pair in END_NAMES):
        return {}
    for pair in BULK_ENDS:
        src, dst = (_first(heading, heading.columns, [name], bulk_key) for name in pair)
        if src and dst:
            spaces = {name.partition("(")[2] for name in (src, dst)}
            if len(spaces) > 1 and source.src_prefix == source.dst_prefix:
                warn(
                    f"{heading.table}: {src!r} and {dst!r} are different kinds of id, and one that "
                    "occurs in both counts as one node. "
                    + for_caller("To keep them apart, pass --src-prefix TEXT.")
                )
            return {"src": src, "dst": dst}
    return {}


def _usual_ends(heading: Heading, free: list[str], chosen: dict[str, str]) -> dict[str, str]:
    roles = [role for role in ("src", "dst") if role not in chosen]
    if not heading.named and len(free) >= len(roles):
        return dict(zip(roles, free, strict=False))
    for src, dst in END_NAMES:
        found = {role: _first(heading, free, [src if role == "src" else dst]) for role in roles}
        if all(found.values()):
            return {role: column for role, column in found.items() if column}
    settings = " and ".join(for_caller(f"{flag(role)} COLUMN") for role in roles)
    hint = for_caller(" If that row is no header, pass --header no.") if heading.guessed else ""
    raise InputError(
        f"{heading.table} has no column for {' or '.join(roles)} under a usual name, only "
        f"{_listed(heading.columns)}. Pass {settings}.{hint}"
    )


def _usual_weight(heading: Heading, free: list[str], key: Key) -> str | None:
    if not heading.named:
        return free[0] if free else None
    found = [column for column in free if key(column) in WEIGHT_NAMES]
    if len(found) > 1 and "weight" not in map(key, found):
        raise InputError(
            f"{heading.table}: the weight could be any of {_listed(found)}. "
            + for_caller("Pass --weight COLUMN.")
        )
    return _first(heading, free, WEIGHT_NAMES, key)


def _first(
    heading: Heading, columns: Sequence[str], names: Sequence[str], key: Key = name_key
) -> str | None:
    for name in names:
        found = [column for column in columns if key(column) == name_key(name)]
        if len(found) > 1:
            raise InputError(
                f"{heading.table} has {_listed(found)} for {name!r}. "
                "Rename one, or for edges give the column by its position, counted from 1."
            )
        if found:
            return found[0]
    return None


def _listed(columns: Sequence[str]) -> str:
    shown = ", ".join(repr(column[:40]) for column in columns[:20])
    more = ", …" if len(columns) > 20 else ""
    return f"the column {shown}" if len(columns) == 1 else f"the columns {shown}{more}"
