"""The probabilities of scenarios and the shares of steps, from a column of probabilities or of weights."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from matheur.domains.series.roles import Roles
from matheur.errors import InputError
from matheur.formats.tables import Table
from matheur.model.fields import Floats, distribution

AGREEMENT = 1e-3  # between weights that were rounded when they were saved


def probabilities_by_name(table: Table, names: Sequence[str]) -> list[float]:
    """Each name's probability, which may stand in one of its rows or in all."""
    given: dict[str, set[float]] = defaultdict(set)
    first: dict[str, int] = {}
    for position, (name, value) in enumerate(zip(names, table.columns["probability"], strict=True)):
        first.setdefault(name, position)
        given[name].update([] if value is None else [value])
    if faults := [
        f"{table.at(first[name], 'probability')}: {name!r} has {len(values)} probabilities; give it one"
        for name, values in given.items()
        if len(values) != 1
    ]:
        raise InputError(*faults)
    return [values.pop() for values in given.values()]


def stated_probabilities(table: Table, names: Sequence[str]) -> Floats | None:
    if all(value is None for value in table.columns["probability"]):
        return None
    return distribution(probabilities_by_name(table, names), table.place)


def row_weights(roles: Roles, groups: np.ndarray) -> Floats | None:
    """Each row's weight. One that stands in a single row of its group holds for all of them."""
    table = roles.table
    if (weights := roles.claim("weight", gaps=True)) is None:
        return None
    name = roles.name_of("weight")
    if np.isnan(weights).any():
        group, weights = np.unique(groups, return_inverse=True)[1], weights.copy()
        least, most = np.full((2, group.max() + 1), np.nan)
        np.fmin.at(least, group, weights)
        np.fmax.at(most, group, weights)
        weights = roles.whole(
            np.where(np.isnan(weights) & (least == most)[group], most[group], weights), name
        )
    if (weights < 0).any() or not weights.any():
        at = table.at(int((weights < 0).argmax()), name)
        raise InputError(f"{at}: weights must be at least 0, and some above it; correct them")
    if "generators" in table.unused and np.array_equal(table.columns["generators"], weights):
        roles.claimed["generators"] = "the same weight"  # PyPSA writes it again for each use
    return weights


def weigh(
    roles: Roles, weights: Floats, labels: Sequence[str], stated: Floats | None
) -> tuple[Floats, Floats | None]:
    """The scenarios' probabilities, and the steps' shares where weights (scenario x period x step) set them.

    A weight that is the same throughout a scenario says how often it occurs. One that is not says how many
    hours each step stands for.
    """
    name = next((name for name, role in roles.claimed.items() if role == "weight"), "probability")
    place = f"{roles.table.place}, column {name}"
    totals = weights.sum(axis=(1, 2))
    if not totals.any():
        raise InputError(f"{place}: no complete scenario has a weight above 0; give one")
    probabilities, heaviest = totals / totals.sum(), int(totals.argmax())
    shares = weights[heaviest].mean(axis=0) / totals[heaviest]
    unlike = ~np.isclose(weights, totals[:, None, None] * shares, rtol=AGREEMENT, atol=0).all(axis=(1, 2))
    if unlike.any():
        raise InputError(
            f"{place}: the weights within scenario {labels[int(unlike.argmax())]!r} change in another way "
            "than "
            "in the other scenarios or periods; give each scenario one weight, and the steps' hours in a "
            "column 'duration'"
        )
    if stated is not None and np.ptp(probabilities) > 0 and not np.allclose(stated, probabilities, atol=0.01):
        raise InputError(f"{place}: these weights disagree with the column probability; keep one of the two")
    return probabilities if stated is None else stated, shares if np.ptp(shares) > 0 else None
