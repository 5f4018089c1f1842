"""From a result back to a PyPSA network, filled in as `network.optimize()` would leave it."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from matheur.domains.pypsa.assets import NetworkData, Values
from matheur.domains.pypsa.attributes import HONOURED, NOMINAL
from matheur.domains.pypsa.expression import times
from matheur.domains.pypsa.files import own_network
from matheur.domains.pypsa.library import Network, inputs_of, using_pypsa
from matheur.domains.pypsa.nodes import cut_to, lookup, scale, snapshots_at
from matheur.domains.pypsa.outputs import scale_curves, switch_off_retired, write_curve_costs
from matheur.domains.pypsa.plan import activities_at, capacities_at, injections_of, series_of, vintages_at
from matheur.domains.pypsa.prices import Prices, prices_at
from matheur.domains.pypsa.storage import CYCLIC, LEVEL
from matheur.errors import InputError, SolverError, warn
from matheur.model.fields import Floats, unknown
from matheur.result import Result


def to_pypsa(
    result: Result,
    node: str | None = None,
    *,
    scenario: object = None,
    network: Network = None,
    prices: bool = True,
) -> Network:
    """A PyPSA network with one node's capacities, dispatch and prices, for PyPSA's statistics and plots.

    Its loads, marginal costs and caps are scaled by the node's factors. An asset's capital cost is the mean
    of what its vintages pay.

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
    prices : bool
        Whether to fill `buses_t.marginal_price` and `global_constraints.mu`. They are undiscounted duals of
        the LP in which capacity is free and whole decisions are the plan's. That LP may take as long as
        the solve did, once for each result. As in PyPSA, a network that keeps its scenarios has each one's
        prices times its probability.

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
    >>> solved.buses_t.marginal_price["town"].round(6).tolist()
    [5.0]
    """
    problem, tree = result.problem, result.problem.tree
    node = tree.names[0] if node is None else node
    if not isinstance(prices, bool):
        raise InputError(f"prices is {prices!r}; give true or false")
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
    activities = activities_at(result, position)

    with using_pypsa() as pypsa:
        original = problem.metadata["pypsa"].network if network is None else own_network(pypsa, network)
        if network is not None:
            original.calculate_dependent_values()
        whole = NetworkData(original)
        snapshots = snapshots_at(whole, tree, position)
        shape = len(labels), problem.scenarios_at(position).periods
        if (whole.shape[0], snapshots.sum()) != shape:
            raise InputError(
                f"the network has {whole.shape[0]} scenario(s) of {snapshots.sum()} snapshots, and the "
                f"result {shape[0]} of {shape[1]}; give the network that was solved"
            )
        own = cut_to(whole, snapshots)
        _clear_outputs(own)
        bought, paid = vintages_at(result, whole, position)
        scale(NetworkData(own), tree.nodes[position].parameters, paid)
        scale_curves(NetworkData(own), tree.nodes[position].parameters)
        _write_capacities(data := NetworkData(own), capacities_at(result, position))
        write_curve_costs(own, whole, bought)
        _write_dispatch(data, activities)
        if position and not snapshots.all():
            _write_initial_levels(data, whole, result, tree.parent[position])
        try:
            if prices:
                chances = problem.scenarios_at(position).probabilities if scenario is None else None
                _write_prices(data, prices_at(result, whole, position), chances)
        except SolverError as error:
            warn(f"prices are left empty: {error}")
        switch_off_retired(own, problem, position)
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
        if "capital_cost_piecewise_opt" in component.static:
            component.static["capital_cost_piecewise_opt"] = 0.0
    network.c.global_constraints.static["mu"] = np.nan


def _write_capacities(data: NetworkData, capacities: Mapping[str, float]) -> None:
    for name, nominal in NOMINAL.items():
        if (static := data.network.c[name].static).empty:
            continue
        chosen = {a.name: capacities[a.label] for a in data.assets(name) if a.extendable}
        extendable = static[f"{nominal}_extendable"]
        static[f"{nominal}_opt"] = np.where(extendable, lookup(chosen, static.index, 0.0), static[nominal])


def _write_dispatch(data: NetworkData, activities: Mapping[str, Floats]) -> None:
    injections: dict[str, Values] = defaultdict(float)
    for component in ("Load", *NOMINAL):
        series: dict[str, dict[str, Values]] = defaultdict(dict)
        for asset in data.assets(component):
            for attribute, values in (own := series_of(asset, activities)).items():
                series[attribute][asset.name] = values
            for bus, power in injections_of(asset, own):
                injections[bus] = injections[bus] + power
        for attribute, by_name in series.items():
            _write_series(data, component, attribute, by_name)
    _write_series(data, "Bus", "p", injections)


def _write_initial_levels(data: NetworkData, whole: NetworkData, result: Result, parent: int) -> None:
    """Storage that runs on from the investment period before begins with what that one leaves it."""
    before, period = activities_at(result, parent), result.problem.tree.stage[parent] - 1
    chances = result.problem.scenarios_at(parent).probabilities
    for name, level in LEVEL.items():
        static = data.network.c[name].static
        for asset, throughout in zip(data.assets(name), whole.assets(name), strict=True):
            afresh = asset.common(f"{CYCLIC[name]}_per_period") or asset.common(f"{level}_initial_per_period")
            if throughout.in_periods[period : period + 2].all() and not afresh:
                # PyPSA takes no loss from an initial level.
                kept = np.broadcast_to((1 - asset["standing_loss"]) ** data.weights("stores"), data.shape)
                left = {asset.name: kept[:, :1] * (chances @ before[asset.named(level)][:, -1])}
                rows = static.index[static.index.get_level_values(-1) == asset.name]
                static.loc[rows, f"{level}_initial"] = [own[0] for own in _by_row(data, rows, left)]


def _write_prices(data: NetworkData, prices: Prices, chances: Floats | None) -> None:
    """With `chances`, each scenario's are weighted by its probability."""

    def weighted(values: Floats) -> Floats:
        return values if chances is None else times(chances[:, None], values)

    _write_series(data, "Bus", "marginal_price", {bus: weighted(own) for bus, own in prices.buses.items()})
    if unlisted := [name for name in prices.limits if name not in data.table("GlobalConstraint").names]:
        data.network.add("GlobalConstraint", unlisted, type="", sense="", constant=np.nan)
    static = data.network.c.global_constraints.static
    limits = {name: weighted(own[:, None]) for name, own in prices.limits.items()}
    static["mu"] = [own[0] for own in _by_row(data, static.index, limits)]


def _write_series(data: NetworkData, name: str, attribute: str, by_name: Mapping[str, Values]) -> None:
    component = data.network.c[name]
    index = component.static.index
    if attribute in ("status", "start_up", "shut_down", "maintenance", "maintenance_start"):
        index = index[index.get_level_values(-1).isin(by_name)]
    columns = np.column_stack(_by_row(data, index, by_name)) + 0.0
    component.dynamic[attribute] = pd.DataFrame(columns, data.network.snapshots, index)


def _by_row(data: NetworkData, index: pd.Index, by_name: Mapping[str, Values]) -> list[Floats]:
    """The series for each row of a component's table, which may have a row for each scenario."""
    keys = index if index.nlevels > 1 else [(data.scenarios[0], asset) for asset in index]
    return [
        np.broadcast_to(by_name.get(asset, 0.0), data.shape)[data.scenarios.index(scenario)]
        for scenario, asset in keys
    ]
