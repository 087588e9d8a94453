"""Reporting bad rows. Such a row has a `fault`, a phrase such as "has a negative weight"."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.errors import InputError
from frw_spark.graph.ids import shown
from frw_spark.runtime.run import Run, log
from frw_spark.settings.caller import for_caller
from frw_spark.tables.read.text.rows import UNCLEAR

EXPECTED = "!"
"""The prefix of a fault whose rows the user asked to drop, so that they cause no warning."""
NEGATIVE = "has a negative weight"


def rejects_of(rows: DataFrame) -> DataFrame:
    """Select the bad rows, with the columns of the rejects table."""
    fault = F.regexp_replace("fault", f"^{EXPECTED}", "").alias("fault")
    return rows.where(F.col("fault").isNotNull()).select("input", "place", fault, "given")


def report_bad_rows(run: Run, rows: DataFrame, total: int, policy: str) -> None:
    """Fail with a count and an example of each fault, or warn if the policy is `drop`."""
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
    if lines and policy == "fail":
        way_out = for_caller("Fix them, or pass --bad-rows drop.")
        if any(kind.fault == NEGATIVE for kind in kinds):
            way_out += for_caller(" To take the size of negative weights, pass --absolute-weights.")
        raise InputError("\n".join([*lines, way_out]))
    for line in lines:
        run.warn(f"{line} Dropped.")


def _cell(text: str | None) -> str:
    """Format a cell of an example. A URL gets quotes, or it would be masked as a path."""
    if text is None:
        return "null"
    return f"'{shown(text[:80])}'" if "://" in text else shown(text[:80])
