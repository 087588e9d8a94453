"""The column `evidence`: what raised a score, beside what is usual in the queue."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from frw_spark.fraud.evidence import words
from frw_spark.fraud.evidence.tie_words import Wording
from frw_spark.fraud.features.feature import Feature, Floats
from frw_spark.fraud.features.values import Columns
from frw_spark.fraud.learned.model import strongest
from frw_spark.graph.ids import shown

MOST_REASONS, IN_A_SUMMARY = 5, 2
PLAIN_UNITS = ("rows", "nodes", "amount", "days", "share", "")
"""A value in another unit means nothing to an analyst, and is only compared with the queue's."""


@dataclass(frozen=True)
class Reason:
    """An entry of the column `evidence`."""

    feature: str
    value: float | None
    usual: float | None
    effect: float | None
    """What it adds to the learned score's log odds."""
    text: str


@dataclass(frozen=True)
class Reasons:
    """One row's."""

    entries: Sequence[Reason] = ()
    own_behaviour: Sequence[str] = ()
    """The strongest entries that are not about the seeds, each as part of a sentence."""
    is_mostly_own: bool = False
    """Whether such features raised the score by more than the seeds did."""


def of_the_walk(label: str, time: float | None, usual: float | None) -> Reasons:
    if not time:
        return Reasons()
    text = f"The walk takes {_steps(time)} on average to reach {words.known(label)}"
    text += f" (usually {_steps(usual)})." if usual else "."
    return Reasons([Reason("hitting_time", time, usual, None, text)])


def _steps(time: float) -> str:
    return f"{time:,.0f} steps" if 100 <= time < 1e15 else f"{time:.3g} steps"


def of_the_model(
    features: Sequence[Feature], nodes: Columns, effects: Floats, comparing: "Comparing"
) -> list[Reasons]:
    """For each of some nodes. `effects` has a row for each, and a column for each feature."""
    is_own = np.array([not each.sign for each in features])
    found = []
    for row, parts in enumerate(effects):
        entries = [
            comparing.reason(features[k], nodes[features[k].name][row], parts[k])
            for k in strongest(parts, MOST_REASONS)
        ]
        own = [
            comparing.clause(features[k], nodes[features[k].name][row])
            for k in strongest(parts * is_own, IN_A_SUMMARY)
        ]
        raised = np.maximum(parts, 0)
        found.append(Reasons(entries, own, raised[is_own].sum() > raised[~is_own].sum()))
    return found


class Comparing:
    """Puts a feature's value in words, beside those of a sample of the queue."""

    def __init__(self, wording: Wording, label: str, queue: Mapping[str, np.ndarray]) -> None:
        self._wording, self._label, self._queue = wording, label, queue
        self._sorted: dict[str, Floats] = {}

    def reason(self, feature: Feature, value: object, effect: float) -> Reason:
        number = _number(feature, value)
        meaning = self._meaning(feature, number)
        usual = None if feature.is_category else self._usual(feature)
        if feature.is_category:
            own = self._queue[feature.name]
            alike = pd.isna(own) if value is None else own == value
            text = f"{self._value(feature, value)}, as for {_rough(alike.mean())} of the queue"
        elif number is not None and not _is_plain(feature):
            text = self._standing(feature, number)
        else:
            text = f"{self._value(feature, value)} (usually {self._value(feature, usual)})"
        sentence = words.sentence(f"{meaning}: {text}")
        return Reason(feature.name, number, usual, round(float(effect), 4), sentence)

    def clause(self, feature: Feature, value: object) -> str:
        """The only number in it is the node's own."""
        number, text = _number(feature, value), self._value(feature, value)
        if number is not None and not _is_plain(feature):
            usual = self._usual(feature) or 0
            text = "high" if number > usual else "low" if number < usual else "as usual"
        return f"{self._meaning(feature, number)} ({text})"

    def _values(self, feature: Feature) -> Floats:
        if feature.name not in self._sorted:
            values = self._queue[feature.name].astype(np.float64)
            self._sorted[feature.name] = np.sort(values[~np.isnan(values)])
        return self._sorted[feature.name]

    def _usual(self, feature: Feature) -> float | None:
        """The lower median, among the nodes that have a value."""
        values = self._values(feature)
        return float(values[(len(values) - 1) // 2]) if len(values) else None

    def _standing(self, feature: Feature, number: float) -> str:
        values = self._values(feature)
        lower, higher = (values < number).sum(), (values > number).sum()
        if not lower and not higher:
            return "as for the rest of the queue"
        way = "higher" if lower >= higher else "lower"
        return f"{way} than for {_rough(max(lower, higher) / len(values))} of the queue"

    def _meaning(self, feature: Feature, number: float | None) -> str:
        if feature.sign:
            return feature.meaning.replace("the seeds", words.known(self._label))
        if (rows := feature.rows) is None:
            return feature.meaning
        traits = self._wording.traits(rows.kind)
        noun = words.plural(self._wording.row_noun(rows.kind, rows.direction != "all"))
        partners_end = {"sent": "dst", "received": "src"}.get(rows.direction)
        if feature.unit == "nodes" and number and partners_end and traits.thing_end == partners_end:
            return f"how many {words.plural(words.partner_noun(rows.kind, True))} it has"
        # A node has the rows of a thing in one direction only, which is this one if it has any.
        is_one_way = rows.direction == "all" or (traits.thing_end and number)
        return rows.meaning.format(noun if is_one_way else f"{rows.direction} {noun}")

    def _value(self, feature: Feature, value: object) -> str:
        if feature.is_category and value is not None:
            return f"'{shown(value)}'"
        if (number := _number(feature, value)) is None:
            return "none"
        if feature.unit == "share":
            return words.percent(number)
        return words.counted(int(number), "day") if feature.unit == "days" else words.amount(number)


def _number(feature: Feature, value: object) -> float | None:
    return None if feature.is_category or pd.isna(value) else float(value)  # type: ignore[arg-type]


def _is_plain(feature: Feature) -> bool:
    return feature.unit in PLAIN_UNITS and not feature.sign


def _rough(share: float) -> str:
    """A share of a sample, which is never said to be all or none."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
