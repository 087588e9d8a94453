"""From what was measured at each node to its features. This needs only NumPy.

Labelled nodes come in *kinds*, such as the labels of a run, and each node lies in one of five
*folds*. Everything is measured once for each kind and fold. A fold's *table* of features adds up
the other four, so it holds nothing of the labels in that fold.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FOLDS = 5
FEATURES = {
    "near_diffusion": 1,
    "near_odds": 1,
    "far_diffusion": 1,
    "far_odds": 1,
    "simple_diffusion": 1,
    "simple_odds": 1,
    "label_share": 1,
    "other_share": -1,
    "degree": 0,
    "neighbours": 0,
    "neighbour_degree": 0,
    "move_rate": 0,
    "component_size": 0,
}
"""Each with the way that it points to the label, or 0 if only the data can tell."""
PLACES = 8
"""The solver's error lies below this decimal place, so that equal nodes get equal features."""


@dataclass(frozen=True)
class Lesson:
    """The kind that one model looks for, and the other kinds that its features measure."""

    own: int
    others: tuple[int, ...]
    odds_over_others: bool = True
    """If not, or if there are no `others`, the odds are over the diffusion from all nodes."""


@dataclass(frozen=True)
class Measured:
    """Arrays whose last axis is the nodes."""

    diffusions: Floats
    """Near, far and simple: by kind and fold."""
    uniform: Floats
    """The same three, with every node as a seed."""
    shares: Floats
    """Of the neighbours, by kind and fold."""
    of_the_graph: Floats
    """The features that need no label."""

    @staticmethod
    def width(kinds: int) -> int:
        """How many values a node has."""
        return 4 * kinds * FOLDS + 11

    @staticmethod
    def spans(kinds: int, chosen: range) -> list[range]:
        """Where a node's values are that it would have if there were only the `chosen` kinds."""
        size, own = kinds * FOLDS, range(chosen.start * FOLDS, chosen.stop * FOLDS)
        spans, start = [], 0
        # Near, far, simple and the shares, each followed by values that belong to no kind.
        for shared in (1, 4, 1, 5):
            spans.append(range(start + own.start, start + own.stop))
            spans.append(range(start + size, start := start + size + shared))
        return spans

    @classmethod
    def of(cls, values: Floats, kinds: int) -> "Measured":
        """From a row for each node, in the order of `Survey.table`."""
        size = kinds * FOLDS
        ends = np.cumsum([size + 1, size + 1, 3, size + 1, size, 3])
        near, far, frustrated, simple, shares, around, counts = np.split(values.T.copy(), ends)
        spread = np.maximum([near, far, simple], 0.0)
        neighbour_degree = np.round(around[0] + np.log(counts[0]), PLACES)
        return cls(
            spread[:, :-1].reshape(3, kinds, FOLDS, -1),
            spread[:, -1],
            shares.reshape(kinds, FOLDS, -1),
            np.stack([*counts, neighbour_degree, _coarse(frustrated[1]), around[2]]),
        )

    def at(self, nodes: np.ndarray) -> "Measured":
        return Measured(*(values[..., nodes] for values in vars(self).values()))

    def pooled(self, lesson: Lesson) -> tuple["Measured", Lesson]:
        """The same with two kinds, the lesson's own and all its others, which is quicker to use."""

        def two(values: Floats) -> Floats:
            sides = ([lesson.own], [*lesson.others])
            return np.stack([values[..., side, :, :].sum(axis=-3) for side in sides], axis=-3)

        measured = replace(self, diffusions=two(self.diffusions), shares=two(self.shares))
        return measured, replace(lesson, own=0, others=(1,) if lesson.others else ())

    def table(self, lesson: Lesson, *hidden: int) -> Floats:
        """A row for each of `FEATURES` and a column for each node, without the `hidden` folds."""
        shown = [each for each in range(FOLDS) if each not in hidden]

        def total(values: Floats, kinds: tuple[int, ...]) -> Floats:
            parts = (values[..., kind, each, :] for kind in kinds for each in shown)
            return _settled(sum(parts, np.zeros_like(values[..., 0, 0, :])))

        own = total(self.diffusions, (lesson.own,))
        if lesson.others and lesson.odds_over_others:
            rest = total(self.diffusions, lesson.others)
        else:
            rest = _settled(self.uniform)
        odds = np.log(own + 10.0**-PLACES) - np.log(rest + 10.0**-PLACES)
        paired = np.stack([own, odds], axis=1).reshape(6, -1)
        shares = (total(self.shares, kinds) for kinds in ((lesson.own,), lesson.others))
        return np.vstack([paired, *shares, self.of_the_graph])

    def own_table(self, lesson: Lesson, folds: np.ndarray, *hidden: int) -> Floats:
        """Each node's column, without its own fold and the `hidden` ones."""
        found = np.empty((len(FEATURES), len(folds)))
        for fold in range(FOLDS):
            found[:, folds == fold] = self.at(folds == fold).table(lesson, fold, *hidden)
        return found


def _settled(values: Floats) -> Floats:
    return _coarse(np.round(values, PLACES))


def _coarse(values: Floats) -> Floats:
    """To 20 significant bits."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2**20), exponent - 20)
