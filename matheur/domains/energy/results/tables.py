"""The tables that a planner asks of an energy result."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from matheur.domains.energy.results import figures
from matheur.domains.energy.results.dispatch import Dispatch, Positions
from matheur.domains.energy.results.figures import NOISE
from matheur.domains.energy.results.layout import Layout, layout_of
from matheur.errors import InputError
from matheur.formats.text import FilePath, write_csv
from matheur.model.fields import Floats, unknown
from matheur.presentation.labels import stage_years
from matheur.result import Result
from matheur.sensitivity import Duals, is_small
from matheur.verification.timeline import Timeline, period_weights


class EnergyResults:
    """A result of the energy model in planners' terms.

    Amounts are for one period of a node's stage, undiscounted, and expected over its scenarios. Each table is
    built when it is asked for. Prices take a further solve, of an LP. A graph stage gives the mean of its
    periods. Where the first year is known, each table by node has the `year` in which its stage begins, and
    the tables by stage are headed by these years.

    Parameters
    ----------
    result : Result
        From `solve`, `evaluate(...).result` or `read_result`, for a problem of the energy model.

    Examples
    --------
    >>> import pandas as pd
    >>> import matheur as mh
    >>> zones = pd.DataFrame([{"zone": "island", "demand": 10}])
    >>> plants = pd.DataFrame([{"generator": "gas", "zone": "island", "existing": 12, "marginal_cost": 60}])
    >>> problem = mh.energy_problem(mh.tree_from_branching([]), {"zones": zones, "generators": plants})
    >>> results = mh.EnergyResults(mh.solve(problem, mh.Full(n_jobs=1)))
    >>> results.energy["supplied"].round().tolist(), results.prices["mean"].round().tolist()
    ([87600.0], [60.0])
    """

    def __init__(self, result: Result) -> None:
        if not isinstance(result, Result):
            raise InputError(f"EnergyResults takes the Result of a solve, not a {type(result).__name__}")
        self.result, self._layout = result, layout_of(result.problem)
        self._timeline = Timeline(result.problem, result._solution().levels)
        self._positions = Positions(result.problem, self._layout)

    def __repr__(self) -> str:
        return f"EnergyResults({self.result.problem.name!r}: {len(self._layout.assets)} assets)"

    @property
    def capacity(self) -> pd.DataFrame:
        """By node and asset: the `capacity` in service, what is `added` here, and what is `retired_early`."""
        return self._table(figures.capacities, operated=False)

    @property
    def energy(self) -> pd.DataFrame:
        """By node, asset, zone and carrier: `supplied`, `consumed`, `curtailed` and `emissions`.

        A line supplies imports and consumes exports. `curtailed` is the available energy that was not used,
        for generators without emissions whose `availability` names a series.
        """
        return self._table(figures.energies)

    @property
    def reliability(self) -> pd.DataFrame:
        """By node, zone and carrier: `demand`, `unserved`, `surplus`, and the hours with a loss of load.

        `loss_of_load_hours` are for the zone, and `system_loss_of_load_hours` for a loss in any zone.
        """
        return self._table(figures.reliabilities)

    @property
    def capacity_by_stage(self) -> pd.DataFrame:
        """Technology x stage: the expected capacity in service.

        `measure` tells power from a store's energy.
        """
        return by_stage(self.capacity, ["measure", "technology"], "capacity")

    @property
    def energy_by_stage(self) -> pd.DataFrame:
        """Carrier and technology x stage: the expected energy supplied. Lines are left out."""
        table = self.energy
        if not table.empty:
            main = ~table.duplicated(["node", "asset"])  # a converter's inputs are no supply
            table = table[
                (table["kind"] != "line") & (main | (table["supplied"] > table["consumed"] + NOISE))
            ]
        return by_stage(table, ["carrier", "technology"], "supplied")

    @property
    def prices(self) -> pd.DataFrame:
        """By node, zone and carrier: the `mean`, `demand_weighted`, `lowest` and `highest` price.

        `basis` says whether they are prices of the long run or of the short run.
        """
        basis = "long run" if self._duals.long_run else "short run"

        def summaries(layout: Layout, node: Dispatch) -> Iterable[figures.Record]:
            for bus, prices in zip(layout.buses, self._prices(node), strict=True):
                summary = figures.price_summary(prices, node.value(bus.demand), node)
                yield {"zone": bus.zone, "carrier": bus.carrier, **summary, "basis": basis}

        return self._table(summaries)

    @property
    def policies(self) -> pd.DataFrame:
        """By node and policy: the `limit`, the `value` reached, and the `shadow_price` of tightening it.

        A shadow price is for a unit of emissions or unserved energy; for a unit of energy that moves into a
        share, like a certificate; for a unit of capacity built, once; or for a unit of capacity or of firm
        capacity, for a period. A firm margin that whole units meet has a shadow price of 0.
        """
        return self._policies(priced=True)

    def dispatch(self, node: str) -> pd.DataFrame:
        """The power that each asset gives to each bus, step by step. What it takes is negative.

        Parameters
        ----------
        node : str
            The name of a node.

        Returns
        -------
        DataFrame
            (scenario, period, step) x (zone, carrier, asset). `demand`, `unserved` and `surplus` stand among
            the assets in round brackets, so that each bus sums to 0.
        """
        own, columns = self._node(self._position(node)), dict[tuple[str, ...], Floats]()
        for asset in self._layout.assets:
            columns |= {(*bus, asset.name): np.sum(p, axis=0) for bus, p in figures.flows(asset, own).items()}
        for bus in self._layout.buses:
            columns[bus.zone, bus.carrier, "(demand)"] = -np.broadcast_to(own.value(bus.demand), own.shape)
            for name, prefix, sign in (("(unserved)", bus.unserved, 1), ("(surplus)", bus.surplus, -1)):
                if prefix is not None:
                    columns[bus.zone, bus.carrier, name] = sign * own.activity(prefix)
        return _by_step(own, columns, ["zone", "carrier", "asset"]).sort_index(axis=1)

    def step_prices(self, node: str) -> pd.DataFrame:
        """The price of energy at each bus, step by step.

        Parameters
        ----------
        node : str
            The name of a node.

        Returns
        -------
        DataFrame
            (scenario, period, step) x (zone, carrier). NaN where the probability is 0.
        """
        own = self._node(self._position(node))
        buses = [(bus.zone, bus.carrier) for bus in self._layout.buses]
        return _by_step(own, dict(zip(buses, self._prices(own), strict=True)), ["zone", "carrier"])

    def tables(self, prices: bool | None = None) -> dict[str, pd.DataFrame]:
        """All tables that are not by step.

        Parameters
        ----------
        prices : bool, optional
            Whether to solve for zonal and shadow prices. By default only where that takes seconds.

        Returns
        -------
        dict
            Tables by name. A result that was saved without its operation gives only those of capacity.
        """
        tables = {"capacity_by_stage": self.capacity_by_stage, "capacity": self.capacity}
        if self.result._solution().operation is not None:
            tables |= {name: getattr(self, name) for name in ("energy_by_stage", "energy", "reliability")}
            priced = is_small(self.result.problem) if prices is None else prices
            tables |= {"policies": self._policies(priced), **({"prices": self.prices} if priced else {})}
        return {name: table for name, table in tables.items() if not table.empty}

    def save(self, folder: FilePath, prices: bool | None = None) -> Path:
        """Write `tables(prices)` as CSV files.

        Parameters
        ----------
        folder : path
            It is made if need be. Files of the same names are replaced.
        prices : bool, optional
            As in `tables`.

        Returns
        -------
        Path
            The folder.
        """
        for name, table in self.tables(prices).items():
            write_csv(table, Path(folder) / f"{name}.csv")
        return Path(folder)

    @cached_property
    def _duals(self) -> Duals:
        self.result._operation()
        balances = [f"{bus.row}{step}]" for bus in self._layout.buses for step in self._positions.steps]
        n_jobs = self.result.settings.get("n_jobs")
        return Duals(self.result.problem, self.result._solution(), self._policy_rows, balances, n_jobs)

    @cached_property
    def _policy_rows(self) -> list[str]:
        return list(dict.fromkeys(policy.row for policy in self._layout.policies))

    def _prices(self, node: Dispatch) -> Floats:
        """Bus x scenario x period x step."""
        weights = period_weights(self.result.problem, node.stage)[:, None] * node.scenarios.periods
        worth = node.key["probability"] * weights * node.hours
        duals = self._duals.operational(node.node).reshape(*node.shape[:2], -1, node.shape[2])
        return np.moveaxis(duals, 2, 0) / np.where(worth > 0, worth, np.nan) + 0.0

    def _policies(self, priced: bool) -> pd.DataFrame:
        problem = self.result.problem

        def records(layout: Layout, node: Dispatch) -> Iterable[figures.Record]:
            for policy in (policy for policy in layout.policies if node.stage in policy.stages):
                record = {key: getattr(policy, key) for key in ("policy", "type", "side")}
                record |= {"limit": node.value(policy.limit), "value": figures.achieved(layout, policy, node)}
                if priced:
                    once = problem.tree.discount[problem.tree.periods_of(node.stage)[0] - 1]
                    count = once if policy.type == "build" else period_weights(problem, node.stage).sum()
                    dual = self._duals.strategic[node.node, self._policy_rows.index(policy.row)]
                    record["shadow_price"] = abs(dual) / (count * node.key["probability"] or np.nan)
                yield record

        return self._table(records)

    def _table(
        self, records: Callable[[Layout, Dispatch], Iterable[figures.Record]], operated: bool = True
    ) -> pd.DataFrame:
        nodes = (self._node(node, operated) for node in range(len(self.result.problem.tree.nodes)))
        table = pd.DataFrame([node.key | record for node in nodes for record in records(self._layout, node)])
        if (years := stage_years(self.result.problem)) and not table.empty:
            table["year"] = [int(years[stage - 1]) for stage in table["stage"]]
        return table

    def _node(self, node: int, operated: bool = True) -> Dispatch:
        operation = self.result._operation()[node] if operated else None
        return Dispatch(self._layout, self._positions, self._timeline, node, operation)

    def _position(self, node: str) -> int:
        if node not in (index := self.result.problem.tree.index):
            raise InputError(unknown("node", node, index))
        return index[node]


def energy_tables(result: Result, prices: bool | None = None) -> dict[str, pd.DataFrame]:
    """`EnergyResults(result).tables(prices)`, and nothing for another model or a result without a plan."""
    if "energy" not in result.problem.metadata or result.solution is None:
        return {}
    return EnergyResults(result).tables(prices)


def by_stage(table: pd.DataFrame, index: list[str], column: str) -> pd.DataFrame:
    """Index x stage: a column's expectation over the nodes. Stages go by their years, if those differ."""
    if table.empty:
        return table
    expected = table.assign(expected=table["probability"] * table[column])
    stages = "year" if "year" in table and table["year"].nunique() == table["stage"].nunique() else "stage"
    return expected.pivot_table("expected", index, stages, aggfunc="sum", fill_value=0.0, sort=False)


def _by_step(node: Dispatch, columns: dict[tuple[str, ...], Floats], levels: list[str]) -> pd.DataFrame:
    axes = [node.scenarios.labels, node.problem.tree.operational_periods(node.stage), range(node.shape[2])]
    return pd.DataFrame(
        np.column_stack([values.ravel() for values in columns.values()]) + 0.0,
        pd.MultiIndex.from_product(axes, names=["scenario", "period", "step"]),
        pd.MultiIndex.from_tuples(columns, names=levels),
    )
