"""Outages of assets, which become further scenarios of the network.

An asset's limits shrink to the share that is available. A branch of which nothing is left is marked as well,
since it must also leave the voltage law.
"""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from matheur.domains.pypsa.assets import OUTAGED
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.library import Network
from matheur.domains.pypsa.weather import with_scenarios
from matheur.domains.series import SCENARIOS, listed_samples
from matheur.domains.uncertainty import Uncertainty, disruptions_of
from matheur.errors import InputError
from matheur.formats.tables import Table, read_tables
from matheur.model.fields import Floats, unknown

_SCHEMA = replace(disruptions_of([]), name="outages")
_SCALED = (
    *("p_min_pu", "p_max_pu", "s_max_pu"),
    *("p_set", "p_dispatch_set", "p_store_set", "p_init", "e_sum_min"),
)
# What becomes of these where nothing is left of an asset.
_WAIVED = {"stand_by_cost": 0.0, "start_up_cost": 0.0, "shut_down_cost": 0.0, "state_of_charge_set": np.nan}


def with_outages(network: Network, outages: Any) -> Network:
    """The network with each of its scenarios under each outage, and under none."""
    if isinstance(outages, Mapping):
        outages = pd.DataFrame(
            {"outage": list(outages), "asset": list(outages), "probability": list(outages.values())}
        )
    if not isinstance(outages, pd.DataFrame | str | os.PathLike):
        raise InputError(
            f'outages is a {type(outages).__name__}; give a table, or a mapping as in {{"Line north": 0.01}}'
        )
    if isinstance(outages, pd.DataFrame) and not len(outages):
        return network
    tables = read_tables({"outages": outages}, [_SCHEMA, SCENARIOS])
    assets = _assets(network, tables["outages"])
    states = Uncertainty(listed_samples(tables[SCENARIOS.name]), tables["outages"])

    own = network.scenario_weightings["weight"].to_dict() or {"": 1.0}
    years = {label: network.get_scenario(label) if label else network for label in own}
    labels = [", ".join(filter(None, (year, state))) or "base" for year in own for state in states.states]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"outages: two scenarios would be named {twice!r}; give the outage another name")
    chances = np.outer(list(own.values()), states.chances).ravel()
    members = [year for year in years.values() for _ in states.states]
    merged = with_scenarios(members[0], dict(zip(labels, members, strict=True)), chances)
    for written, shares in zip(states.assets, states.available.T, strict=True):
        component, name = assets[written]
        _derate(merged.c[component], name, pd.Series(np.tile(shares, len(own)), labels))
    return merged


def _assets(network: Network, table: Table) -> dict[str, tuple[str, str]]:
    """The component and the name of each asset in the table. It is written as `Line north`, or as `north`."""
    labelled = {
        f"{component} {name}": (component, name)
        for component in NOMINAL
        for name in network.c[component].static.index.unique(-1)
    }
    by_name = defaultdict(list)
    for label, (_, name) in labelled.items():
        by_name[name].append(label)
    found, faults, seen = {}, [], set()
    for position, row in enumerate(table):
        written, place = row["asset"], table.at(position, "asset")
        labels = [written] if written in labelled else by_name.get(written, [])
        if not labels:
            faults.append(f"{place}: {unknown('asset', written, [*labelled, *by_name])}")
        elif len(labels) > 1:
            faults.append(
                f"{place}: several assets are named {written!r}; write {' or '.join(map(repr, labels))}"
            )
        elif labelled[labels[0]][0] == "Store":
            faults.append(f"{place}: a store has no limit on its power; name the links that serve it")
        elif (row["disruption"], labels[0]) in seen:
            faults.append(f"{place}: {labels[0]} is in this outage twice; keep one row")
        else:
            found[written] = labelled[labels[0]]
            seen.add((row["disruption"], labels[0]))
    if faults:
        raise InputError(*faults)
    return found


def _derate(component: Any, name: str, available: pd.Series) -> None:
    """`available` has the asset's share in each scenario."""
    hit = available[available < 1]
    keys = pd.MultiIndex.from_product([hit.index, [name]])
    for attribute in (a for a in (*_SCALED, *_WAIVED) if a in component.static):
        shares = hit.to_numpy()
        factors = pd.Series(
            np.where(shares, 1.0, _WAIVED[attribute]) if attribute in _WAIVED else shares, keys
        )
        component.static.loc[keys, attribute] = _scaled(component.static.loc[keys, attribute], factors)
        series = component.dynamic.get(attribute)
        if series is not None and len(own := keys.intersection(series.columns)):
            series.loc[:, own] = _scaled(series[own], factors[own])
    if "s_max_pu" in component.static:
        out = component.static.index.isin(keys[hit.to_numpy() == 0])
        component.static[OUTAGED] = out | component.static.get(OUTAGED, False)


def _scaled(table: pd.Series | pd.DataFrame, factors: pd.Series) -> Floats:
    """A blank stays one, and nothing is left of an infinite limit."""
    values, shares = table.to_numpy(float), factors.to_numpy(float)
    return np.where((shares == 0) & np.isinf(values), 0.0, values) * shares
