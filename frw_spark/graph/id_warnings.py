"""Warnings about ids: one node that has two spellings, or one id that stands for many nodes.

The pass that sums the degrees also counts a few patterns. Only if those leave a doubt is the cached
table of nodes scanned again. The input is not read again, and nothing is merged unasked.
"""

from collections.abc import Callable, Collection, Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from frw_spark.graph.ids import shown
from frw_spark.graph.spellings import RULES, SCIENTIFIC, TRUNCATED, IdRules, normalised
from frw_spark.settings.caller import for_caller, setting_for_caller

NULLS = (
    *(r"\N", r"\\N", "NULL", "null", "(null)", "<null>", "[NULL]", "(NULL)", "<nil>", "<NA>"),
    *("NaN", "NaT", "undefined", "N/A", "#N/A", "#NV", "#REF!", "#VALUE!", "#NULL!", "(blank)"),
    *("[object Object]", "00000000-0000-0000-0000-000000000000"),
)
PERHAPS_NULLS = ("na", "n/a", "nan", "none", "null", "nil", "unknown", "missing", "-", "?", ".")
"""Words that may mean null, in any letter case.

NA is also Namibia, so these count only as hubs, or if the other ids have digits.
"""
HUB = 10
"""A hub has this many times the mean number of neighbours."""

_PLAIN = r"^[a-z1-9][a-z0-9_-]*\z"
_SCRAMBLED = r"[a-z][A-Z](?![a-z]{2})|[A-Z]{2}[a-z]"
_CASELESS = r"^0[xX][0-9a-fA-F]+$|^[0-9a-fA-F-]{8,}$|[@ ]"
_DIFFERENCES = {
    "unicode": "Unicode form",
    "spaces": "spaces",
    "numbers": "an ending such as .0",
    "zeros": "leading zeros",
    "case": "letter case",
}

Counts = Mapping[str, int]


def id_pattern_counts(kind: T.DataType, id_rules: IdRules) -> list[Column]:
    """Aggregates that count the ids with each suspect pattern, for `warn_about_ids`."""
    node = F.col("node")
    is_text = isinstance(kind, T.StringType)
    if "none" in id_rules.options.normalise_ids or isinstance(kind, T.BinaryType):
        return []
    text = id_rules.split_prefix(node)[1] if is_text else node.cast("string")
    is_long = F.octet_length(text) > 15 if is_text else node >= 10**15
    tests = {
        "long": is_long & text.rlike(r"^[1-9]\d+$"),
        "truncated": is_long & text.rlike(TRUNCATED),
    }
    if is_text:
        is_mixed = (F.lower(text) != text) & (F.upper(text) != text)
        tests |= {
            "scientific": text.contains("+") & text.rlike(SCIENTIFIC),
            "words": _is_null_word(text),
            "unusual": ~text.rlike(_PLAIN),
            "non_ascii": F.octet_length(text) != F.length(text),
            "zero_led": text.startswith("0") & text.rlike(r"^\d\d+$"),
            "mixed": is_mixed,
            "scrambled": is_mixed & text.rlike(_SCRAMBLED) & ~text.rlike(_CASELESS),
        }
    return [F.count_if(test).alias(name) for name, test in tests.items()]


def warn_about_ids(
    warn: Callable[[str], None], degrees: DataFrame, counts: Counts, id_rules: IdRules
) -> None:
    prefix, text = id_rules.split_prefix(F.col("node").cast("string"))
    nodes = degrees.select("neighbours", prefix.alias("prefix"), text.alias("text"))
    messages = (_split_nodes(nodes, counts), _null_words(nodes, counts), _rounded(nodes, counts))
    for message in filter(None, messages):
        warn(f"{message} " + for_caller("If the ids are right, pass --normalise-ids none."))


def _is_null_word(text: Column) -> Column:
    return text.isin(*NULLS) | ((F.octet_length(text) < 8) & F.lower(text).isin(*PERHAPS_NULLS))


