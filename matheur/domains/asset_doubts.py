"""Warnings about assets that the horizon or its stages put at a disadvantage."""

from collections.abc import Sequence
from typing import NamedTuple

from matheur.errors import warn
from matheur.formats.tables import Row
from matheur.model.elements import Element
from matheur.model.fields import some
from matheur.model.tree import Tree


class Candidate(NamedTuple):
    """An asset that may be built, with the row that describes it."""

    name: str
    row: Row
    element: Element


def warn_of_missed_stages(candidates: Sequence[Candidate], tree: Tree) -> None:
    """A tree stage has the capacity of its first period, so what arrives a period later misses all of it."""
    late = [(own, missed) for own in candidates if (missed := _missed(own.element.latency, tree))]
    if not late:
        return
    first, missed = late[0]
    start, stage = missed[0]
    periods, last = tree.periods_of(stage), max(stage for _, missed in late for _, stage in missed)
    arrival = start + first.element.latency
    warn(
        f"{first.row.at('latency')}: what is started in period {start} is ready in period {arrival}, yet "
        f"misses the whole of stage {stage} (periods {periods[0]} to {periods[-1]}), which has the capacity "
        f"of its first period. Latency holds back {_names([own for own, _ in late])} in this way; set "
        f"graph_stages = {last} to credit the other {periods.stop - arrival} period(s), or start a stage at "
        f"period {arrival}"
    )


def _missed(latency: int, tree: Tree) -> list[tuple[int, int]]:
    """Each period in which to start building, and the tree stage inside which that is ready."""
    stages = range(1, len(tree.periods) + 1)
    starts = [tree.periods_of(stage)[0] for stage in stages]
    return [
        (start, stage)
        for start in starts
        for stage in stages[tree.graph_stages :]
        if start + latency in (periods := tree.periods_of(stage))[1:]
        # Little is lost where another start is just in time, and this one is late for half the stage.
        and not (periods[0] - latency in starts and 2 * (periods.stop - start - latency) <= len(periods))
    ]


def warn_of_lost_salvage(candidates: Sequence[Candidate], tree: Tree) -> None:
    """Without salvage, an asset pays for all its life and earns only until the horizon."""
    horizon = sum(tree.periods)
    starts = [tree.periods_of(stage)[0] for stage in range(1, len(tree.periods) + 1)]
    left = {}
    for position, (_, row, element) in enumerate(candidates):
        arrivals = [start + element.latency for start in starts if start + element.latency <= horizon]
        if arrivals and element.values and row["salvage"] is None and element.lifetime:
            left[position] = arrivals[-1] + element.lifetime - horizon - 1
    if outlasting := [candidates[position] for position, periods in left.items() if periods > 0]:
        warn(
            f"{outlasting[0].row.at('salvage')}: {_names(outlasting)} would outlast the horizon by up to "
            f"{max(left.values())} period(s), and nothing is credited for that, so late, long-lived assets "
            "are handicapped; give a salvage of 100% to credit the life that is left, or 0 if you mean this"
        )


def _names(candidates: Sequence[Candidate]) -> str:
    return some(list(dict.fromkeys(own.name for own in candidates)))
