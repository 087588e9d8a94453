"""Sums of the segments of an array, with the bits that `runtime/sums.py` gets in Spark."""

import math

import numpy as np

from frw_spark.runtime import threads
from frw_spark.runtime.sums import BITS, MIDDLE_SIZE, RUNNING_SUMS
from frw_spark.solvers.compiled import kernel
from frw_spark.solvers.laplacian import Floats, Offsets

STEP = 2.0**BITS


def segment_sums(values: Floats, start: Offsets) -> Floats:
    """The sum of each `values[start[i]:start[i + 1]]`, whatever the order within it."""
    spans = threads.spans_by_edges(start)
    return np.concatenate(threads.each(lambda s: _sums(values, start[s.start : s.stop + 1]), spans))


@kernel
def _sums(values: Floats, start: Offsets) -> Floats:
    totals, running = np.empty(len(start) - 1), np.empty(RUNNING_SUMS)
    for segment in range(len(totals)):
        if start[segment + 1] - start[segment] == 1:
            totals[segment] = values[start[segment]]
            continue
        for number in range(RUNNING_SUMS):
            running[number] = 0.0
        for k in range(start[segment], start[segment + 1]):
            value = values[k]
            size, unit = _size_and_unit(value)
            top = np.floor(value / unit) * unit
            upper = np.floor(value / unit * STEP) * (unit / STEP)
            running[-size % RUNNING_SUMS] += top
            running[(1 - size) % RUNNING_SUMS] += upper - top
            running[(2 - size) % RUNNING_SUMS] += value - upper
        totals[segment] = 0.0
        for number in range(RUNNING_SUMS):
            totals[segment] += running[number]
    return totals


@kernel
def _size_and_unit(value: float) -> tuple[int, float]:
    if 1 / STEP <= value < 1:
        return MIDDLE_SIZE - 1, 1 / STEP
    if 1 <= value < STEP:
        return MIDDLE_SIZE, 1.0
    if STEP <= value < STEP * STEP:
        return MIDDLE_SIZE + 1, STEP
    size = int(min(max(np.log(value) / np.log(2.0) / BITS + MIDDLE_SIZE, 0.0), 2.0 * MIDDLE_SIZE))
    return size, math.ldexp(1.0, BITS * (size - MIDDLE_SIZE))
