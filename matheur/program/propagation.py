"""Pass caps on through a block's rows: what enters a balance is at most all that can leave it.

From `a z <= side + the sum of b_k z_k`, with no column below 0 and a cap on each z_k, follows a cap on z.
A cap stays a sum of the block's right-hand sides, so each scenario and node gets its own.
"""

import numpy as np
from scipy import sparse

from matheur.model.fields import ROUND_OFF, Flags, Floats
from matheur.program.block import Block
from matheur.program.flows import Caps

ROUNDS = 4  # one for each tier of a process network; longer ways give caps too loose to matter
MAX_SIDES = 16  # in one cap, since each is stored for every scenario


def propagated_caps(block: Block, caps: Caps, fixed: Flags, typical: Floats) -> Caps:
    """From `caps` on the block's own sides, through the rows with only `fixed` links.

    Of several caps, a column keeps the one that is least at the `typical` links.
    """
    matrix, height = block.matrix.constant, len(block.equality)
    is_usable = (abs(matrix) @ block.may_be_negative == 0) & (block.rhs.pattern() @ ~fixed == 0)
    is_usable[block.matrix.rows] = False
    unit = sparse.eye_array(height, format="csr")
    signs = sparse.vstack([-unit[is_usable], unit[is_usable & block.equality]], format="csr")
    rows = signs @ matrix  # each at most `signs` times the sides
    outflows, inflows = (-rows).maximum(0), rows.multiply(rows > ROUND_OFF).tocoo()
    sides, is_capped = block.probabilities @ block.rhs.times(typical), caps.rows >= 0
    sums = sparse.csr_array(unit[caps.rows] * (is_capped * caps.factors)[:, None])  # column x side
    for _ in range(ROUNDS):
        totals = sparse.csr_array(signs + outflows @ sums)
        is_known = (outflows @ ~is_capped == 0) & (np.diff(totals.indptr) <= MAX_SIDES)
        limits = (totals @ sides)[inflows.row] / inflows.data
        known = np.where(is_capped, sums @ sides, np.inf)
        better = np.flatnonzero(is_known[inflows.row] & (limits < 0.99 * known[inflows.col]))
        better = better[np.argsort(limits[better], kind="stable")]
        columns, firsts = np.unique(inflows.col[better], return_index=True)
        chosen = sparse.csr_array(
            (1 / inflows.data[better[firsts]], (columns, inflows.row[better[firsts]])), shape=rows.shape[::-1]
        )
        sums = sparse.csr_array(sums * (np.diff(chosen.indptr) == 0)[:, None] + chosen @ totals)
        is_capped[columns] = True
    own = np.where(is_capped, np.arange(block.width), -1)
    return Caps(own, is_capped.astype(float), block.rhs.combined(sums))
