"""Seeded splits of the labelled nodes into visible and hidden ones."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.errors import InputError
from frw_spark.graph.ids import as_text, shown
from frw_spark.graph.labels import USUAL_POSITIVES, Labels
from frw_spark.runtime.run import Run
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import BacktestOptions

SPARE_DRAWS = 30


@dataclass(frozen=True)
class Splits:
    """What a method may see, and what it is judged on."""

    visible: DataFrame
    """split, node, label."""
    hidden: DataFrame
    """split, node, positive, labelled: the queue, which is every listed node that is not shown."""
    count: int


def positive_label(labels: Labels, asked: str | None) -> str:
    """The label that a good ranking puts first."""
    if asked is not None:
        return labels.named(asked, for_caller("--positive"))
    usual = [name for name in USUAL_POSITIVES if name in labels.names]
    if not usual and len(labels.names) > 1:
        raise InputError(
            for_caller("No label is 'fraud'. Pass --positive with ") + f"{labels.choices}."
        )
    return (usual or labels.names)[0]


def with_unlabelled(hidden: DataFrame, unlabelled: DataFrame) -> DataFrame:
    """`Splits.hidden`, from split, node and positive, and from split and node."""
    negatives = unlabelled.withColumns(dict.fromkeys(("positive", "labelled"), F.lit(False)))
    return hidden.withColumn("labelled", F.lit(True)).unionByName(negatives)


def make_splits(
    run: Run,
    labels: Labels,
    positive: str,
    nodes: DataFrame,
    options: BacktestOptions,
) -> Splits:
    """Judge on the hidden and the unlabelled ones of `nodes`.

    Whether a node is hidden depends on its id and the seed alone, never on its label. A draw that
    leaves a side without a class that it needs is passed over.
    """
    alone = len(labels.names) == 1
    text = as_text(F.col("node"), nodes.schema["node"].dataType)

    def is_hidden(draw: Column) -> Column:
        chance = F.pmod(F.xxhash64(F.lit(options.seed).cast("long"), draw, text), F.lit(2**32))
        return chance < options.hidden_share * 2**32

    is_positive, draw = F.col("label") == positive, F.col("draw")
    judged = labels.seeds.join(nodes.withColumn("judged", F.lit(True)), "node", "left")
    draws = F.explode(F.sequence(F.lit(0), F.lit(options.splits + SPARE_DRAWS)))
    tallies = (
        judged.withColumn("draw", draws)
        .groupBy("draw")
        .agg(
            F.count_if(~is_hidden(draw) & is_positive).alias("seeds"),
            F.count_if(is_hidden(draw) & is_positive & F.col("judged")).alias("positives"),
            F.count_if(is_hidden(draw) & ~is_positive & F.col("judged")).alias("negatives"),
        )
        .collect()
    )
    usable = sorted(t.draw for t in tallies if t.seeds and t.positives and (t.negatives or alone))
    unlabelled = nodes.join(labels.seeds, "node", "left_anti")
    if len(usable) < options.splits or (alone and unlabelled.isEmpty()):
        raise InputError(
            f"There are too few labelled nodes for {options.splits} split(s): each needs a shown "
            f"and a hidden '{shown(positive)}' node, and another node to rank against. "
            + for_caller("Give more labels, or change --hidden-share or --candidates.")
        )

    chosen = F.posexplode(F.array(*map(F.lit, usable[: options.splits]))).alias("split", "draw")
    drawn = judged.select("node", "label", "judged", chosen)
    hidden = drawn.where(is_hidden(draw) & F.col("judged")).select(
        "split", "node", is_positive.alias("positive")
    )
    hidden = with_unlabelled(hidden, unlabelled.select("node", chosen).drop("draw"))
    visible = drawn.where(~is_hidden(draw)).select("split", "node", "label")
    return Splits(run.cache(visible), run.cache(hidden), options.splits)
