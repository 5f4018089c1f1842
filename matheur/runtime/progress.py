"""What a method reports as it goes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Iteration:
    """One row of a solve's history. `objective` and `bound` are the best so far, in the user's units."""

    iteration: int
    seconds: float
    step: str  # what the method has just done
    objective: float | None
    bound: float | None
    gap: float | None
    clusters: int = 0  # scenario clusters, summed over the nodes
    fixings: int = 0  # step variables fixed in this iteration
    cuts: int = 0  # cuts and lazy rows added in this iteration


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    if objective is None or bound is None:
        return None
    return abs(objective - bound) / max(abs(objective), 1e-10)
