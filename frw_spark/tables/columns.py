"""Which columns hold the ends, the weight, the node and the label."""

import re
from collections.abc import Callable, Mapping, Sequence

from frw_spark.errors import InputError
from frw_spark.settings.caller import flag, for_caller
from frw_spark.settings.declared import Source
from frw_spark.tables.table import Heading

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
"""What `bare` makes of the headers in the bulk files of Neo4j and Neptune."""


def plain(name: str) -> str:
    """A name without its letter case, spaces, dashes and underscores, or what `distinct` added."""
    return re.sub(r" \(column \d+\)$|[\s_-]", "", name).casefold()


def bare(name: str) -> str:
    """As `plain`, but of `amount:double` the name, and of `payer:START_ID(User)` the role."""
    if role := re.fullmatch(r"[^:]*:(START_ID|END_ID|ID)(\(.*\))?", name, re.I):
        return plain(role[1])
    return plain(re.sub(r"(?<=.):\w+(\(\w+\))?$", "", name))


def distinct(names: Sequence[str]) -> tuple[str, ...]:
    """A name that repeats gets its position."""
    return tuple(
        f"{name} (column {number})" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    )


def edge_columns(heading: Heading, source: Source, warn: Callable[[str], None]) -> dict[str, str]:
    """The columns for the roles src and dst, and for weight and time if there are any."""
    asked = ("src", "dst", "weight", "time", "date_partition")
    chosen = {
        role: _asked(heading, getattr(source, role), role)
        for role in asked
        if getattr(source, role)
    }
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
        weight = _usual_weight(heading, free, bare if bulk else plain)
        ignored = [column for column in free if column in heading.numeric and column != weight]
        if weight:
            chosen["weight"] = weight
        if ignored and (not weight or bare(weight) != "weight"):
            taken = f"the weight is column {weight!r}" if weight else "every row has the weight 1"
            warn(
                f"{heading.table}: {taken}, and {_listed(ignored)} with numbers went unused. "
                + for_caller("Pass --weight COLUMN or --count-rows to say which you mean.")
            )
    return {role: chosen[role] for role in asked if role in chosen}


def node_columns(
    heading: Heading, labelled: bool, warn: Callable[[str], None], **asked: str | None
) -> dict[str, str]:
    """The columns for the role node, if `labelled` for label if there is one, and those `asked`."""
    chosen = {role: _asked(heading, name, role) for role, name in asked.items() if name}
    columns = [column for column in heading.columns if column not in chosen.values()]
    node = _likeliest(heading, columns, NODE_NAMES, warn)
    node = node or next((column for column in columns if bare(column) == "id"), None)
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


def described(columns: Mapping[str, str]) -> str:
    """The chosen columns, for the log."""
    return ", ".join(f"{role} = {name!r}" for role, name in columns.items())


def _likeliest(
    heading: Heading, columns: Sequence[str], names: Sequence[str], warn: Callable[[str], None]
) -> str | None:
    """The first of `names` is the role's own, and only that one leaves no doubt."""
    chosen = _first(heading, columns, names)
    others = [column for column in columns if plain(column) in names and column != chosen]
    if chosen and others and plain(chosen) != names[0]:
        warn(
            f"{heading.table}: the {names[0]} is taken from column {chosen!r}, and not from "
            f"{_listed(others)}. Name the right one {names[0]!r} to settle it."
        )
    return chosen


def _asked(heading: Heading, name: str, role: str) -> str:
    found = name if heading.columns.count(name) == 1 else _first(heading, heading.columns, [name])
    if found is None and name.isdecimal() and 1 <= int(name) <= len(heading.columns):
        return heading.columns[int(name) - 1]
    found = found or _first(heading, heading.columns, [name], bare)
    if found is None:
        numbered = "" if heading.named else " It has no header, so its columns are numbered."
        raise InputError(
            f"{heading.table} has no column {name!r} for {for_caller(flag(role))}, "
            f"only {_listed(heading.columns)}.{numbered}"
        )
    return found


def _bulk_ends(heading: Heading, source: Source, warn: Callable[[str], None]) -> dict[str, str]:
    if any({*pair} <= {*map(plain, heading.columns)} for pair in END_NAMES):
        return {}
    for pair in BULK_ENDS:
        src, dst = (_first(heading, heading.columns, [name], bare) for name in pair)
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
    raise InputError(
        f"{heading.table} has no column for {' or '.join(roles)} under a usual name, only "
        f"{_listed(heading.columns)}. Pass {settings}."
        + for_caller(" If that row is no header, pass --header no.")
        * heading.guessed
    )


def _usual_weight(heading: Heading, free: list[str], key: Callable[[str], str]) -> str | None:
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
    heading: Heading,
    columns: Sequence[str],
    names: Sequence[str],
    key: Callable[[str], str] = plain,
) -> str | None:
    for name in names:
        found = [column for column in columns if key(column) == plain(name)]
        if len(found) > 1:
            raise InputError(
                f"{heading.table} has {_listed(found)} for {name!r}. "
                "Rename one, or for edges give the column by its position, counted from 1."
            )
        if found:
            return found[0]
    return None


def _listed(columns: Sequence[str]) -> str:
    shown = ", ".join(repr(column[:40]) for column in columns[:20]) + ", …" * (len(columns) > 20)
    return f"the column{'s' * (len(columns) != 1)} {shown}"
