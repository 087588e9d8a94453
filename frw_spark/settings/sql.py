"""Checking that users' SQL is one condition or one SELECT, and quoting text for Spark's SQL.

Spark's own parser is out of reach on Spark Connect, and `spark.sql` runs a command at once. So
sqlglot says what a text is, and Spark gets it between parentheses, where no command can stand.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sqlglot import exp

Span = tuple[int, int]
QUERY = "sql:"
"""Starts an input that is a query, and no path."""
RANDOM = (
    *("rand", "randn", "random", "randstr", "uniform", "uuid", "shuffle", "tablesample"),
    *("monotonically_increasing_id", "spark_partition_id"),
)
CLOCKS = ("now", "curdate", "current_date", "current_time", "current_timestamp", "localtimestamp")
"""With these functions, each pass over the input could see other rows."""
MOST_BRACKETS, MOST_DEPTH = 20, 100
_RUNS_CODE = ("reflect", "try_reflect", "java_method", "identifier")
_CLOCK_WITHOUT_A_CALL = re.compile(
    r"(?i)\b(unix_timestamp) ?\( ?\)|\b(?:date|timestamp\w*)[ (]*'(now|today|yesterday|tomorrow)'"
)
_PLAIN_HINT = re.compile(r"/\*\+[\w\s(),.]*\*/")


class SqlError(ValueError):
    """The message says what the text has that it may not, as in "has a second statement"."""


@dataclass(frozen=True)
class Statement:
    """A condition or a query that has passed the checks."""

    text: str
    """What every Spark reads alike. The places in `tree` are places in this."""
    tree: exp.Expression
    calls: frozenset[str]
    """The functions that it calls, in lower case."""

    @property
    def unstable_call(self) -> str | None:
        return min(self.calls & {*RANDOM, *CLOCKS, "unix_timestamp()", "today"}, default=None)

    def nodes(self, *kinds: str) -> Iterator[Any]:
        """The nodes of these classes of sqlglot."""
        from sqlglot import exp

        return self.tree.find_all(*(getattr(exp, kind) for kind in kinds))

    def written(self, node: Any) -> str:
        """A name or a literal, with its quotes. Empty if the parser made it up."""
        return self.text[slice(*span_of(node))] if "start" in node.meta else ""

    @property
    def paths(self) -> dict[Span, str]:
        """The texts in quotes that stand in place of a table."""
        names = (table.this for table in self.nodes("Table") if table.this)
        return {span_of(n): n.name for n in names if self.written(n).startswith(("'", '"'))}

    def edited(self, changes: Mapping[Span, str]) -> str:
        text = self.text
        for (start, end), new in sorted(changes.items(), reverse=True):
            text = f"{text[:start]} {new} {text[end:]}"
        return text


def span_of(node: Any) -> Span:
    """Where a name, a literal or a function's name stands. A name may have several parts."""
    parts = getattr(node, "parts", None) or [node]
    return parts[0].meta["start"], parts[-1].meta["end"] + 1


def literal(text: str) -> str:
    """A text as Spark's SQL writes it."""
    return "'" + re.sub(r"[\\']|(?<=\$)\{", r"\\\g<0>", text) + "'"


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def condition(text: str) -> Statement:
    if re.match(r"(?i)\s*where\b", text):
        raise SqlError("starts with the word WHERE")
    statement = _parsed(text)
    if any(statement.nodes("Query", "Table")):
        raise SqlError(f"has a subquery, for which the input would have to be {QUERY}QUERY")
    if function := statement.unstable_call:
        way_out = "as hash does not" if function in RANDOM else "as a date in quotes does not"
        raise SqlError(f"calls {function}, which keeps other rows each time, {way_out}")
    return statement


def query(text: str) -> Statement:
    statement = _parsed(text, ("select", "with"))
    if any(statement.nodes("QueryTransform")):
        raise SqlError("runs a script")
    if any(statement.nodes("DML", "DDL", "Command")):
        raise SqlError("writes to a table")
    return statement


def _parsed(given: str, first_words: tuple[str, ...] = ()) -> Statement:
    import sqlglot

    if "${" in given:
        raise SqlError("has '${', which Spark would replace with a variable")
    logging.getLogger("sqlglot").setLevel(logging.ERROR)
    try:
        pieces = _pieces(given)
        words = [piece.strip().lower() for piece in pieces]
        _check_words(words, first_words)
        tree: Any = sqlglot.parse_one(text := "".join(pieces), read="spark")
    except sqlglot.TokenError:
        raise SqlError("has a quote or a comment that is not closed") from None
    except sqlglot.ParseError as error:
        near = error.errors[0]["highlight"] if error.errors else ""
        raise SqlError(f"has a syntax error near {near[:40]!r}") from None
    except RecursionError:
        tree = None
    if tree is None or _depth(tree) > MOST_DEPTH:
        raise SqlError("is nested too deeply")
    calls = {word.strip("`") for word, after in pairwise(words) if after == "("} | (
        {*words} & {*CLOCKS[2:]}
    )
    if found := _CLOCK_WITHOUT_A_CALL.search(text):
        calls.add("unix_timestamp()" if found[1] else "today")
    if function := min(calls & {*_RUNS_CODE}, default=None):
        raise SqlError(f"calls {function}, which can run any code or name any table")
    return Statement(text, tree, frozenset(calls))


def _pieces(given: str) -> list[str]:
    """The tokens as they are written. Comments go, so that Spark cannot see code in one."""
    import sqlglot

    pieces: list[str] = []
    end = 0
    for token in sqlglot.tokenize(given, read="spark"):
        piece = given[max(token.start, end) : token.end + 1]
        is_hint = token.token_type.name == "HINT"
        if not piece or (is_hint and not _PLAIN_HINT.fullmatch(piece)):
            continue
        if pieces and token.start == end and pieces[-1].lstrip()[0] == piece[0] in "'\"":
            # Spark 3 would read 'McDonald''s' as McDonalds.
            pieces[-1] = f"{pieces[-1][:-1]}\\{piece}"
        else:
            pieces.append(" " * (token.start > end > 0) + piece)
        end = token.end + 1
    while pieces and pieces[-1].strip() == ";":
        pieces.pop()
    return pieces


def _check_words(words: list[str], first_words: tuple[str, ...]) -> None:
    if (first := next((word for word in words if word != "("), None)) is None:
        raise SqlError("is empty")
    if first_words and first not in first_words:
        raise SqlError(f"starts with {first[:40]}")
    if ";" in words:
        raise SqlError("has a second statement")
    depths = [*accumulate((word == "(") - (word == ")") for word in words)]
    if min(depths) < 0 or depths[-1]:
        raise SqlError("has parentheses that do not pair up")
    if max(depths) > MOST_BRACKETS:
        raise SqlError(f"is nested too deeply: the limit is {MOST_BRACKETS} parentheses")


def _depth(tree: Any) -> int:
    """Spark balances a long chain of AND or OR, so those do not count."""
    depths = {id(None): 0}
    for node in tree.walk():
        depths[id(node)] = depths[id(node.parent)] + (node.key not in ("and", "or", "union"))
    return max(depths.values())
