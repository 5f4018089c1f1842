"""Proved intervals of optima and of their differences. A loss is the objective, signed to be minimised."""

import math

import numpy as np

from matheur.model.fields import Floats
from matheur.result import Result
from matheur.runtime.run import CLOSED

Interval = tuple[float, float]


def losses(result: Result) -> Floats:
    """The interval that holds the optimum."""
    if result.status in ("infeasible", "unbounded"):
        return np.full(2, np.inf if result.status == "infeasible" else -np.inf)
    sign = result.problem.sign(result.problem.objective)
    low = -np.inf if result.bound is None else sign * result.bound
    return np.array([low, np.inf if result.objective is None else sign * result.objective])


def excess(worse: Floats, better: Floats) -> Interval:
    """The difference of two intervals, which is known not to be negative. Round-off is no difference."""
    with np.errstate(invalid="ignore"):
        ends = worse - np.array([better[1], min(better)])
    low, high = np.where(np.isfinite(ends) & (ends <= CLOSED * np.abs(worse)), 0.0, ends)
    return float(np.fmax(0, low)), math.inf if np.isnan(high) else max(0.0, float(high))
