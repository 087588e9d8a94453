"""Weights so far apart that hitting times cannot be certified, and the settings that cure it.

A hitting time is at most the total mass times the resistance of any path to the target. An edge
of the frustrated walk has the resistance `D_i D_j / w_ij²`, and a path visits a node once. So with
n nodes, no time of either walk exceeds `n Σ D_i² / w²`, where w is the lightest weight.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import GraphOptions, Source

TIME_PER_TOLERANCE = 1e29
"""Times up to this multiple of the tolerance are certified, with a margin of about a thousand."""
RISKY_HALF_LIVES = 43
"""A weight has then fallen by 1e13, and a time can have grown by the square of that."""
ADVISED_HALF_LIVES = 20
FORESEEN_DAYS = 3650


def tempered(weight: Column, options: GraphOptions) -> Column:
    """After `--damp-weights` and `--min-weight`."""
    if options.damp_weights:
        weight = F.sqrt(weight) if options.damp_weights == "sqrt" else F.log1p(weight)
    if options.min_weight:
        weight = F.when(weight < options.min_weight, options.min_weight).otherwise(weight)
    return weight


def half_life_notes(sources: Sequence[Source], options: GraphOptions) -> Iterator[str]:
    """From the settings alone, since a history that is too long is at first a short one."""
    for source in (each for each in sources if not options.min_weight):
        if not (half_life := source.half_life_days):
            continue
        risky = math.ceil(RISKY_HALF_LIVES * half_life)
        if risky < min(source.window_days or FORESEEN_DAYS, FORESEEN_DAYS):
            yield for_caller(
                f"With --half-life-days {half_life:g} old rows keep getting lighter. Once they go "
                f"back over {risky:,} days, hitting times can grow too long to certify, and the "
                f"run then fails. Pass --window-days {math.ceil(ADVISED_HALF_LIVES * half_life)} "
                "to drop the rows that have fallen to a millionth of their weight."
            )


@dataclass(frozen=True)
class WeightRange:
    """The weights of a graph, held against the longest time that a tolerance allows."""

    edges: DataFrame
    rows: DataFrame
    """Those that the edges came from, with their `age` if they are known."""
    options: GraphOptions
    lightest: float
    heaviest: float
    degrees: DataFrame | None = None
    """With the column `degree`, if they have been summed already."""

    def is_safe(self, tolerance: float) -> bool:
        """Whether every time is sure to be short enough. If not, they may be so all the same."""
        return self.lightest >= self._least_weight(tolerance)

    def advice(self, tolerance: float) -> str:
        """The cause and the `cures`, if there are any."""
        span = f"The weights run from {self.lightest:.3g} to {self.heaviest:.3g}"
        cures = self.cures(tolerance)
        return cures and f"{span}, so hitting times can be too long to certify. {cures}"

    def cures(self, tolerance: float) -> str:
        """A sentence with the settings that make this graph safe. Nothing if it is so already."""
        if self.lightest >= (least := self._least_weight(tolerance)):
            return ""
        # Raising the light edges adds to the degrees, and the factor 2 allows for that.
        floor = 10.0 ** math.ceil(math.log10(2 * least))
        cures = []
        if days := self._window(least):
            cures.append(for_caller(f"--window-days {days}, which drops older rows"))
        if damping := self._damping(tolerance):
            cures.append(for_caller(f"--damp-weights {damping}"))
        if floor < self.heaviest:
            cures.append(for_caller(f"--min-weight {floor:g}, which raises lighter edges"))
        return f"On this graph, pass {'; or '.join(cures)}." if cures else ""

    def _damping(self, tolerance: float) -> str | None:
        """One that is enough, if the weights are still the input's own."""
        if self.options.damp_weights or self.options.min_weight:
            return None
        for name, damp in (("log", math.log1p), ("sqrt", math.sqrt)):
            weight = tempered(F.col("weight"), GraphOptions(damp_weights=name))
            edges = self.edges.withColumn("weight", weight)
            ends = (damp(self.lightest), damp(self.heaviest))
            if WeightRange(edges, self.rows, self.options, *ends).is_safe(tolerance):
                return name
        return None

    def _least_weight(self, tolerance: float) -> float:
        """The w at which the bound meets the limit."""
        if (degrees := self.degrees) is None:
            ends = self.edges.select(F.explode(F.array("src", "dst")).alias("node"), "weight")
            degrees = ends.groupBy("node").agg(F.sum("weight").alias("degree"))
        # In units of the heaviest weight, so that no square overflows.
        share = F.col("degree") / self.heaviest
        (product,) = degrees.agg(F.count("*") * F.sum(share * share)).collect()[0]
        return self.heaviest * math.sqrt(product / (TIME_PER_TOLERANCE * tolerance))

    def _window(self, least: float) -> int | None:
        """The longest window that has rows, and no row lighter than `least`."""
        if "age" not in self.rows.columns:
            return None
        kept = self.rows.where("fault is null and src != dst and weight > 0")
        is_light = tempered(F.col("weight"), self.options) < least
        newest, days = kept.agg(F.min("age"), F.min(F.when(is_light, F.col("age")))).collect()[0]
        return days if days and newest < days else None