def _split_nodes(nodes: DataFrame, counts: Counts) -> str | None:
    if not counts.get("unusual"):
        return None
    rules = [rule for rule in RULES if rule != "unicode" or counts["non_ascii"]]
    text = F.col("text")
    # Ids such as base64 mix the cases at random, and there the case tells nodes apart.
    case_matters = counts["scrambled"] > 0.3 * counts["mixed"]

    def key(rules: Collection[str]) -> Column:
        cased = normalised(text, {*rules} - {"case"})
        if "case" not in rules:
            return cased
        is_caseless = text.rlike(_CASELESS) if case_matters else F.length(text) > 2
        return F.when(is_caseless, F.lower(cased)).otherwise(cased)

    # Most ids need no more than their case changed, which is far quicker.
    is_simple = F.lit(not case_matters) & text.rlike(r"^[A-Za-z1-9][\w-]{2,}\z")
    simplest = F.when(is_simple, F.lower(text)).otherwise(key(rules))
    keyed = nodes.withColumn("key", F.xxhash64("prefix", simplest))
    shared = keyed.groupBy("key").count().where("count > 1")
    if shared.isEmpty():
        return None
    members = keyed.join(shared, "key", "left_semi").withColumns(
        {rule: key({*rules} - {rule}) for rule in rules}
    )
    groups = members.groupBy("key").agg(
        F.array(*(end(F.concat("prefix", "text")) for end in (F.min, F.max))).alias("pair"),
        *((F.min(rule) != F.max(rule)).alias(rule) for rule in rules),
    )
    found = groups.agg(
        *(F.struct(F.count_if(rule), F.min(F.when(F.col(rule), F.col("pair")))) for rule in rules)
    ).collect()[0]
    needed = {rule: tuple(own) for rule, own in zip(rules, found, strict=True) if own[0]}
    # One 007 beside a 7 is more likely two nodes than a column that has lost its zeros.
    if "zeros" in needed and needed["zeros"][0] < max(2, counts["zero_led"] / 4):
        del needed["zeros"]
    if not needed:
        return None
    findings = (
        f"{count:,} id(s) have spellings that differ only in {_DIFFERENCES[rule]}, such as "
        f"'{_visible(one, rule)}' and '{_visible(other, rule)}'."
        for rule, (count, (one, other)) in needed.items()
    )
    flags = setting_for_caller("normalise_ids", [*needed])
    return f"{' '.join(findings)} Each spelling counts as a node. To merge them, pass {flags}."


def _visible(node: str, rule: str) -> str:
    return ascii(node)[1:-1] if rule == "unicode" else shown(node)


def _null_words(nodes: DataFrame, counts: Counts) -> str | None:
    if not counts.get("words"):
        return None
    has_digit = F.col("text").rlike(r"\d").cast("int")
    sums = nodes.agg(F.avg("neighbours"), F.sum(has_digit), F.count("*"))
    mean, with_digits, total = sums.collect()[0]
    are_outliers = with_digits >= 0.9 * (total - counts["words"]) > 0
    words = nodes.where(_is_null_word(F.col("text"))).orderBy(F.desc("neighbours"), "text")
    found = [
        row
        for row in words.collect()
        if row.text in NULLS or are_outliers or row.neighbours >= HUB * mean
    ]
    if not found:
        return None
    findings = ", ".join(
        f"'{row.prefix}{row.text}' has {row.neighbours:,} neighbour(s)" for row in found
    )
    flags = setting_for_caller("null_id", [*dict.fromkeys(row.text for row in found)])
    return (
        f"{len(found):,} id(s) look like a word for null, which would join all who lack an id: "
        f"{findings}. To drop their rows, pass {flags}."
    )


def _rounded(nodes: DataFrame, counts: Counts) -> str | None:
    # Of true long numbers, a tenth or fewer end in zeros.
    are_truncated = counts["truncated"] >= max(4, counts["long"] / 2)
    count = counts.get("scientific", 0) + (counts["truncated"] if are_truncated else 0)
    if not count:
        return None
    pattern = f"{SCIENTIFIC}|{TRUNCATED}" if are_truncated else SCIENTIFIC
    example = nodes.where(F.col("text").rlike(pattern)).agg(F.min("text")).collect()[0][0]
    return (
        f"{count:,} id(s) look rounded by a spreadsheet, such as '{example}', so that one may "
        "stand for several nodes. Export them again as text, or "
        + for_caller("to drop their rows pass --drop-rounded-ids.")
    )
