"""Telling whether a feature's values have moved since the night on which a model was trained."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

BINS = 10
LARGE_SHIFT = 0.25
"""The population stability index above which it is usual to call a shift large."""


@dataclass(frozen=True)
class Histogram:
    """How many nodes had no value, and how many had one in each bin."""

    borders: Sequence[float] | Sequence[str]
    """The upper ends of all bins but the last, or else the commonest categories."""
    counts: Sequence[int]

    @classmethod
    def of(cls, values: np.ndarray) -> "Histogram":
        present = values[~pd.isna(values)]
        if values.dtype == object:
            common = sorted((-count, text) for text, count in Counter(present).items())[:BINS]
            borders = [text for count, text in common if -count * 100 >= max(len(values), 500)]
        else:
            places = np.arange(1, BINS) * len(present) // BINS
            borders = np.unique(np.sort(present)[places]).tolist() if len(present) else []
        return cls(borders, _counts(borders, values).tolist())

    def has_drifted(self, values: np.ndarray) -> bool:
        """Whether the population stability index is large, beyond what sampling would cause."""
        before, now = np.array(self.counts) + 0.5, _counts(self.borders, values) + 0.5
        p, q = before / before.sum(), now / now.sum()
        luck = 3 * len(p) * (1 / before.sum() + 1 / now.sum())
        return ((p - q) * np.log(p / q)).sum() > LARGE_SHIFT + luck


def _counts(borders: Sequence[float] | Sequence[str], values: np.ndarray) -> np.ndarray:
    if values.dtype == object:
        bins = 1 + pd.Index(borders, object).get_indexer(values)
    else:
        bins = np.searchsorted(np.array(borders, np.float64), values)
    return np.bincount(np.where(pd.isna(values), 0, 1 + bins), minlength=len(borders) + 2)
