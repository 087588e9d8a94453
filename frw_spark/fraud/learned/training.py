"""Training on the driver, from a sample. Only this module needs scikit-learn."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.preprocessing import SplineTransformer
from threadpoolctl import threadpool_limits

from frw_spark.fraud.features.graph_and_labels import (
    FEATURES,
    FOLDS,
    Floats,
    Measurements,
    OneVsRest,
)
from frw_spark.fraud.learned.model import KNOTS, FoldModel, Model, Ranks, Tree

HALF_SHARE_SIZE = 20
"""With this many nodes in the smaller class, half of the score is the best single one."""
TREES, LEARNING_RATE = 60, 0.1
LABELLED_SHARE = 0.2
"""If fewer of the negatives have a label, the odds are over the diffusion from all nodes."""
_SIGNS = np.array(list(FEATURES.values()), np.float64)
_UNTRAINED = FoldModel(_SIGNS / np.abs(_SIGNS).sum())


@dataclass(frozen=True)
class Examples:
    """Sampled nodes. One label's seeds are positive; other seeds and candidates are negative."""

    fold: np.ndarray
    positive: np.ndarray
    judged: np.ndarray
    """Whether the node has any label."""
    confidence: Floats
    stands_for: Floats
    """How many nodes there are like this one, for each that was sampled."""

    def at(self, nodes: np.ndarray) -> "Examples":
        return Examples(*(values[nodes] for values in vars(self).values()))


def learn(
    measured: Measurements, task: OneVsRest, examples: Examples, salt: int
) -> tuple[bool, Model]:
    """Train a model. Returns whether its odds are over the other labels, and the model."""
    task, features = _chosen_features(measured, task, examples)
    # With one thread for each fit, sums have the same last digits on any number of cores.
    with threadpool_limits(1):
        return task.odds_over_others, train(features, examples, salt)


def out_of_fold(
    measured: Measurements, task: OneVsRest, examples: Examples, salt: int
) -> tuple[float, float]:
    """The ROC AUC and average precision, with each fold scored as if its labels were unknown.

    The models of `learn` cannot say this: the nodes that they learn from have features that hold
    the labels of every fold but their own.
    """

    def scores(fold: int) -> Floats:
        shown = examples.fold != fold
        own, features = _chosen_features(measured.at(shown), task, examples.at(shown), fold)
        model = train(features, examples.at(shown), salt, [fold])
        unseen = measured.at(~shown)
        tables = (unseen.features(own, fold, other) for other in range(FOLDS) if other != fold)
        return np.mean([model.scores([table]) for table in tables], axis=0)

    found = np.zeros(len(examples.fold))
    folds = np.unique(examples.fold).tolist()
    with threadpool_limits(1), ThreadPoolExecutor(FOLDS) as pool:
        for fold, own in zip(folds, pool.map(scores, folds), strict=True):
            found[examples.fold == fold] = own
    auc = roc_auc_score(examples.positive, found, sample_weight=examples.stands_for)
    precision = average_precision_score(examples.positive, found, sample_weight=examples.stands_for)
    return float(auc), float(precision)


def _chosen_features(
    measured: Measurements, task: OneVsRest, examples: Examples, *hidden: int
) -> tuple[OneVsRest, Floats]:
    """Use odds over the other labels only if those are common, and it raises the ROC AUC.

    Accounts that were cleared at the top of a queue lie close to fraud. Odds over them would
    lower the score of the fraud that is still to be found.
    """
    options = [replace(task, odds_over_others=each) for each in (False, True)]
    plain = measured.own_fold_features(options[0], examples.fold, *hidden)
    y, weights = examples.positive, examples.stands_for
    is_many = weights[examples.judged & ~y].sum() >= LABELLED_SHARE * weights[~y].sum()
    if not (task.others and is_many and y.any() and not y.all()):
        return options[0], plain
    both = [plain, measured.own_fold_features(options[1], examples.fold, *hidden)]
    used = y | _in_the_queue(examples)
    is_odds = [name.endswith("_odds") for name in FEATURES]
    leads = [sum(roc_auc_score(y[used], row[used]) for row in each[is_odds]) for each in both]
    better = int(np.argmax(leads))
    return options[better], both[better]


