"""A network's data as they are at one node of the tree."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from matheur.domains.pypsa.assets import Asset, NetworkData
from matheur.domains.pypsa.horizon import FACTORS, factors_of
from matheur.domains.pypsa.library import Network, copy_of
from matheur.model.fields import Flags, Floats
from matheur.model.tree import Tree

# A node's parameter -> the attributes that it scales.
_SCALED = {
    "demand": ("p_set",),
    "capital_cost": ("capital_cost", "overnight_cost", "fom_cost"),
    "marginal_cost": ("marginal_cost",),
    "cap": ("constant",),
}


def snapshots_at(data: NetworkData, tree: Tree, node: int) -> Flags:
    """All snapshots, unless the stages are investment periods."""
    if data.periods and len(tree.periods) > 1:
        return data.period_of[0] == tree.stage[node] - 1
    return np.ones(data.shape[1], dtype=bool)


def cut_to(data: NetworkData, snapshots: Flags) -> Network:
    """A copy of the network with these snapshots alone."""
    network = copy_of(data.network)
    if not snapshots.all():
        network.set_snapshots(network.snapshots[snapshots])
    return network


def factor_on(kind: str, asset: Asset, parameters: Mapping[str, float]) -> float:
    return prod(parameters[name] for name in factors_of(kind, asset, parameters))


def scale(
    data: NetworkData, parameters: Mapping[str, float], paid: Mapping[str, float] | None = None
) -> None:
    """Multiply the network by a node's factors. `paid` has those on capital costs instead, by label."""
    for kind, components in FACTORS.items():
        for name in components:
            component = data.network.c[name]
            factors = {
                asset.name: paid.get(asset.label, 1.0)
                if paid is not None and kind == "capital_cost"
                else factor_on(kind, asset, parameters)
                for asset in data.assets(name)
            }
            for attribute in _SCALED[kind] if set(factors.values()) - {1.0} else ():
                component.static[attribute] *= lookup(factors, component.static.index, 1.0)
                if (series := component.dynamic.get(attribute)) is not None and not series.empty:
                    component.dynamic[attribute] = series * lookup(factors, series.columns, 1.0)


def lookup(values: Mapping[str, Any], index: pd.Index, default: float) -> Floats:
    """Values by name, for an index that may have scenarios too."""
    return np.array([values.get(name, default) for name in index.get_level_values(-1)], dtype=float)
