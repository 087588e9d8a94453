"""The learned score on each labelled graph: in a backtest, and after the analysts' verdicts."""

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from frw_spark.cli.main import main
from frw_spark.cli.session import spark_session
from frw_spark.fraud.features.graph_and_labels import FEATURES, Floats
from frw_spark.settings.declared import RunOptions

CLEARED, MULES = (6, 60, 300), 8


def without_the_frustrated_walk() -> AbstractContextManager[Any]:
    """A feature that is constant in training has the same rank at every node."""
    from frw_spark.fraud.learned import training

    kept = np.array([[not name.startswith(("near", "far", "move"))] for name in FEATURES])
    train = training.train

    def blinded(features: Floats, *rest: Any) -> Any:
        return train(features * kept, *rest)

    return patch.object(training, "train", blinded)


def measure(work: Path, folder: Path) -> dict:
    """`folder` holds a folder for each graph, with edges.parquet and labels.parquet."""
    figures: dict = {}
    for name, edges, labels in _graphs(folder):
        inputs = ["--edges", edges, "--labels", labels, "--candidates", labels]
        trials: dict[str, tuple[Sequence[object], AbstractContextManager[Any]]] = {
            "all nodes as candidates": (inputs[:4], nullcontext()),
            "labelled nodes as candidates": (inputs, nullcontext()),
            "the same, 5% shown": ([*inputs, "--hidden-share", 0.95], nullcontext()),
            "the same, no frustrated features": (inputs, without_the_frustrated_walk()),
        }
        for trial, (flags, change) in trials.items():
            with change:
                facts = _run(work / "backtest", "backtest", *flags)
            figures.setdefault(name, {})[trial] = {
                "among the labelled": _standings(facts),
                "whole queue": _standings(facts["whole_queue"]),
            }
    return figures


def feedback(work: Path, folder: Path) -> dict:
    """What verdicts on the first night's queue do to the second's, with half of the fraud known."""
    figures = {}
    for name, edges, labels in _graphs(folder):
        table = pd.read_parquet(labels)
        fraud = np.random.default_rng(0).permutation(table.node[table.label == "fraud"].unique())
        figures[name] = _nights(work / name, edges, *np.array_split(fraud, 2))
    return figures


def _nights(work: Path, edges: Path, known: np.ndarray, hidden: np.ndarray) -> dict:
    from sklearn.metrics import roc_auc_score

    def night(output: str, verdicts: dict[Any, str], *flags: object) -> tuple[pd.Series, dict]:
        labels = dict.fromkeys(known, "fraud") | verdicts
        work.mkdir(exist_ok=True)
        pd.DataFrame([*labels.items()], columns=["node", "label"]).to_parquet(work / "l.parquet")
        inputs = ("--edges", edges, "--labels", work / "l.parquet", "--only-label", "fraud")
        facts = _run(work / output, "propagate", *inputs, "--score", "learned", *flags)
        return pd.read_parquet(work / output).set_index("node")["rank"].sort_values(), facts

    first, _ = night("first", {})
    honest = first.index[~first.index.isin(hidden)]
    trials = {f"{count} cleared": dict.fromkeys(honest[:count], "cleared") for count in CLEARED}
    trials[f"{MULES} seeds called mule"] = dict.fromkeys(known[:MULES], "mule")
    figures = {}
    for trial, verdicts in trials.items():
        second, facts = night("second", verdicts, "--previous", work / "first")
        # Both nights are judged on the same nodes: those that are still in the queue.
        is_fraud = second.index.isin(hidden)
        before, after = (roc_auc_score(is_fraud, -each) for each in (first[second.index], second))
        figures[trial] = {"before": before, "after": after, "stayed": facts["stayed"][0]["stayed"]}
    return figures


def _graphs(folder: Path) -> Iterator[tuple[str, Path, Path]]:
    with spark_session((), RunOptions()):
        for labels in sorted(folder.glob("*/labels.parquet")):
            yield labels.parent.name, labels.with_name("edges.parquet"), labels


def _run(output: Path, *words: object) -> dict:
    """Returns the manifest."""
    with redirect_stdout(io.StringIO()):
        if code := main([*map(str, words), "--output", str(output)]):
            raise RuntimeError(f"{words} exited with {code}")
    return json.loads((output / "_manifest.json").read_text())


def _standings(summary: dict) -> dict[str, str]:
    return {
        each["method"]: "ROC AUC {:.3f} ± {:.3f}, average precision {:.3f}".format(
            *each["roc_auc"], each["average_precision"][0]
        )
        for each in summary["standings"]
    }
