from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse.csgraph import connected_components
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.metrics import roc_auc_score

import frw_spark
from frw_spark.fraud.features.graph_and_labels import FEATURES, FOLDS, Measurements, OneVsRest
from frw_spark.fraud.learned import learner, training
from frw_spark.fraud.learned.training import (
    LEARNING_RATE,
    Examples,
    exported,
    learn,
    out_of_fold,
    train,
)
from frw_spark.fraud.propagate import COLUMNS
from tests import exact, graphs
from tests.conftest import ROOT

NAMES = list(FEATURES)


def test_exported_trees_give_what_scikit_learn_does():
    rng = np.random.default_rng(0)
    x = rng.integers(20, size=(2000, 5)).astype(np.float32) / 20
    y = (x[:, 0] * x[:, 1] + 0.3 * rng.random(2000)) > 0.4
    booster = GradientBoostingClassifier(
        learning_rate=LEARNING_RATE, init="zero", random_state=0
    ).fit(x, y)
    ours = sum(exported(each.tree_)(x.T.astype(float)) for each in booster.estimators_[:, 0])
    assert ours == pytest.approx(booster.decision_function(x), abs=1e-12)


def trained(rng, size, signal):
    """`signal` tells the positive nodes from some random features."""
    features = rng.normal(size=(len(NAMES), size + 3000))
    y = signal(dict(zip(NAMES, features, strict=True)))
    ones = np.ones(size)
    examples = Examples(np.arange(size) % FOLDS, y[:size], y[:size], ones, ones)
    return train(features[:, :size], examples, 0), [features[:, size:]] * FOLDS, y[size:]


def test_few_labels_lean_on_the_best_single_feature_and_many_on_the_model():
    rng = np.random.default_rng(0)
    model, tables, y = trained(rng, 20, lambda x: x["degree"] < 0)
    assert all(
        fold.model_share < 0.3 and fold.single[NAMES.index("degree")] < -0.5 for fold in model.folds
    )
    assert roc_auc_score(y, model.scores(tables)) > 0.98

    model, tables, y = trained(rng, 1500, lambda x: abs(x["move_rate"]) > 1)
    scores = model.scores(tables)
    assert all(fold.model_share > 0.9 for fold in model.folds)
    assert roc_auc_score(y, scores) > 0.99
    assert 0 <= scores.min() < scores.max() <= 1
    top = [table[:, np.argsort(-scores)[:20]] for table in tables]
    assert {reasons[0] for reasons in model.reasons(top)} == {"move_rate"}


def measured_on(weights, own, others, folds):
    """By dense solves, with the seed sets `own` and `others`."""
    degree = weights.sum(axis=1)
    frustrated = weights**2 / np.outer(degree, degree)
    seeds = [seed_set & (folds == fold) for seed_set in (own, others) for fold in range(FOLDS)]
    seeds = np.array([*seeds, np.ones_like(own)], float)
    spread = np.array(
        [
            np.linalg.solve(np.diag((1 + leak) * c.sum(axis=1)) - c, leak * seeds.T).T
            for c, leak in (
                (frustrated, 0.2),
                (frustrated, 0.01),
                (weights / degree.mean(), 15 / 85),
            )
        ]
    )
    of_the_graph = [degree, (weights > 0).sum(axis=1), weights @ np.log(degree) / degree]
    return Measurements(
        spread[:, :-1].reshape(3, 2, FOLDS, -1),
        spread[:, -1],
        (seeds[:-1] @ weights / degree).reshape(2, FOLDS, -1),
        np.array([*of_the_graph, frustrated.sum(axis=1), np.ones(len(own))]),
    )


def weight_matrix(rows):
    weights = np.zeros((size := 1 + max(max(row[:2]) for row in rows), size))
    for a, ends in exact.weights_of(rows).items():
        weights[a, [*ends]] = [*map(float, ends.values())]
    return weights


def examples_of(own, others, folds):
    return Examples(folds, own, own | others, np.ones(len(own)), np.ones(len(own)))


def test_no_label_of_a_fold_reaches_the_scores_that_it_is_judged_by(monkeypatch):
    rng = np.random.default_rng(0)
    weights, folds = weight_matrix(graphs.random_graph(rng, 300, 900)), np.arange(300) % FOLDS
    seen, seed_sets = [], rng.integers(3, size=300)
    monkeypatch.setattr(
        training, "average_precision_score", lambda _, scores, **__: seen.append(scores) or 0
    )
    for each in (seed_sets, np.where(folds == 2, rng.integers(3, size=300), seed_sets)):
        labels = (each == 0, each == 1, folds)
        auc, _ = out_of_fold(
            measured_on(weights, *labels), OneVsRest(0, (1,)), examples_of(*labels), 0
        )
        # Three standard deviations of the ROC AUC of a random order.
        assert abs(auc - 0.5) < 3 * (301 / 12 / 100 / 200) ** 0.5
    assert np.array_equal(seen[0][folds == 2], seen[1][folds == 2])
    assert not np.array_equal(seen[0][folds == 1], seen[1][folds == 1])


