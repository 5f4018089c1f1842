"""The values of a problem's decisions."""

from collections.abc import Sequence
from dataclasses import dataclass

from matheur.model.fields import Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """A plan and its operation, in the order of the problem's nodes, elements, variables and activities."""

    levels: Floats  # node x element
    variables: Floats  # node x `Problem.variable_names`; NaN where the node lacks the variable
    # For each node: scenario x operational period x activity. Large ones are read from disk on demand.
    # None where a saved result was too large to hold it.
    operation: Sequence[Floats] | None
