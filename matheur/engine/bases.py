"""A solver whose basis is a plain array, which can be kept for long and sent to another process."""

import highspy
import numpy as np
from numpy.typing import NDArray

from matheur.engine.highs import Solver
from matheur.model.fields import Floats

Basis = NDArray[np.int8]  # a status for each column, and then for each row

_Status = highspy.HighsBasisStatus
_STATUSES = np.array([_Status.kLower, _Status.kBasic, _Status.kUpper, _Status.kZero], dtype=object)
_LOWER, _BASIC, _UPPER, _FREE = range(4)


class WarmSolver(Solver):
    """For LPs whose rows are equations or have only a lower side."""

    def packed_basis(self, values: Floats, lower: Floats, upper: Floats) -> Basis | None:
        """The basis of the solution `values`. Reading HiGHS's own statuses takes longer than a warm solve."""
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        basis = np.full(len(values) + len(basic), _LOWER, dtype=np.int8)
        basis[: len(values)] = np.where(upper - values < values - lower, _UPPER, _LOWER)
        basis[: len(values)][np.isinf(lower) & np.isinf(upper)] = _FREE
        basis[np.where(basic >= 0, basic, len(values) - 1 - basic)] = _BASIC
        return basis

    def start_from(self, packed: Basis) -> None:
        basis, width = highspy.HighsBasis(), self._highs.getNumCol()
        basis.col_status, basis.row_status = (_STATUSES[part].tolist() for part in np.split(packed, [width]))
        basis.valid, basis.alien = True, False
        self.set_basis(basis)