@pytest.mark.parametrize("seed", range(3))
def test_verdicts_on_the_top_of_the_queue_do_not_spoil_the_next(seed):
    rng = np.random.default_rng(seed)
    rows, labels = graphs.two_classes(rng, 1200, share=0.15)
    weights, folds = weight_matrix(rows), rng.integers(FOLDS, size=1200)
    # Half of the group is honest, so that the top of the queue has accounts to clear.
    fraud = np.array([label == "fraud" for label in labels.values()]) & (rng.random(1200) < 0.6)
    known = fraud & (rng.random(1200) < 0.5)

    def scores(own, others):
        measured = measured_on(weights, own, others, folds)
        task = OneVsRest.of(0, [own.sum(), others.sum()])
        over_others, model = learn(measured, task, examples_of(own, others, folds), 0)
        task = replace(task, odds_over_others=over_others)
        return model.scores([measured.features(task, fold) for fold in range(FOLDS)])

    first, nodes = scores(known, np.zeros_like(known)), np.arange(1200)
    honest = [node for node in np.argsort(-first) if not fraud[node]]
    for judged in (honest[:6], honest[:60], honest[:300], nodes[known][:6]):
        others = np.isin(nodes, judged)
        second, queue = scores(known & ~others, others), ~known & ~others
        before, after = (roc_auc_score(fraud[queue], each[queue]) for each in (first, second))
        assert after > before - 0.02 > 0.75


def test_the_odds_are_over_other_labels_only_if_those_are_many_and_help():
    rng = np.random.default_rng(0)
    rows, labels = graphs.two_classes(rng, 600)
    weights, folds = weight_matrix(rows), np.arange(600) % FOLDS
    fraud, draw = np.array([label == "fraud" for label in labels.values()]), rng.random(600)
    for others, expected in (
        (~fraud & (draw < 0.5), True),
        (~fraud & (draw < 0.05), False),
        (fraud & (draw >= 0.25), False),
    ):
        given = (fraud & (draw < 0.25), others, folds)
        measured = measured_on(weights, *given)
        assert learn(measured, OneVsRest(0, (1,)), examples_of(*given), 0)[0] == expected


def dense_features(rows, known, label, folds):
    """From the definitions. `known` gives each seed's label and confidence."""
    size = len(weights := weight_matrix(rows))
    degree, component = weights.sum(axis=1), connected_components(weights)[1]
    frustrated, found = weights**2 / np.outer(degree, degree), np.zeros((len(NAMES), size))
    for fold in range(FOLDS):
        own, other = np.zeros((2, size))
        for node, (name, q) in known.items():
            (own if name == label else other)[node] = q * (folds[node] != fold)
        has_others, table = any(name != label for name, _ in known.values()), []
        for c, leak in ((frustrated, 0.2), (frustrated, 0.01), (weights / degree.mean(), 15 / 85)):
            matrix = np.diag((1 + leak) * c.sum(axis=1)) - c
            x, y = (np.linalg.solve(matrix, leak * s) for s in (own, other + (not has_others)))
            table += [x, np.log((x + 1e-8) / (y + 1e-8))]
        table += [weights @ s / degree for s in (own, other)]
        table += [degree, (weights > 0).sum(axis=1), weights @ np.log(degree) / degree]
        table += [frustrated.sum(axis=1), np.bincount(component)[component]]
        wanted = [node for node in folds if folds[node] == fold]
        found[:, wanted] = np.array(table)[:, wanted]
    return found


@pytest.mark.parametrize(
    ("engine", "names"),
    [
        ({"engine": "task"}, ["fraud", "cleared", "mule", "bot"]),
        pytest.param({"engine": "join", "blocks": 2}, ["fraud"], marks=pytest.mark.slow),
    ],
    ids=["task", "join"],
)
@pytest.mark.driver_supersteps
def test_features_match_a_dense_solve_without_the_nodes_own_fold(frame, engine, names):
    rng = np.random.default_rng(0)
    core = [(a, b, 1 + rng.random()) for a in range(12) for b in range(a) if a < 3 or (a + b) % 3]
    rows = [*core, (12, 13, 1.0), (13, 14, 2.0)]
    known = {n: (names[n % len(names)], (1.0, 0.5, 0.25)[n % 3]) for n in range(8)}
    labels = pa.table([[*known], *zip(*known.values(), strict=True)], ["node", "label", "p"])
    asked = {"features": True, "confidence": "p", "score": "learned" if len(names) == 1 else "walk"}
    result = frw_spark.propagate(
        frame(rows), frame(labels), **asked, **engine, explain=0, tolerance=1e-11
    )
    found = result.collect()

    listed = range(8, 15 if asked["score"] == "learned" else 12)
    assert result.columns[-15:] == ["known_label", "fold", *(f"feature_{name}" for name in NAMES)]
    assert sorted((row.label, row.node) for row in found) == [
        (name, node) for name in sorted(names) for node in (*known, *listed)
    ]
    folds = {row.node: row.fold for row in found}
    truth = {name: dense_features(rows, known, name, folds) for name in names}
    for row in found:
        assert [*row[-13:]] == pytest.approx(truth[row.label][:, row.node], rel=1e-5, abs=1e-5)
        assert row.known_label == known.get(row.node, [None])[0]
        assert (row["rank"] is None) == (row.node in known)


