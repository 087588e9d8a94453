"""SDNE: Wang, Cui and Zhu, "Structural Deep Network Embedding", KDD 2016."""

from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy.sparse import csr_array

from frw_spark.paper.trained.descent import minimised, sigmoid
from frw_spark.paper.walker import Floats

ALPHA, BETA, NU = 0.2, 10.0, 1e-4
"""The weights of the first-order loss, of an edge in the second-order loss, and of the norm."""
HIDDEN = 256
PRETRAINING_STEPS, PRETRAINING_RATE = 100, 0.1
STEPS, RATE = 600, 0.003

Layer = tuple[Any, Any]


def sdne(weights: csr_array, size: int, rng: np.random.Generator, effort: float = 1.0) -> Floats:
    """The codes of an autoencoder of each node's row of weights, with one hidden layer."""
    # Its outputs are sigmoids, so its inputs must not pass 1.
    rows = inputs = weights.toarray() / weights.max()
    encoder, decoder = list[Layer](), list[Layer]()
    for width in (HIDDEN, size):
        up, down = _boltzmann_machine(inputs, width, rng, int(effort * PRETRAINING_STEPS))
        encoder, decoder = [*encoder, up], [down, *decoder]
        inputs = _forward([up], inputs)
    encoder, _ = minimised(partial(loss, rows), (encoder, decoder), int(effort * STEPS), RATE)
    return _forward(encoder, rows)


def loss(rows: Floats, network: Any) -> Any:
    """`‖(X̂ − X) ⊙ B‖² + α Σ x_ij ‖y_i − y_j‖² + ν/2 Σ ‖W‖²`, with B = β on edges and else 1."""
    encoder, decoder = network
    codes = _forward(encoder, rows)
    second = anp.sum(((_forward(decoder, codes) - rows) * np.where(rows > 0, BETA, 1.0)) ** 2)
    first = 2 * anp.sum(codes * (rows.sum(axis=1)[:, None] * codes - anp.dot(rows, codes)))
    norm = sum(anp.sum(matrix**2) for matrix, _ in (*encoder, *decoder)) / 2
    return second + ALPHA * first + NU * norm


def _forward(layers: list[Layer], values: Any) -> Any:
    for matrix, bias in layers:
        values = sigmoid(anp.dot(values, matrix) + bias)
    return values


def _boltzmann_machine(
    inputs: Floats, width: int, rng: np.random.Generator, steps: int
) -> tuple[Layer, Layer]:
    """One layer of the deep belief network that training starts from, by contrastive divergence."""
    matrix = rng.normal(0, (inputs.shape[1] + width) ** -0.5, (inputs.shape[1], width))
    up, down = np.zeros(width), np.zeros(inputs.shape[1])
    for _ in range(steps):
        hidden = sigmoid(inputs @ matrix + up)
        reconstructed = sigmoid((rng.random(hidden.shape) < hidden) @ matrix.T + down)
        again = sigmoid(reconstructed @ matrix + up)
        matrix += PRETRAINING_RATE * (inputs.T @ hidden - reconstructed.T @ again) / len(inputs)
        up += PRETRAINING_RATE * (hidden - again).mean(axis=0)
        down += PRETRAINING_RATE * (inputs - reconstructed).mean(axis=0)
    return (matrix, up), (matrix.T.copy(), down)
