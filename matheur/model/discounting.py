"""Which functions the problem discounts, and which are physical amounts, to be shown as they occur."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from matheur.model.statements import row_label

if TYPE_CHECKING:
    from matheur.model.problem import Problem

USUAL_QUANTITIES = ("emissions", "unserved", "lost_passengers", "transfers", "lost_sales")


def quantities(problem: "Problem") -> list[str]:
    """The functions that `metadata["quantities"]` lists, or else those named as in the ready models."""
    stated = problem.metadata.at("quantities") is not None
    names = problem.metadata.names("quantities") if stated else USUAL_QUANTITIES
    return [function for function in problem.functions if function in names]


def undiscounted(problem: "Problem") -> dict[str, str]:
    """The functions that are plain sums over the periods, each with the row or profile that makes it so."""
    rows = enumerate(problem.strategy.constraints)
    by_rows = {function: row_label(row, position) for position, row in rows for function in row.expected}
    return by_rows | {p.function: p.label for p in problem.risk if p.discounted is False}


def discounting_faults(problem: "Problem") -> Iterator[str]:
    plain = undiscounted(problem)
    if problem.objective in plain:
        yield (
            f"{plain[problem.objective]}: it takes the objective {problem.objective!r} undiscounted; "
            "give the same values to a function of another name, and limit that"
        )
    for profile in problem.risk:
        if profile.discounted and profile.function in plain:
            yield (
                f"{profile.label}: it is discounted, but {plain[profile.function]} is not; "
                "a function is one or the other, so make them agree"
            )


def discounted_quantities(problem: "Problem") -> Iterator[str]:
    """Warnings for limits that discount a function which `metadata["quantities"]` calls physical."""
    tree, plain = problem.tree, undiscounted(problem)
    physical = problem.metadata.names("quantities")
    for profile in problem.risk:
        if profile.function in physical and profile.function not in plain and not profile.discounted:
            stage = int(tree.stage[problem.nodes_of(profile)[0]])
            periods = tree.periods_of(stage)
            factor = tree.discount[(periods[0] if tree.discounting == "node" else periods[-1]) - 1]
            if factor < 1:
                yield (
                    f"{profile.label}: the limit is on discounted {profile.function}, so up to "
                    f"{1 / factor:.3g} times as much may really occur; set discounted = false on the profile "
                    "to limit the physical amount, or discounted = true if you mean this"
                )
