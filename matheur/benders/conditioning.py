"""Make cuts fit for a solver. Every plan that satisfies a cut also satisfies what is made of it here."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.engine.big_m import BIG, BigRows, owners
from matheur.program.linear import LinearModel, Rows

DUST = 1e-7  # an entry that can add less than this is below the solver's tolerance
LARGEST = 2.0**20  # entry of a cut, as far as scaling can bring it down
MAX_SCALING = 2.0**10  # any more, and the tolerance on the row would swamp the cost that it bounds


def conditioned(cuts: Rows, model: LinearModel) -> Rows:
    """Cuts of the form `matrix @ x >= lower`, over the columns of `model`."""
    cuts = _without_dust(cuts, model)
    if np.abs(cuts.matrix.data).max(initial=0) <= min(BIG, LARGEST):
        return cuts
    # A capacity of 1e9 gives slopes that promise far more than there is to save.
    is_big = model.integer[cuts.matrix.indices] & (np.abs(cuts.matrix.data) > BIG)
    bare = replace(model, rows=Rows.stack([], model.width))
    cuts = BigRows(bare, cuts, is_big).tightened(model.lower, model.upper).rows
    largest = abs(cuts.matrix).max(axis=1).toarray().ravel()
    factors = 1 / np.exp2(np.ceil(np.log2(np.clip(largest / LARGEST, 1, MAX_SCALING))))
    return Rows.at_least(sparse.csr_array(cuts.matrix * factors[:, None]), cuts.lower * factors)


def _without_dust(rows: Rows, model: LinearModel) -> Rows:
    """Drop tiny entries, and loosen the rows by all that they could have added."""
    matrix = rows.matrix
    reach = matrix.data * np.where(matrix.data > 0, model.upper[matrix.indices], model.lower[matrix.indices])
    dust = (np.abs(matrix.data) < DUST) & (np.abs(reach) < DUST)
    if not dust.any():
        return rows
    lower = rows.lower - np.bincount(owners(matrix)[dust], reach[dust], len(rows))
    matrix.data[dust] = 0
    matrix.eliminate_zeros()
    return Rows.at_least(matrix, lower)
