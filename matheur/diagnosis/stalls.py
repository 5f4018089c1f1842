"""Say which side of an open gap has stood still, and what the user can change."""

from collections.abc import Sequence

from matheur.runtime.progress import Iteration

MOVED = 0.05  # of the gap that is left: a side that gains less in the latter half of the time has stalled
TIGHTER = "lower each element's largest level, or make small units continuous"


def stall(history: Sequence[Iteration], objective: float | None, bound: float | None, seconds: float) -> str:
    """A clause to follow the reason for a stop. It is empty if the search has neither side yet."""
    if objective is None and bound is None:
        return ""
    if objective is None:
        return "no plan was found, so give one as a start, loosen the limits on risk, or allow more time"
    if bound is None:
        return "no relaxation was solved, so allow more time or workers, or use fewer scenarios"
    early = [(row.objective, row.bound) for row in history if row.seconds <= seconds / 2] or [(None, None)]
    plan_moves, bound_moves = (
        then is None or abs(now - then) > MOVED * abs(objective - bound)
        for now, then in zip((objective, bound), early[-1], strict=True)
    )
    if plan_moves and bound_moves:
        return "the plan and the bound were still improving, so more time or workers should narrow the gap"
    if bound_moves:
        return "the plan had stalled but the bound was still improving, so more time should narrow the gap"
    if plan_moves:
        return f"the bound had stalled but the plan was still improving, so allow more time, or {TIGHTER}"
    return f"the plan and the bound had both stalled, so accept this gap, or {TIGHTER}"
