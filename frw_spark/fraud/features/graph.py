"""The features that need only the graph."""

from collections.abc import Mapping

import numpy as np

from frw_spark.fraud.features.feature import PLACES, Feature, Floats, to_20_bits

FEATURES = (
    Feature("degree", "the sum of its edges' weights", "weight"),
    Feature("neighbours", "how many nodes it deals with", "nodes"),
    Feature("neighbour_degree", "how large its neighbours are", "mean logarithm of a degree"),
    Feature("move_rate", "how much it and its neighbours matter to each other", "chance of a move"),
    Feature("component_size", "how many nodes it is connected to, however indirectly", "nodes"),
)


def features(measured: Mapping[str, Floats]) -> dict[str, Floats]:
    log_degree = measured["log_degree_ratio"] + np.log(measured["degree"])
    return {
        "degree": measured["degree"],
        "neighbours": measured["neighbours"],
        "neighbour_degree": np.round(log_degree, PLACES),
        "move_rate": to_20_bits(measured["move_rate"]),
        "component_size": measured["component_size"],
    }
