"""Graph attention: Abu-El-Haija et al., "Watch Your Step", NeurIPS 2018."""

from functools import partial
from itertools import accumulate, repeat
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy.sparse import csr_array

from frw_spark.paper.trained.descent import log_sigmoid, minimised
from frw_spark.paper.walker import Floats

WALKS, CONTEXT, BETA = 80, 10, 0.5
"""Walks from each node, their length, and the weight of the attention's norm."""
STEPS, RATE = 500, 0.001
"""Trained much further, it attends to the first step alone, and learns the edges by heart."""


def attention(
    weights: csr_array, size: int, rng: np.random.Generator, effort: float = 1.0
) -> Floats:
    """Each node's left and right vector, end to end."""
    rows = weights.toarray()
    moves = rows / rows.sum(axis=1, keepdims=True)
    powers = np.array([*accumulate(repeat(moves, CONTEXT), np.matmul)])
    start = (*rng.uniform(-0.1, 0.1, (2, len(rows), -(-size // 2))), np.zeros(CONTEXT))
    left, right, _ = minimised(partial(loss, powers), start, int(effort * STEPS), RATE)
    return np.hstack([left, right])


def loss(powers: Floats, model: Any) -> Any:
    """`β ‖q‖² − Σ E[D] log σ(L Rᵀ) − Σ_(A = 0) log(1 − σ(L Rᵀ))`.

    `E[D] = m Σ_k softmax(q)_k Tᵏ` is how often walks are expected to bring two nodes together.
    `powers` holds T, T², …, where T has the chances of the simple walk's moves.
    """
    left, right, q = model
    shares = anp.exp(q) / anp.sum(anp.exp(q))
    together = WALKS * anp.tensordot(shares, powers, 1)
    scores = anp.dot(left, right.T)
    linked = log_sigmoid(scores)
    return BETA * anp.sum(q**2) - anp.sum(together * linked + (powers[0] == 0) * (linked - scores))
