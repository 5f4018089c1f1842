"""The strategic columns and rows of risk profiles.

`unit` is the user's value of 1 in the profile's function, and `objective_unit` that in the objective.
"""

import numpy as np

from matheur.model.fields import Floats, Ints
from matheur.model.risk import ECSD, TSD, CVaR
from matheur.program.builder import Linear, ModelBuilder
from matheur.program.program import Role


def add_path_profile(
    builder: ModelBuilder,
    profile: TSD | CVaR,
    nodes: Ints,
    weights: Floats,
    paths: Ints,
    unit: float,
    objective_unit: float,
) -> None:
    """Limit the values in the columns `paths` over the nodes of a stage."""
    name, count = profile.label, len(nodes)
    most = profile.max_surplus / abs(unit) if isinstance(profile, TSD) else np.inf
    surplus = Linear.of(builder.columns(nodes, f"surplus of {name}", 0, most, role=Role.RISK))
    if isinstance(profile, CVaR):
        # The root owns the value at risk, so that every row refers to its own path alone.
        column = builder.columns(np.zeros(1, np.int64), f"value at risk of {name}", role=Role.RISK)
        value_at_risk = Linear.of(np.repeat(column, count))
        builder.rows(nodes, name, Linear.of(paths) - surplus - value_at_risk, upper=0)
        shares = 1 / count * value_at_risk + weights / profile.tail(weights) * surplus
        builder.minimize(count, profile.weight * abs(unit / objective_unit) * shares)
        if profile.limit is not None:
            builder.spanning_row(count, name, shares, profile.limit / unit)
        return
    builder.rows(nodes, name, Linear.of(paths) - surplus, upper=profile.threshold / unit, lazy=True)  # (13)
    builder.spanning_row(count, name, weights * surplus, profile.max_expected_surplus / abs(unit))  # (15)
    if profile.max_probability < 1:
        exceeds = Linear.of(builder.columns(nodes, f"excess of {name}", 0, 1, integer=True, role=Role.RISK))
        # By (15) too, a node's surplus is at most the whole allowance over its weight.
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.fmin(most, profile.max_expected_surplus / abs(unit) / weights)
        builder.rows(nodes, name, surplus - reach * exceeds, upper=0, lazy=True)  # (14)
        builder.spanning_row(count, name, weights * exceeds, profile.max_probability)  # (16)


def add_scenario_profile(
    builder: ModelBuilder,
    profile: ECSD | CVaR,
    node: int,
    weight: float,
    probabilities: Floats,
    discount: float,
    unit: float,
    objective_unit: float,
) -> tuple[int, dict[str, Linear]]:
    """Limit the expected surplus over a node's scenarios. Returns its column, and the block's links.

    A block's values lack the node's `discount`.
    """
    name, nodes, unit = profile.label, np.array([node]), unit * discount
    if isinstance(profile, ECSD):
        most = profile.max_expected_surplus / abs(unit)  # (18)
        surplus = builder.columns(nodes, f"expected surplus of {name}", most, most, role=Role.OUTPUT)
        links = {"threshold": profile.threshold / unit, "max_surplus": profile.max_surplus / abs(unit)}
        return int(surplus[0]), {kind: Linear((), value) for kind, value in links.items()}
    surplus = builder.columns(nodes, f"expected surplus of {name}", 0, role=Role.OUTPUT)
    value_at_risk = Linear.of(builder.columns(nodes, f"value at risk of {name}"))
    tail_mean = value_at_risk + 1 / profile.tail(probabilities) * Linear.of(surplus)
    builder.minimize(1, weight * profile.weight * abs(unit / objective_unit) * tail_mean)
    if profile.limit is not None:
        builder.rows(nodes, name, tail_mean, upper=profile.limit / unit)
    return int(surplus[0]), {"threshold": value_at_risk}
