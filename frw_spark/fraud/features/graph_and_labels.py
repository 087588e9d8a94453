"""The features that come from the graph and the labels. This needs only NumPy.

The seeds are divided into *seed sets*, such as one for each label, and every node lies in one of
five *folds*. Everything is measured once for each seed set and fold. A fold's features
add up the other four folds, so they hold nothing of that fold's labels.
"""

from collections.abc import Sequence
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
"""1 if a high value suggests the label, -1 if a low one does, and 0 if only the data can tell."""
PLACES = 8
"""The solver's error lies below this decimal place, so that equal nodes get equal features."""
LEAST_EXAMPLES = FOLDS
"""With fewer nodes in either class, nothing is learned."""
LAYOUT = (
    *("near_by_set", "near_uniform", "far_by_set", "far_uniform"),
    *("frustrated_log_mass_ratio", "move_rate", "frustrated_component_size"),
    *("simple_by_set", "simple_uniform"),
    *("share_by_set", "log_degree_ratio", "simple_conductance", "component_size"),
    *("degree", "neighbours"),
)
"""A node's `values`: each walk's diffusions and surroundings (see `SeedRequest`), then its counts.

A name that ends in `_by_set` has a value for each seed set and fold. Any other has one.
"""


def positions(set_count: int, chosen: range | None = None) -> dict[str, range]:
    """Where each name of `LAYOUT` lies in `values`, for the `chosen` seed sets or for all."""
    sets = chosen or range(set_count)
    found, start = {}, 0
    for name in LAYOUT:
        if name.endswith("_by_set"):
            found[name] = range(start + sets.start * FOLDS, start + sets.stop * FOLDS)
            start += set_count * FOLDS
        else:
            found[name] = range(start, start + 1)
            start += 1
    return found


def value_count(set_count: int) -> int:
    return positions(set_count)[LAYOUT[-1]].stop


@dataclass(frozen=True)
class OneVsRest:
    """The task of one model: to tell the seed set `own` from all other nodes."""

    own: int
    others: tuple[int, ...]
    """The other seed sets that its features measure."""
    odds_over_others: bool = True
    """If not, or if there are no `others`, the odds are over the diffusion from all nodes."""

    @classmethod
    def of(cls, own: int, sizes: Sequence[int]) -> "OneVsRest":
        """From the size of each seed set. The others are measured if they have enough seeds."""
        others = tuple(each for each in range(len(sizes)) if each != own)
        return cls(own, others if sum(sizes) - sizes[own] >= LEAST_EXAMPLES else ())


@dataclass(frozen=True)
class Measurements:
    """What was measured at some nodes, which are the last axis of each array."""

    diffusions: Floats
    """The near, far and simple diffusions, by seed set and fold."""
    uniform: Floats
    """The same three, with every node as a seed."""
    shares: Floats
    """The share of a node's weight that goes to seeds, by seed set and fold."""
    of_the_graph: Floats
    """The features that need no label."""

    @classmethod
    def of(cls, values: Floats, set_count: int) -> "Measurements":
        """From the `values` of `FeatureBuilder.table`, with a row for each node."""
        value = {name: values.T[span].copy() for name, span in positions(set_count).items()}
        diffusions = np.maximum([value[f"{name}_by_set"] for name in ("near", "far", "simple")], 0)
        uniform = np.vstack([value[f"{name}_uniform"] for name in ("near", "far", "simple")])
        of_the_graph = [
            value["degree"],
            value["neighbours"],
            np.round(value["log_degree_ratio"] + np.log(value["degree"]), PLACES),
            _to_20_bits(value["move_rate"]),
            value["component_size"],
        ]
        return cls(
            diffusions.reshape(3, set_count, FOLDS, -1),
            np.maximum(uniform, 0),
            value["share_by_set"].reshape(set_count, FOLDS, -1),
            np.vstack(of_the_graph),
        )

    def at(self, nodes: np.ndarray) -> "Measurements":
        return Measurements(*(values[..., nodes] for values in vars(self).values()))

    def pooled(self, task: OneVsRest) -> tuple["Measurements", OneVsRest]:
        """Add the task's other seed sets up into one, which makes its features quicker to build."""

        def in_two_sets(values: Floats) -> Floats:
            sides = ([task.own], [*task.others])
            return np.stack([values[..., side, :, :].sum(axis=-3) for side in sides], axis=-3)

        measured = replace(
            self, diffusions=in_two_sets(self.diffusions), shares=in_two_sets(self.shares)
        )
        return measured, replace(task, own=0, others=(1,) if task.others else ())

    def features(self, task: OneVsRest, *hidden: int) -> Floats:
        """A row for each of `FEATURES` and a column for each node, without the `hidden` folds."""
        shown = [each for each in range(FOLDS) if each not in hidden]

        def total(values: Floats, seed_sets: tuple[int, ...]) -> Floats:
            parts = (values[..., seed_set, each, :] for seed_set in seed_sets for each in shown)
            return _rounded(sum(parts, np.zeros_like(values[..., 0, 0, :])))

        own = total(self.diffusions, (task.own,))
        if task.others and task.odds_over_others:
            rest = total(self.diffusions, task.others)
        else:
            rest = _rounded(self.uniform)
        odds = np.log(own + 10.0**-PLACES) - np.log(rest + 10.0**-PLACES)
        paired = np.stack([own, odds], axis=1).reshape(6, -1)  # near_diffusion, near_odds, far…
        shares = (total(self.shares, seed_sets) for seed_sets in ((task.own,), task.others))
        return np.vstack([paired, *shares, self.of_the_graph])

    def features_by_fold(self, task: OneVsRest) -> list[Floats]:
        return [self.features(task, fold) for fold in range(FOLDS)]

    def own_fold_features(self, task: OneVsRest, folds: np.ndarray, *hidden: int) -> Floats:
        """Like `features`, but each node's features also leave out its own fold."""
        found = np.empty((len(FEATURES), len(folds)))
        for fold in range(FOLDS):
            found[:, folds == fold] = self.at(folds == fold).features(task, fold, *hidden)
        return found


def _rounded(values: Floats) -> Floats:
    return _to_20_bits(np.round(values, PLACES))


def _to_20_bits(values: Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2**20), exponent - 20)
