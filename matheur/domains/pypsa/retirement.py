"""Assets that stand in some stages of a tree only, by their `build_year` and `lifetime`.

A parameter of each node is 1 while such an asset is in service, and else 0. It multiplies every constant in
the asset's rows and bounds, which leaves nothing but 0 where it is out of service. As only right-hand sides
change, nodes still share their matrix and their cuts.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from matheur.domains.pypsa.assets import Asset
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, Term
from matheur.errors import warn
from matheur.model.coefficients import is_zero
from matheur.model.fields import some


def state_service(draft: NetworkDraft) -> None:
    """Give the nodes their parameters, and say which lifetimes have no effect."""
    assets, horizon = draft.data.assets(*NOMINAL), draft.horizon
    for asset in assets:
        for name in asset.service:
            for parameters, stage in zip(draft.derived, draft.tree.stage, strict=True):
                parameters[name] = float(asset.in_stages[stage - 1])
    if draft.data.periods or (horizon.stages == 1 and horizon.first_year is None):
        return
    if horizon.first_year is not None:
        draft.notes["first_year"] = horizon.first_year
    doubts: dict[str, list[str]] = {}
    for asset in assets:
        if doubt := _doubt(draft, asset):
            doubts.setdefault(doubt, []).append(asset.label)
    for doubt, labels in doubts.items():
        warn(f"{some(labels)}: {doubt}")


def _doubt(draft: NetworkDraft, asset: Asset) -> str:
    first = draft.horizon.first_year
    if not asset.in_stages.any():
        return f"by build_year and lifetime, this stands in no stage of a tree that begins in {first}"
    built, lifetime = (asset.table.static(key)[:, asset.position].min() for key in ("build_year", "lifetime"))
    if lifetime == np.inf:
        return ""
    if asset.extendable:
        outlived = first is None or built + lifetime <= first + draft.horizon.years[-1]
        if built and outlived and np.any(asset[f"{asset.nominal}_min"] > 0):
            return (
                "the least capacity of an extendable asset does not retire by build_year and lifetime; "
                "to let it, state what stands as an asset of its own that is not extendable"
            )
        return ""
    if not built:
        return "it has a lifetime but no build_year, and so stands in every stage; to retire it, give one"
    if first is None:
        return (
            "it stands in every stage, since the tree has no calendar; to retire it by build_year and "
            "lifetime, give first_year, on a tree whose periods are years"
        )
    return ""


@contextmanager
def in_service(draft: NetworkDraft, asset: Asset) -> Iterator[None]:
    """What is stated within belongs to the asset, and comes to nothing where it is out of service."""
    if not asset.service:
        yield
        return

    def scaled(value: Any) -> Any:
        return value if value is None or is_zero(value) else (value, *asset.service)

    columns, constraints, rules = len(draft.columns), len(draft.constraints), len(draft.rules)
    yield
    draft.constraints[constraints:] = [replace(r, rhs=scaled(r.rhs)) for r in draft.constraints[constraints:]]
    draft.rules[rules:] = [replace(rule, rhs=scaled(rule.rhs)) for rule in draft.rules[rules:]]
    unlimited = _is_unlimited(asset)
    for name, fields in list(draft.columns.items())[columns:]:
        fields |= {side: scaled(fields[side]) for side in ("lower", "upper")}
        if unlimited:
            own = Expression.of("activities", name)
            draft.require(f"{name}, out of service", own, "==", while_in_service(asset, name))


def while_in_service(asset: Asset, activity: str) -> Expression:
    """An activity where the asset is in service, and else 0."""
    return Expression({Term("activities", activity, asset.service): 1.0})


def _is_unlimited(asset: Asset) -> bool:
    """Whether some activity has no limit that could shrink to 0."""
    limits = [asset.nominal, "p_min_pu", "p_max_pu", "s_max_pu", "e_min_pu", "e_max_pu", "max_hours"]
    timeless = asset.component == "Store" and not np.all(asset.data.weights("stores"))
    return timeless or any(np.isinf(asset[limit]).any() for limit in limits if asset.table.has(limit))
