"""From a result back to a PyPSA network, filled in as `network.optimize()` would leave it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from matheur.domains.pypsa.assets import Asset, NetworkData, Values
from matheur.domains.pypsa.attributes import HONOURED, NOMINAL
from matheur.domains.pypsa.dispatch import ports_of
from matheur.domains.pypsa.expression import times
from matheur.domains.pypsa.files import own_network
from matheur.domains.pypsa.horizon import FACTORS, factors_of
from matheur.domains.pypsa.library import Network, copy_of, inputs_of, using_pypsa
from matheur.errors import InputError
from matheur.model.fields import Floats, unknown
from matheur.result import Result

# A node's parameter -> the attributes that it scales.
_SCALED = {
    "demand": ("p_set",),
    "capital_cost": ("capital_cost", "overnight_cost", "fom_cost"),
    "marginal_cost": ("marginal_cost",),
    "cap": ("constant",),
}
_COPIED = ("p", "status", "start_up", "shut_down", "p_dispatch", "p_store", "spill", "state_of_charge", "e")


def to_pypsa(
    result: Result, node: str | None = None, *, scenario: object = None, network: Network = None
) -> Network:
    """A PyPSA network with one node's capacities and dispatch, for PyPSA's statistics and plots.

    Its loads, costs and caps are scaled by the node's factors. Prices and other duals are left empty.

    Parameters
    ----------
    result : Result
        Of a problem from `from_pypsa`, or from a network's file.
    node : str, optional
        The strategic node, by default the root. Where the stages are investment periods, the network
        holds the node's period alone.
    scenario : str, optional
        One scenario or weather year. By default a network with scenarios keeps them all.
    network : pypsa.Network, str or path, optional
        The original. It is needed only if the problem has been through a problem file or a pickle.

    Returns
    -------
    pypsa.Network
        A new network, with `p_nom_opt`, `generators_t.p` and so on.

    Examples
    --------
    >>> import pypsa
    >>> import matheur as mh
    >>> network = pypsa.Network()
    >>> _ = network.add("Bus", "town")
    >>> _ = network.add("Load", "homes", bus="town", p_set=80)
    >>> _ = network.add("Generator", "gas", bus="town", p_nom_extendable=True, capital_cost=5)
    >>> solved = mh.to_pypsa(mh.solve(mh.from_pypsa(network), mh.Full()))
    >>> round(solved.generators.p_nom_opt["gas"])
    80
    """
    problem, tree = result.problem, result.problem.tree
    node = tree.names[0] if node is None else node
    if node not in tree.index:
        raise InputError(unknown("node", node, tree.index))
    if "pypsa" not in problem.metadata:
        raise InputError("this result is not of a PyPSA network; state the problem with from_pypsa")
    if network is None and not hasattr(problem.metadata["pypsa"], "network"):
        raise InputError("this problem has been stored without its network; give the original as network=")
    position = tree.index[node]
    labels = problem.scenarios_at(position).labels
    if scenario is not None and str(scenario) not in labels:
        raise InputError(unknown("scenario", str(scenario), labels))
    table = result.operation(node)
    values = table.to_numpy().reshape(len(labels), -1, table.shape[1])
    activities = {name: values[:, :, column] for column, name in enumerate(table.columns)}
    capacities: dict[str, float] = defaultdict(float)
    for element, level in zip(problem.elements, result.plan.loc[node], strict=True):
        capacities[problem.metadata["assets"][element.name]] += level * element.capacity_per_level

    with using_pypsa() as pypsa:
        own = copy_of(problem.metadata["pypsa"].network) if network is None else own_network(pypsa, network)
        own.calculate_dependent_values()
        _clear_outputs(own)
        if len(own.investment_periods) and len(tree.periods) > 1:
            own.set_snapshots(
                own.snapshots[own.snapshots.get_level_values(0) == own.periods[tree.stage[position] - 1]]
            )
        if (shape := NetworkData(own).shape) != values.shape[:2]:
            raise InputError(
                f"the network has {shape[0]} scenario(s) of {shape[1]} snapshots, and the result "
                f"{len(values)} of {values.shape[1]}; give the network that was solved"
            )
        _scale(NetworkData(own), tree.nodes[position].parameters)
        _write_capacities(data := NetworkData(own), capacities)
        _write_dispatch(data, activities)
        own.sanitize()  # PyPSA plots only carriers that are listed and have a colour
        own._objective, own._objective_constant = result.objective, 0.0  # PyPSA has no setter for these
        own._multi_invest = int(bool(data.periods))
        return own.get_scenario(str(scenario)) if scenario is not None and own.has_scenarios else own


def _clear_outputs(network: Network) -> None:
    """Drop what an earlier solve left, which would pass for part of this one."""
    for name in HONOURED:
        component = network.c[name]
        inputs = inputs_of(component).index
        for attribute, frame in component.dynamic.items():
            if attribute == "loss" or (attribute in component.defaults.index and attribute not in inputs):
                component.dynamic[attribute] = frame.iloc[:, :0]
    network.c.global_constraints.static["mu"] = np.nan


def _scale(data: NetworkData, parameters: Mapping[str, float]) -> None:
    for kind, components in FACTORS.items():
        for name in components:
            component = data.network.c[name]
            factors = {
                asset.name: np.prod([parameters[f] for f in factors_of(kind, asset, parameters)])
                for asset in data.assets(name)
            }
            for attribute in _SCALED[kind] if set(factors.values()) - {1.0} else ():
                component.static[attribute] *= _lookup(factors, component.static.index, 1.0)
                if (series := component.dynamic.get(attribute)) is not None and not series.empty:
                    component.dynamic[attribute] = series * _lookup(factors, series.columns, 1.0)


def _lookup(values: Mapping[str, Any], index: pd.Index, default: float) -> Floats:
    return np.array([values.get(name, default) for name in index.get_level_values(-1)], dtype=float)


def _write_capacities(data: NetworkData, capacities: Mapping[str, float]) -> None:
    for name, nominal in NOMINAL.items():
        if (static := data.network.c[name].static).empty:
            continue
        chosen = {a.name: capacities[a.label] for a in data.assets(name) if a.extendable}
        extendable = static[f"{nominal}_extendable"]
        static[f"{nominal}_opt"] = np.where(extendable, _lookup(chosen, static.index, 0.0), static[nominal])


def _outputs(asset: Asset, activities: Mapping[str, Floats]) -> dict[str, Values]:
    if asset.component == "Load":
        return {"p": times(asset.active, asset["p_set"])}
    own = {key: activities[asset.named(key)] for key in _COPIED if asset.named(key) in activities}
    if not own and asset.named("s") not in activities:
        raise asset.fault("it is not in the result; give the network that was solved")
    if asset.component == "StorageUnit":
        own["p"] = own["p_dispatch"] - own["p_store"]
    elif asset.component in ("Link", "Process"):
        own |= {f"p{port}": -times(rate, own["p"]) for port, rate in ports_of(asset)}
    elif asset.component in ("Line", "Transformer"):
        own = {"p0": activities[asset.named("s")], "p1": -activities[asset.named("s")]}
    if asset.component == "Transformer":
        own["phase_shift_opt"] = activities.get(asset.named("phase_shift"), asset["phase_shift"])
    return own


def _write_dispatch(data: NetworkData, activities: Mapping[str, Floats]) -> None:
    injections: dict[str, Values] = defaultdict(float)
    for component in ("Load", *NOMINAL):
        series: dict[str, dict[str, Values]] = defaultdict(dict)
        for asset in data.assets(component):
            for attribute, values in (own := _outputs(asset, activities)).items():
                series[attribute][asset.name] = values
            if asset.table.has("sign"):
                injections[asset.bus()] += asset["sign"] * own["p"] * np.ones(data.shape)
            elif component in ("Link", "Process"):
                for port, _ in ports_of(asset):
                    injections[asset.bus(f"bus{port}")] -= own[f"p{port}"]
        for attribute, by_name in series.items():
            _write_series(data, component, attribute, by_name)
    _write_series(data, "Bus", "p", injections)


def _write_series(data: NetworkData, name: str, attribute: str, by_name: Mapping[str, Values]) -> None:
    component = data.network.c[name]
    index = component.static.index
    if attribute in ("status", "start_up", "shut_down"):
        index = index[index.get_level_values(-1).isin(by_name)]
    keys = index if index.nlevels > 1 else [(data.scenarios[0], asset) for asset in index]
    columns = [
        np.broadcast_to(by_name.get(asset, 0.0), data.shape)[data.scenarios.index(scenario)]
        for scenario, asset in keys
    ]
    component.dynamic[attribute] = pd.DataFrame(np.column_stack(columns) + 0.0, data.network.snapshots, index)
