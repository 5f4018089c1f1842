"""What a method reports as it goes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Iteration:
    """One row of a solve's history.

    Attributes
    ----------
    iteration : int
        Its number, from 1.
    seconds : float
        Since the solve began.
    step : str
        What the method has just done.
    objective, bound, gap : float or None
        The best so far, in the user's units.
    clusters : int
        Scenario clusters, summed over the nodes.
    fixings : int
        Step variables fixed in this iteration.
    cuts : int
        Cuts and lazy rows added in this iteration.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> rows = []
    >>> result = mh.solve(problem, "full", callback=rows.append)
    >>> rows[-1].objective, rows[-1].gap
    (-3.0, 0.0)
    """

    iteration: int
    seconds: float
    step: str
    objective: float | None
    bound: float | None
    gap: float | None
    clusters: int = 0
    fixings: int = 0
    cuts: int = 0


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    if objective is None or bound is None:
        return None
    return abs(objective - bound) / max(abs(objective), 1e-10)
