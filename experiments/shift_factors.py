"""The 73 buses of RTS-GMLC (DOE/NREL/Alliance) in dollars and MW, stated with shift factors and with angles.

The shift factors are as `numpy.linalg.inv` leaves them, with round-off where 0 is meant. An upgrade raises a
line's rating and leaves its reactance, so the two statements are one problem, whose intervals must overlap.

    python experiments/shift_factors.py DATA grid
    matheur solve grid/shift-factors.json
    matheur solve grid/angles.json

Gas units and upgrades cost what PyPSA's technology-data gives for 2030, with a euro taken as a dollar. The
tree, the sites and sizes of new units, the price of carbon and the retirement of coal are synthetic.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from rts_gmlc import PROFILES, costs_of_2030, hourly, thermal_units

import matheur as mh

UNSERVED_COST, CARBON_PRICE = 5000, 60  # for each MWh, and each tonne
BASE_MVA = 100  # of the reactances
GAS_SITES = (108, 118, 207, 218, 308, 318)
UNIT_SIZES = {"CCGT": 400, "OCGT": 200}
LEAST_MILES = 10  # what the upgrade of a transformer or a short line is priced as


@dataclass(frozen=True)
class Grid:
    load_shares: pd.Series  # of each bus in its region's load
    branches: pd.DataFrame
    plants: pd.DataFrame  # with the arguments of each one's activity
    series: pd.DataFrame
    elements: list[mh.Element]


def element(name: str, size: float, price: float, costs: pd.Series) -> mh.Element:
    paid = {"cost": size * price}
    upkeep = {"cost": size * price * costs["FOM"] / 100}
    life = int(costs["lifetime"])
    return mh.Element(name, "binary", size, units=3, values=paid, salvage=paid, upkeep=upkeep, lifetime=life)


def read_grid(data: Path, days: int) -> Grid:
    folder, costs = data / "power_rts_gmlc", costs_of_2030(data)
    loads = pd.read_csv(folder / "bus.csv", index_col="Bus ID")["MW Load"]
    branches = pd.read_csv(folder / "branch.csv", index_col="UID")
    units = pd.read_csv(folder / "gen.csv", index_col="GEN UID")
    series = 1000 * hourly(folder / "DAY_AHEAD_regional_Load.csv").add_prefix("load")
    peak = series.sum(axis=1).argmax() // 24
    plants, elements = [], []

    for kind in dict.fromkeys(PROFILES.values()):
        output = 1000 * hourly(folder / f"DAY_AHEAD_{kind}.csv")
        for bus, group in units[units["Unit Type"].map(PROFILES) == kind].groupby("Bus ID"):
            series[f"{kind}{bus}"] = output[group.index].sum(axis=1)
            plants.append({"name": f"{kind}{bus}", "bus": bus, "price": 0, "limit": {}})
    thermal = thermal_units(units)
    thermal["price"] = 1000 * (thermal["marginal_cost"] + CARBON_PRICE * thermal["emissions"])
    for (bus, category), group in thermal.groupby(["Bus ID", "Category"]):
        sizes = group["PMax MW"] * group["availability"]
        limit = {"upper": (sizes.sum(), "coal") if category == "Coal" else sizes.sum()}
        price = np.average(group["price"], weights=sizes)
        plants.append({"name": f"{category} {bus}", "bus": bus, "price": price, "limit": limit})
    for technology, size in UNIT_SIZES.items():
        fuel = costs["gas", "fuel"] + CARBON_PRICE * costs["gas", "CO2 intensity"]
        own = costs.xs(technology)
        price = fuel / own["efficiency"] + own["VOM"]
        for bus in GAS_SITES:
            name = f"new {technology} {bus}"
            plants.append({"name": name, "bus": bus, "price": price, "limit": {"requires": {name: 1}}})
            elements.append(element(name, size, 1000 * own["investment"], own))
    own = costs.xs("HVAC overhead")
    for name, branch in branches.iterrows():
        price = own["investment"] * 1.609 * max(branch["Length"], LEAST_MILES)
        elements.append(element(f"upgrade {name}", branch["Cont Rating"] / 2, price, own))

    chosen = (peak + np.arange(days) * 366 // days) % 366  # spread over the year, from the day of the peak
    series = series[np.isin(np.arange(len(series)) // 24, chosen)]
    shares = loads / loads.groupby(loads.index // 100).transform("sum")
    return Grid(shares, branches, pd.DataFrame(plants), series, elements)


def incidence(grid: Grid) -> pd.DataFrame:
    """Branches by buses: 1 where a branch starts, and -1 where it ends."""
    buses = grid.load_shares.index
    start, end = (grid.branches[[side]].to_numpy() == buses.to_numpy() for side in ("From Bus", "To Bus"))
    return pd.DataFrame(1.0 * start - end, grid.branches.index, buses)


def flows_from_angles(grid: Grid) -> pd.DataFrame:
    """MW on each branch for a radian at each bus but the first, which is the reference."""
    return incidence(grid).mul(BASE_MVA / grid.branches["X"], axis=0).iloc[:, 1:]


def shift_factors(grid: Grid) -> pd.DataFrame:
    """MW on each branch for a MW that goes from each bus to the first."""
    flows = flows_from_angles(grid)
    susceptance = incidence(grid).iloc[:, 1:].T @ flows
    return (flows @ np.linalg.inv(susceptance)).set_axis(flows.columns, axis=1)


def terms(kind: str, factors: pd.Series, hour: int) -> dict[str, float]:
    return {f"{kind} {key}[{hour}]": factor for key, factor in factors.items() if factor != 0}


def equation(name: str, activities: dict[str, float], rhs=0) -> mh.OperationalConstraint:
    return mh.OperationalConstraint(name=name, activities=activities, sense="==", rhs=rhs)


def ratings(grid: Grid, kind: str, flows: pd.DataFrame, hour: int) -> Iterator:
    for name, factors in flows.iterrows():
        for way, sign in (("forward", 1), ("backward", -1)):
            yield mh.OperationalConstraint(
                name=f"{name} {way}[{hour}]",
                activities=terms(kind, sign * factors, hour),
                capacity={f"upgrade {name}": -1},
                sense="<=",
                rhs=grid.branches.loc[name, "Cont Rating"],
            )


def with_shift_factors(grid: Grid, hour: int) -> Iterator:
    yield equation(f"balance[{hour}]", terms("injection", pd.Series(1, grid.load_shares.index), hour))
    yield from ratings(grid, "injection", shift_factors(grid), hour)


def with_angles(grid: Grid, hour: int) -> Iterator:
    flows = flows_from_angles(grid)
    yield from (mh.Activity(f"angle {bus}[{hour}]", lower=None) for bus in flows.columns)
    for bus, leaving in (incidence(grid).T @ flows).iterrows():
        yield equation(
            f"flows {bus}[{hour}]", terms("angle", leaving, hour) | {f"injection {bus}[{hour}]": -1}
        )
    yield from ratings(grid, "angle", flows, hour)


def injections(grid: Grid, hour: int, weight: float) -> Iterator:
    for bus, share in grid.load_shares.items():
        demand = (share, "growth", f"load{bus // 100}[{hour}]")
        supply = [
            mh.Activity(
                f"{plant.name}[{hour}]",
                values={"cost": weight * plant.price},
                **(plant.limit or {"upper": f"{plant.name}[{hour}]"}),
            )
            for plant in grid.plants[grid.plants["bus"] == bus].itertuples()
        ]
        if share:
            unserved = {"cost": weight * UNSERVED_COST}
            supply.append(mh.Activity(f"unserved {bus}[{hour}]", upper=demand, values=unserved))
        injection = mh.Activity(f"injection {bus}[{hour}]", lower=None)
        yield from (*supply, injection)
        yield equation(f"bus {bus}[{hour}]", {a.name: 1 for a in supply} | {injection.name: -1}, demand)


def build(grid: Grid, network: Callable[[Grid, int], Iterator], hours: int = 24) -> mh.Problem:
    """The problem whose scenarios are `hours` long, and whose flows `network` states."""
    stated = [s for h in range(hours) for s in (*injections(grid, h, 8760 / hours), *network(grid, h))]
    operation = mh.Operation(
        [s for s in stated if isinstance(s, mh.Activity)],
        [s for s in stated if isinstance(s, mh.OperationalConstraint)],
    )
    tree = mh.tree_from_branching(
        [["slow", "fast"]],
        10,
        parameters={"growth": 1.1, "coal": 1},
        growth={"growth": [1.1, 1.35], "coal": [0.5, 0]},
        discount=mh.discount_factors(0.05, 20),
        discounting="period",
    )
    return mh.Problem(
        tree, grid.elements, mh.cut_series(grid.series, hours), operation, name="RTS-GMLC buses"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds the folders of public data")
    parser.add_argument("out", type=Path, help="the folder for the two problem files")
    parser.add_argument("--days", type=int, default=4, help="how many days stand for the year")
    parser.add_argument("--hours", type=int, default=24, choices=(1, 24), help="the length of a scenario")
    arguments = parser.parse_args()
    grid = read_grid(arguments.data, arguments.days)
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name, network in (("shift-factors", with_shift_factors), ("angles", with_angles)):
        mh.write_problem(build(grid, network, arguments.hours), arguments.out / f"{name}.json")
