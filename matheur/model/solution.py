"""The values of a problem's decisions."""

from collections.abc import Sequence
from dataclasses import dataclass

from matheur.model.fields import Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """A plan and its operation, in the order of the problem's nodes, elements, variables and activities.

    Parameters
    ----------
    levels : ndarray
        Node x element.
    variables : ndarray
        Node x `Problem.variable_names`, and NaN where the node lacks the variable.
    operation : sequence of ndarray, or None
        For each node: scenario x operational period x activity. Large ones are read from disk on demand.
        None where a saved result was too large to hold it.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> mh.solve(problem, "full").solution.levels.tolist()
    [[1.0]]
    """

    levels: Floats
    variables: Floats
    operation: Sequence[Floats] | None
