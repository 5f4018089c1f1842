"""Stores and lines that could burn energy in their losses, by running both ways at once.

A linear model does so wherever energy is worth less than nothing. With the setting `one_way`, a 0-1 activity
z picks the direction of each step: forward <= M z and backward <= M (1 - z), with M the largest capacity.
"""

from typing import TypeAlias

from matheur.domains.assets import NO_LIMIT, Asset
from matheur.domains.energy.steps import Family
from matheur.domains.energy.system import Plant, System
from matheur.errors import InputError

Way: TypeAlias = tuple[Family, Asset | None, float]  # a flow, and the share of a capacity that limits it


def oppose(system: System, plant: Plant, forward: Way, backward: Way) -> None:
    """Forbid the two flows to run in one step, or else have the solution checked for it."""
    if not system.settings.one_way:
        system.opposed.append((plant, forward[0], backward[0]))
        return
    steps, draft = system.steps, system.draft
    limits: list[float] = []
    for _, asset, share in (forward, backward):
        if asset is None or (asset.element is not None and asset.element.capacity == NO_LIMIT):
            column = "max_new" if plant.kind != "store" else f"{'dis' * len(limits)}charge_max_new"
            raise InputError(f"{plant.row.at(column)}: one_way needs a limit on the power; give a number")
        limits.append(asset.most * share * draft.uncertainty.largest(asset.availability, draft.tree))
    choice = steps.activity("direction", plant.name, integer=True, upper=1.0)
    steps.row("forward_only", plant.name, [(forward[0], 1.0), (choice, -limits[0])], "<=", 0.0)
    steps.row("backward_only", plant.name, [(backward[0], 1.0), (choice, limits[1])], "<=", limits[1])
    if (asset := forward[1]) is not None and asset is backward[1] and asset.element is not None:
        # Implied by whole directions, and far tighter than M while the capacity is still open.
        terms = [(forward[0], 1 / forward[2]), (backward[0], 1 / backward[2])]
        steps.limit("either_way", plant.name, terms, asset, asset.availability)
