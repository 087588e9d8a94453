"""Turning values into ranks, by a table that a model can store."""

from dataclasses import dataclass

import numpy as np

from frw_spark.fraud.features.feature import Floats

POINTS = 128


@dataclass(frozen=True)
class Ranks:
    """Some values, and their ranks from 0 to 1 among some nodes. Ties share the middle."""

    values: tuple[float, ...]
    ranks: tuple[float, ...]

    @classmethod
    def among(cls, values: Floats, weights: Floats | None = None) -> "Ranks":
        distinct, places = np.unique(values, return_inverse=True)
        shares = np.bincount(places, weights)
        shares = shares / shares.sum()
        ends = shares.cumsum()
        kept = np.unique(np.searchsorted(ends[:-1], np.linspace(0, 1, POINTS)))
        return cls(
            tuple(distinct[kept].tolist()), tuple((ends - shares / 2)[kept].round(6).tolist())
        )

    def __call__(self, values: Floats) -> Floats:
        return np.interp(values, self.values, self.ranks)
