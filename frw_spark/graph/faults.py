"""Reporting bad rows: the place, the count, an example and the way out."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.errors import InputError
from frw_spark.graph.ids import shown
from frw_spark.runtime.run import Run, log
from frw_spark.settings.caller import for_caller
from frw_spark.tables.read.text.rows import UNCLEAR

EXPECTED = "!"
"""Starts the fault of a row that the user has said to drop, which is no cause for a warning."""
NEGATIVE = "has a negative weight"


def rejects_of(rows: DataFrame) -> DataFrame:
    """The bad rows, as the rejects table holds them."""
    fault = F.regexp_replace("fault", f"^{EXPECTED}", "").alias("fault")
    return rows.where(F.col("fault").isNotNull()).select("input", "place", fault, "given")


def report_bad_rows(run: Run, rows: DataFrame, total: int, policy: str) -> None:
    """Fail, or under the policy `drop` warn. There must be at least one bad row."""
    kinds = (
        rows.where(F.col("fault").isNotNull())
        .groupBy("input", "fault")
        .agg(F.count("*").alias("rows"), F.first(F.struct("place", "given")).alias("example"))
        .orderBy("input", "fault")
        .collect()
    )
    lines = []
    for kind in kinds:
        place, given = kind.example
        cells = "(" + ", ".join(map(_cell, given)) + ")"
        example = f"{cells} on {place}" if place and place.startswith("line ") else place or cells
        # Tasks do not know the caller, so their faults name flags.
        fault = for_caller(kind.fault.lstrip(UNCLEAR + EXPECTED))
        if kind.rows > 1:
            verb, _, rest = fault.partition(" ")
            fault = {"has": "have", "is": "are", "does": "do"}.get(verb, verb) + " " + rest
        example = example.removeprefix(kind.input).lstrip(": ")
        line = f"{kind.input}: {kind.rows:,} of {total:,} rows {fault}, such as {example}."
        if kind.fault.startswith(EXPECTED):
            log.info("%s Dropped.", line)
        else:
            lines.append(line)
    if any(kind.fault.startswith(UNCLEAR) for kind in kinds):
        raise InputError("\n".join(lines))
    sizes = for_caller(" To take the size of negative weights, pass --absolute-weights.")
    sizes *= any(kind.fault == NEGATIVE for kind in kinds)
    if lines and policy == "fail":
        raise InputError(
            "\n".join([*lines, for_caller("Fix them, or pass --bad-rows drop.") + sizes])
        )
    for line in lines:
        run.warn(f"{line} Dropped.")


def _cell(text: str | None) -> str:
    """Without quotes, an id that is a URL would be masked as if it were a path."""
    if text is None:
        return "null"
    return f"'{shown(text[:80])}'" if "://" in text else shown(text[:80])
