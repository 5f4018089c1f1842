"""What losses, delays, curves, maintenance and retirement add to a solved network."""

from collections.abc import Iterator, Mapping

import numpy as np

from matheur.domains.pypsa.assets import Asset, NetworkData, Values
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.capacities import segment_of
from matheur.domains.pypsa.delays import sources_of
from matheur.domains.pypsa.dispatch import ports_of
from matheur.domains.pypsa.expression import times
from matheur.domains.pypsa.horizon import FACTORS, factors_of
from matheur.domains.pypsa.library import Network
from matheur.domains.pypsa.piecewise import dispatch_curve
from matheur.model.fields import Floats
from matheur.model.problem import Problem

_COPIED = ("loss", "maintenance", "maintenance_start")


def outputs_of(asset: Asset, activities: Mapping[str, Floats]) -> dict[str, Values]:
    """An asset's series by PyPSA's names, from the activities as scenario x snapshot."""
    own = {key: activities[asset.named(key)] for key in _COPIED if asset.named(key) in activities}
    if "loss" in own:
        flow = activities[asset.named("s")]
        own |= {"p0": own["loss"] / 2 + flow, "p1": own["loss"] / 2 - flow}
    if asset.component in ("Link", "Process"):
        own |= dict(_ports(asset, activities))
    if curve := dispatch_curve(asset, "marginal_cost"):
        power = activities[asset.named("p_dispatch" if asset.component == "StorageUnit" else "p")]
        cost = np.interp(power, curve.x, np.cumsum(np.diff(curve.x, prepend=curve.x[0]) * curve.y))
        own["marginal_cost_piecewise_opt"] = np.divide(cost, power, out=np.zeros_like(cost), where=power != 0)
    return own


def _ports(asset: Asset, activities: Mapping[str, Floats]) -> Iterator[tuple[str, Values]]:
    for port, rate in ports_of(asset):
        sent = activities[asset.named("p")]
        if (piecewise := asset.named(f"p{port}_piecewise")) in activities:
            sent, rate = activities[piecewise], 1.0
        if (delay := sources_of(asset, port)) is not None:
            sent = sent[:, delay[0]] * delay[1]
        yield f"p{port}", -times(rate, sent)


def scale_curves(data: NetworkData, parameters: Mapping[str, float]) -> None:
    """Multiply piecewise costs by a node's factors."""
    for kind in ("capital_cost", "marginal_cost"):
        for asset in (asset for asset in data.assets(*FACTORS[kind]) if asset.curve(kind)):
            for name in factors_of(kind, asset, parameters):
                asset.table.component.piecewise[kind][asset.name, kind] *= parameters[name]


def write_curve_costs(network: Network, original: NetworkData, bought: Mapping[str, float]) -> None:
    """Fill in the mean of each piecewise capital cost, once the network has its capacities.

    `bought` has, for each element, the sum over its standing vintages of size x factor on the capital cost.
    """
    for asset in original.assets(*NOMINAL):
        if asset.extendable and (curve := asset.curve("capital_cost")):
            static = network.c[asset.component].static
            rows = static.index.get_level_values(-1) == asset.name
            paid = sum(curve.y[k] * size for name, size in bought.items() if (k := segment_of(asset, name)))
            capacity = static.loc[rows, f"{asset.nominal}_opt"].max()
            static.loc[rows, "capital_cost_piecewise_opt"] = paid / capacity if capacity else 0.0
            static.loc[rows, ["capital_cost", "fom_cost"]] = 0.0  # the curve takes their place


def switch_off_retired(network: Network, problem: Problem, node: int) -> None:
    """Set `active` to false on what does not stand at a node."""
    data, first = NetworkData(network), problem.metadata.number("first_year")
    if first is None or data.periods:
        return
    data.stage_years = np.cumsum([first, *problem.metadata.numbers("stage_lengths")[:-1]]).astype(int)
    parameters = problem.tree.nodes[node].parameters
    for asset in data.assets(*NOMINAL):
        if any(parameters.get(name) == 0 for name in asset.service):
            static = asset.table.component.static
            rows = static.index.get_level_values(-1) == asset.name
            static.loc[rows, ["active", f"{asset.nominal}_opt"]] = False, 0.0
