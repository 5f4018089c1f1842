"""What the report shows of a solved network: capacity, energy and prices by stage."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from matheur.domains.pypsa.assets import Asset, NetworkData, Values
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.capacities import technology_of
from matheur.domains.pypsa.geography import is_transport
from matheur.domains.pypsa.global_constraints import primary_energy
from matheur.domains.pypsa.library import using_pypsa
from matheur.domains.pypsa.nodes import cut_to, snapshots_at
from matheur.domains.pypsa.outputs import switch_off_retired
from matheur.domains.pypsa.plan import activities_at, capacities_at, injections_of, series_of
from matheur.domains.pypsa.prices import Prices, holds_in, is_priced, prices_at
from matheur.errors import SolverError, warn
from matheur.model.fields import Floats
from matheur.model.stand_ins import NO_LIMIT
from matheur.presentation.free import free_elements
from matheur.presentation.labels import stage_name
from matheur.result import Result
from matheur.sensitivity import is_small

INDEXES = {
    "capacity_by_stage": ["measure", "technology"],
    "energy_by_stage": ["carrier", "technology"],
    "curtailment_by_stage": ["technology"],
    "prices_by_stage": ["carrier", "bus"],
    "shadow_prices_by_stage": ["constraint"],
}
Figure = tuple[str, Any, Values]  # a table, a row, and the mean over the scenarios of each investment period


def network_tables(result: Result, prices: bool | None = None) -> dict[str, pd.DataFrame]:
    """Expected values, with a column for each stage, or else for each investment period.

    There are none without the network, a plan and its operation. By default prices are among them where
    they take seconds, or have been solved for.
    """
    problem, tree = result.problem, result.problem.tree
    network = getattr(problem.metadata.get("pypsa"), "network", None)
    if network is None or result.solution is None or result.solution.operation is None:
        return {}
    priced = is_small(problem) or is_priced(result) if prices is None else prices
    tables: dict[str, dict[tuple[Any, str], float]] = defaultdict(lambda: defaultdict(float))
    with using_pypsa():
        whole, stages = NetworkData(network), {}
        for node in np.flatnonzero(tree.weight).tolist():
            if (stage := tree.stage[node]) not in stages:
                switch_off_retired(cut := cut_to(whole, snapshots_at(whole, tree, node)), problem, node)
                stages[stage] = NetworkData(cut)
            own = _Node(result, stages[stage], node)
            figures = [*own.capacities(), *own.energies(), *own.curtailment()]
            try:
                figures += own.prices(prices_at(result, whole, node)) if priced else ()
            except SolverError as error:
                priced = False
                warn(f"no prices were found: {error}")
            columns = own.data.periods if len(own.data.periods) > 1 else [stage_name(problem, stage)]
            for table, row, values in figures:
                for column, value in zip(columns, np.broadcast_to(values, len(columns)), strict=True):
                    tables[table][row, str(column)] += tree.weight[node] * value
    return {name: _table(cells, INDEXES[name]) for name, cells in tables.items()}


def _table(cells: dict[tuple[Any, str], float], index: list[str]) -> pd.DataFrame:
    rows = [(*row, column, value) for (row, column), value in cells.items()]
    table = pd.DataFrame(rows, columns=[*index, "stage", "value"])
    return table.pivot_table("value", index, "stage", aggfunc="sum", fill_value=0.0, sort=False)


class _Node:
    """One node's figures. `data` has its snapshots and the assets that stand."""

    def __init__(self, result: Result, data: NetworkData, node: int) -> None:
        self.problem, self.data = result.problem, data
        self.sizes, self.activities = capacities_at(result, node), activities_at(result, node)
        self.chances = result.problem.scenarios_at(node).probabilities
        self.penalties = set(result.problem.metadata.names("penalties"))
        self.buses = {bus.name: bus for bus in data.assets("Bus")}

    def capacities(self) -> Iterator[Figure]:
        """Load shedding, and capacity that is free or unlimited, have no size that means anything."""
        problem = self.problem
        free = {
            problem.metadata.at("assets", element.name)
            for element, is_free in zip(problem.elements, free_elements(problem), strict=True)
            if is_free
        }
        for asset in self.data.assets(*NOMINAL):
            size = float(np.max(self._capacity(asset)))
            if size < NO_LIMIT and asset.label not in free and asset.named("p") not in self.penalties:
                measure = "energy" if asset.component == "Store" else "power"
                yield "capacity_by_stage", (measure, technology_of(asset)), size * asset.in_periods

    def energies(self) -> Iterator[Figure]:
        for asset in self.data.assets("Generator", "StorageUnit", "Store", "Link", "Process"):
            flows = list(injections_of(asset, series_of(asset, self.activities)))
            if len(flows) > 1 and is_transport({self.buses[bus].carrier for bus, _ in flows}):
                continue
            for bus, power in flows:
                if _holds_energy(self.buses[bus]):
                    row = self.buses[bus].carrier, technology_of(asset)
                    yield "energy_by_stage", row, self._sum(np.maximum(power, 0), "generators")

    def curtailment(self) -> Iterator[Figure]:
        emissions = primary_energy(self.data, "co2_emissions")
        for asset in self.data.assets("Generator"):
            share = np.atleast_2d(asset["p_max_pu"])
            if np.ptp(share, axis=1).any() and not asset.curve("efficiency") and not np.any(emissions(asset)):
                left = asset.active * share * self._capacity(asset) - self.activities[asset.named("p")]
                if np.max(left) < NO_LIMIT and asset.named("p") not in self.penalties:
                    energy = self._sum(asset["sign"] * left.clip(min=0), "generators")
                    yield "curtailment_by_stage", (technology_of(asset),), energy

    def prices(self, prices: Prices) -> Iterator[Figure]:
        hours = self._sum(1.0, "objective")
        for bus, values in prices.buses.items():
            mean = self._sum(np.nan_to_num(values), "objective") / np.where(hours > 0, hours, np.nan)
            yield "prices_by_stage", (self.buses[bus].carrier, bus), mean
        for limit, mu in prices.limits.items():
            price = abs(self.chances @ np.nan_to_num(mu))
            yield "shadow_prices_by_stage", (limit,), holds_in(self.data, limit) * price

    def _capacity(self, asset: Asset) -> Values:
        return self.sizes[asset.label] if asset.extendable else asset[asset.nominal]

    def _sum(self, values: Values, weighting: str) -> Floats:
        """The expected weighted sum over each investment period."""
        expected = self.chances @ np.broadcast_to(values * self.data.weights(weighting), self.data.shape)
        return np.bincount(self.data.period_of[0], expected).astype(float)


def _holds_energy(bus: Asset) -> bool:
    """Sector models keep tonnes of CO2 at buses too."""
    unit = str(bus.common("unit"))
    return unit.startswith("MW") or (unit in ("", "None", "nan") and "co2" not in bus.carrier.lower())
