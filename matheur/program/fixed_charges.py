"""Find the 0-1 columns of which one must be 1 before a column can be above 0.

A fixed charge gives the row `level <= the parent's level + M * expands`. So a level above 0 needs an
expansion at its node or at some ancestor, however large M is.
"""

import numpy as np
from scipy import sparse

from matheur.program.program import Program

MAX_ENTRIES = 3  # of such a row
LEAST_ENTRY = 1e-4  # of the level in it; a smaller one may be round-off, which asks for no charge


def expansions(program: Program) -> sparse.csr_array:
    """Column x column. A row with entries sums to at least 1 in each plan that has its column above 0."""
    model, rows = program.model, program.model.rows
    is_short = np.diff(rows.matrix.indptr) <= MAX_ENTRIES
    caps = sparse.vstack(
        [rows.matrix[is_short & (rows.upper == 0)], -rows.matrix[is_short & (rows.lower == 0)]], format="csr"
    )
    is_switch = model.integer & (model.lower == 0) & (model.upper == 1)
    caps = caps[((caps > 0).sum(axis=1) == 1) & ((caps < 0) @ is_switch > 0)]
    caps = caps[(caps > LEAST_ENTRY).sum(axis=1) > 0]
    levels = (caps > 0).indices
    needs: dict[int, set[int]] = {}
    for row in np.argsort(program.depth[program.column_node[levels]], kind="stable"):
        entries, level = slice(*caps.indptr[row : row + 2]), int(levels[row])
        others = caps.indices[entries][caps.data[entries] < 0].tolist()
        if not is_switch[level] and all(is_switch[other] or other in needs for other in others):
            needs.setdefault(level, set().union(*(needs.get(other, {other}) for other in others)))
    pairs = np.array([(level, own) for level in needs for own in sorted(needs[level])], dtype=int).reshape(
        -1, 2
    )
    return sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(model.width, model.width))