def test_the_score_finds_hidden_labels_but_not_shuffled_ones_and_is_repeatable(
    frw, write, run, monkeypatch
):
    monkeypatch.setattr(learner, "SAMPLE_VALUES", 200 * 4 * 51)
    rng = np.random.default_rng(0)
    rows, labels = graphs.two_classes(rng, 1200)
    known, hidden = rng.permutation(1200).reshape(2, -1).tolist()

    def learned(rows, labels, *flags):
        shown = {"node": known, "label": [labels[node] for node in known]}
        edges = write("e.parquet", [*rows, (2000, 2001, 1.0)])
        flags = ["--labels", write("l.parquet", shown), "--explain", 5, *flags]
        ran = frw("propagate", "--edges", edges, "--score", "learned", *flags)
        queue = [row for row in ran.rows if row["label"] == "fraud"]
        score = {row["node"]: row["score"] for row in queue}
        auc = roc_auc_score([labels[n] == "fraud" for n in hidden], [score[n] for n in hidden])
        return queue, auc, ran.manifest["learned"]["fraud"]

    queue, auc, training = learned(rows, labels)
    # Out of fold, the hidden fraud counts among the negatives. It is a seventh of them.
    assert min(auc, (training["roc_auc"] - 0.5 / 7) / (6 / 7)) > 0.85
    assert (training["negatives"], training["labelled_negatives"]) == (600, 200)
    assert [*queue[0]] == [*COLUMNS, "reasons"]
    assert {row["node"] for row in queue} == {*hidden, 2000, 2001}
    assert [row["score"] for row in queue] == sorted((row["score"] for row in queue), reverse=True)
    for row in queue:
        assert bool(row["reasons"]) == (row["rank"] <= 5)
        assert bool(row["path"]) == (row["rank"] <= 5 and row["node"] < 2000)
        assert (row["hitting_time"] is None) == (row["probability"] is None) == (row["node"] > 1999)

    with run.scope() as scope:
        scope.configure({"spark.sql.autoBroadcastJoinThreshold": -1})
        scope.configure({"spark.sql.shuffle.partitions": 5, "spark.sql.adaptive.enabled": False})
        # The other label teaches the model just the same, though it gets no queue.
        again, *figures = learned(graphs.shuffled(rng, rows), labels, "--only-label", "fraud")
    assert figures == [auc, training]
    for row, other in zip(queue, again, strict=True):
        assert {**other, "probability": 0, "error_bound": 0} == {
            **row,
            "probability": 0,
            "error_bound": 0,
        }

    _, auc, training = learned(rows, dict(enumerate(rng.permutation([*labels.values()]).tolist())))
    # Three standard deviations of the ROC AUC of a random order.
    assert max(abs(auc - 0.5), abs(training["roc_auc"] - 0.5)) < 3 * (350 / 12 / 150 / 200) ** 0.5


def test_with_too_few_labels_it_says_so_and_uses_the_walk(frw, write):
    edges = write("e.parquet", [*graphs.APPENDIX, (8, 9, 1.0)])
    flags = ["--edges", edges, "--labels", write("l.csv", "node\n3\n"), "--score", "learned"]
    ran = frw("propagate", *flags, "--features")
    assert "too few labels to learn 'fraud' from: 1 node(s) have it" in ran.err
    assert [(row["node"], row["hitting_time"], row["path"]) for row in ran.rows] == [
        *((4, 2, [4, 3]), (2, 18, [2, 3]), (0, 24, [0, 2, 3]), (1, 24, [1, 2, 3])),
        *((8, None, None), (9, None, None), (3, None, None)),
    ]
    assert [row["score"] for row in ran.rows] == pytest.approx([1, 1 / 33, 0, 0, 0, 0, None])
    assert ran.manifest["learned"]["fraud"]["roc_auc"] is None
    assert "need --solver cg" in frw("propagate", *flags, "--solver", "series").err


@pytest.mark.slow
def test_on_real_traders_verdicts_do_no_harm_and_other_labels_teach(
    spark, data, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from benchmarks import labels as benchmark

    (tmp_path / "graphs").mkdir()
    (graph := tmp_path / "graphs" / "otc").symlink_to(data / "labelled" / "bitcoin-otc")
    for night in benchmark.feedback(tmp_path, graph.parent)["otc"].values():
        assert night["after"] > night["before"] - 0.02 > 0.8
    known = graph / "labels.parquet"
    inputs = ("--edges", graph / "edges.parquet", "--labels", known, "--candidates", known)
    standings = benchmark._run(tmp_path / "out", "backtest", *inputs)["standings"]
    assert next(each for each in standings if each["method"] == "learned")["roc_auc"][0] >= 0.95
