"""Turn the diverging duals of an interior-point method into a proof of infeasibility.

They hold a trace of every row, and of the costs. So a column without a limit keeps a trace of reduced cost,
and spoils the proof. The traces are dropped, and the rest is moved until such columns have none.
"""

from dataclasses import replace

import numpy as np

from matheur.engine.certificates import proves_infeasible
from matheur.engine.dual_repair import balanced
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel

TRACES = (1e-2, 1e-4, 1e-6)  # of the largest dual; the first gives the shortest proof
DOUBTFUL_BOUND = 1e3  # a higher bound is done without, if possible: it may stand for none
LONG_ROW = 200  # entries; a longer row keeps its dual, or it would fill the normal equations


def farkas_ray(model: LinearModel, duals: Floats) -> Floats | None:
    """Checked multipliers near these duals that prove the model infeasible, or None."""
    duals = duals / (np.abs(duals).max(initial=0) or 1.0)
    for trace in TRACES:
        ray = _mended(model, np.where(np.abs(duals) > trace, duals, 0.0), trace)
        if ray is not None and proves_infeasible(model, ray):
            return ray
    return duals if proves_infeasible(model, duals) else None


def _mended(model: LinearModel, ray: Floats, trace: float) -> Floats | None:
    """None where the ray is too far from a proof for a factorisation to pay."""
    used = np.flatnonzero(np.isfinite(np.where(ray > 0, model.rows.lower, model.rows.upper)) & (ray != 0))
    rows, duals = model.rows[used], ray[used]
    reduced = -(rows.matrix.T @ duals)
    bounds = np.where(reduced > 0, model.lower, model.upper)
    is_slight = np.abs(reduced) <= 10 * trace
    is_open = (np.maximum(-model.lower, model.upper) > DOUBTFUL_BOUND) & is_slight
    is_open[np.bincount(rows.matrix.indices, minlength=model.width) == 0] = False
    counted = ~is_open & (reduced != 0)
    if not duals @ np.where(duals > 0, rows.lower, rows.upper) + reduced[counted] @ bounds[counted] > 0:
        return None
    is_long, free = np.diff(rows.matrix.indptr) > LONG_ROW, np.where(is_open, np.inf, 0.0)
    held = -(rows.matrix.T @ (duals * is_long))
    duals[~is_long] = balanced(
        replace(model, cost=held, lower=-free, upper=free, rows=rows[~is_long]), duals[~is_long]
    )
    mended = np.zeros(len(ray))
    mended[used] = duals
    return mended
