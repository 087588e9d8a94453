"""A trained model as plain arrays, so that executors can score without scikit-learn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frw_spark.fraud.features.graph_and_labels import FEATURES, Floats

RANK_POINTS = 256
KNOTS = np.linspace(0, 1, 5)
REASONS = 3


@dataclass(frozen=True)
class Ranks:
    """Turns each feature into its rank among some nodes, from 0 to 1. Ties share the middle."""

    points: Sequence[tuple[Floats, Floats]]
    """For each feature, some of its values and their ranks."""

    @classmethod
    def among(cls, features: Floats, weights: Floats) -> "Ranks":
        points = []
        for feature in features:
            values, places = np.unique(feature, return_inverse=True)
            shares = np.bincount(places, weights) / weights.sum()
            ends = shares.cumsum()
            kept = np.unique(np.searchsorted(ends[:-1], np.linspace(0, 1, RANK_POINTS)))
            points.append((values[kept], (ends - shares / 2)[kept]))
        return cls(points)

    def __call__(self, features: Floats) -> Floats:
        pairs = zip(features, self.points, strict=True)
        return np.stack([np.interp(feature, *points) for feature, points in pairs])


@dataclass(frozen=True)
class Tree:
    """A decision tree of up to eight tests `feature > threshold`, whose bits index `values`."""

    tests: Sequence[tuple[int, float]]
    values: Floats

    def __call__(self, ranks: Floats) -> Floats:
        outcomes = np.zeros(ranks.shape[1], np.uint8)
        for bit, (feature, threshold) in enumerate(self.tests):
            outcomes += (ranks[feature] > threshold).view(np.uint8) * np.uint8(1 << bit)
        return self.values.take(outcomes)


@dataclass(frozen=True)
class FoldModel:
    """The model trained without one fold's labels. Its input has one row for each feature."""

    single: Floats
    """Each feature's weight in the best single score. Their sizes add up to 1."""
    model_share: float = 0.0
    """The share of the score that comes from the splines and the trees."""
    splines: Floats | None = None
    """Each feature's part of the log odds, at `KNOTS`."""
    trees: Sequence[Tree] = ()

    def __call__(self, ranks: Floats) -> Floats:
        # Not a matrix product, whose last digits would depend on a node's place in its batch.
        parts = (weight * (rank - 0.5) for weight, rank in zip(self.single, ranks, strict=True))
        single = sum(parts, np.full(ranks.shape[1], 0.5))
        if self.splines is None:
            return single
        # The trees were grown on single floats.
        rough = ranks.astype(np.float32).astype(np.float64)
        logits = (
            sum(np.interp(r, KNOTS, own) for r, own in zip(ranks, self.splines, strict=True)),
            sum(tree(rough) for tree in self.trees),
        )
        chance = sum(0.5 + np.tanh(logit / 2) / 2 for logit in logits) / len(logits)
        return self.model_share * chance + (1 - self.model_share) * single


@dataclass(frozen=True)
class Model:
    """An ensemble of one model for each fold. Each reads its fold's features; all are averaged."""

    ranks: Ranks
    folds: Sequence[FoldModel]
    usual: Floats
    """The median rank of each feature among the nodes that may be listed."""

    def scores(self, tables: Sequence[Floats]) -> Floats:
        return self._mean([self.ranks(table) for table in tables])

    def reasons(self, tables: Sequence[Floats]) -> list[list[str]]:
        """For each node, the features whose usual value would lower its score the most."""
        ranks = [self.ranks(table) for table in tables]
        names = list(FEATURES)
        masks = np.eye(len(names), dtype=np.bool_)[:, :, None]
        without = [self._mean([np.where(m, self.usual[:, None], r) for r in ranks]) for m in masks]
        return [
            [names[k] for k in np.argsort(-gains, kind="stable")[:REASONS] if gains[k] > 1e-4]
            for gains in (self._mean(ranks) - without).T
        ]

    def _mean(self, ranks: Sequence[Floats]) -> Floats:
        scores = [model(own) for model, own in zip(self.folds, ranks, strict=True)]
        return np.sum(scores, axis=0) / len(scores)
