"""The activations and the optimiser that the trained embeddings share."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
from autograd import grad
from autograd.misc.optimizers import adam


def sigmoid(x: Any) -> Any:
    return 0.5 + 0.5 * anp.tanh(0.5 * x)


def log_sigmoid(x: Any) -> Any:
    return -anp.logaddexp(0.0, -x)


def minimised(loss: Callable[[Any], Any], start: Any, steps: int, rate: float) -> Any:
    """Minimise by Adam, on the whole graph at each step. `start` is any nest of arrays."""
    return adam(grad(lambda values, _: loss(values)), start, num_iters=steps, step_size=rate)