def _in_the_queue(examples: Examples) -> np.ndarray:
    """The unlabelled nodes. If there are none, the negatives stand in for them."""
    return ~examples.positive if examples.judged.all() else ~examples.judged


def train(
    features: Floats, examples: Examples, salt: int, folds: Sequence[int] = range(FOLDS)
) -> Model:
    """Fit one model for each of `folds`, on the examples of the others."""
    y, weights = examples.positive, examples.confidence * examples.stands_for
    if y.all() or not y.any():
        middle = np.full(len(FEATURES), 0.5)
        return Model(Ranks.among(features, weights), [_UNTRAINED] * len(folds), middle)
    # The ranks are finest among the nodes that may be listed, which get two thirds of them.
    to_ranks = Ranks.among(features, _balanced(y, weights) * np.where(y, 1, 2))
    ranks = to_ranks(features)

    def fitted(fold: int) -> FoldModel:
        shown = examples.fold != fold
        size = min(examples.confidence[shown & (y == side)].sum() for side in (True, False))
        return _fit(ranks[:, shown], y[shown], weights[shown], size, (salt * FOLDS + fold) % 2**32)

    with ThreadPoolExecutor(FOLDS) as pool:
        models = [*pool.map(fitted, folds)]
    return Model(to_ranks, models, np.median(ranks[:, _in_the_queue(examples)], axis=1))


def _balanced(y: np.ndarray, weights: Floats) -> Floats:
    """Scale the weights so that each class weighs a half."""
    return weights / (2 * np.where(y, weights[y].sum(), weights[~y].sum()))


def _fit(ranks: Floats, y: np.ndarray, weights: Floats, size: float, state: int) -> FoldModel:
    """Fit one fold's model. `size` counts the smaller class, each node by its confidence."""
    if not size:
        return _UNTRAINED
    weights = _balanced(y, weights)
    single = _best_single(ranks, y, weights, size)
    if min(y.sum(), (~y).sum()) < 2:
        return FoldModel(single)
    splines = _splines(ranks, y, weights * 4 * size)
    booster = GradientBoostingClassifier(
        n_estimators=TREES,
        learning_rate=LEARNING_RATE,
        max_depth=3,
        subsample=0.5,
        max_features=0.35,
        min_weight_fraction_leaf=min(0.2, max(0.01, 5 / size)),
        init="zero",
        random_state=state,
    ).fit(ranks.T, y, weights * len(y))
    trees = [exported(each.tree_) for each in booster.estimators_[:, 0]]
    return FoldModel(single, size / (size + HALF_SHARE_SIZE), splines, trees)


def _best_single(ranks: Floats, y: np.ndarray, weights: Floats, size: float) -> Floats:
    """The feature with the best ROC AUC, blended with those that luck alone could put behind it."""
    among = Ranks.among(ranks, weights)(ranks)
    leads = 2 * among @ np.where(y, weights, -weights)
    signs = np.where(_SIGNS, _SIGNS, np.sign(leads))
    noise = math.sqrt(1 / (12 * size))
    shares = np.exp((signs * leads - (signs * leads).max()) / (noise / 2))
    return signs * shares / shares.sum()


def _splines(ranks: Floats, y: np.ndarray, weights: Floats) -> Floats:
    knots = np.repeat(KNOTS[:, None], len(ranks), axis=1)
    basis = SplineTransformer(degree=1, knots=knots).fit_transform(ranks.T)
    fitted = LogisticRegression(C=0.1, max_iter=1000).fit(basis, y, weights)
    return fitted.coef_.reshape(len(ranks), len(KNOTS)) + fitted.intercept_[0] / len(ranks)


def exported(tree: Any) -> Tree:
    """Convert a tree of scikit-learn's, and multiply its values by the learning rate."""
    forks = np.flatnonzero(tree.children_left >= 0)
    outcomes = np.arange(2 ** len(forks))
    reached = np.zeros_like(outcomes)
    # A node's number is higher than its parent's.
    for bit, fork in enumerate(forks):
        child = np.where(outcomes >> bit & 1, tree.children_right[fork], tree.children_left[fork])
        reached = np.where(reached == fork, child, reached)
    tests = [(int(tree.feature[fork]), float(tree.threshold[fork])) for fork in forks]
    return Tree(tests, LEARNING_RATE * tree.value[reached, 0, 0])
