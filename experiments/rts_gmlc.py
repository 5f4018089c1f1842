"""Expansion of the three regions of RTS-GMLC (DOE/NREL/Alliance) from 2030, on every day of its year.

Load, wind, sun, hydro, the thermal fleet and the ties between regions are those of RTS-GMLC. New plants
cost what PyPSA's technology-data gives for 2030, with a euro taken as a dollar. The tree, the price of
carbon and the retirement of coal are synthetic. Units are GW, GWh, Mt and millions.
"""

from pathlib import Path

import pandas as pd
import study

import matheur as mh

REGIONS = ("1", "2", "3")
PROFILES = {"WIND": "wind", "PV": "pv", "HYDRO": "hydro", "ROR": "hydro"}
TONNES_PER_POUND = 0.45359237e-3


def hourly(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path)
    times = pd.to_datetime(table[["Year", "Month", "Day"]]) + pd.to_timedelta(table["Period"] - 1, unit="h")
    return table.iloc[:, 4:].set_axis(times.rename("time")) / 1000


def thermal_units(units: pd.DataFrame) -> pd.DataFrame:
    """The rows of `gen.csv` that burn fuel, with their cost and emissions at full output."""
    thermal = units[units["Fuel"].isin(["Coal", "NG", "Oil", "Nuclear"])].copy()
    loads = thermal[[f"Output_pct_{k}" for k in range(4)]].to_numpy()
    rates = thermal[["HR_avg_0", "HR_incr_1", "HR_incr_2", "HR_incr_3"]].to_numpy()
    fuel = (loads[:, 0] * rates[:, 0] + ((loads[:, 1:] - loads[:, :-1]) * rates[:, 1:]).sum(axis=1)) / 1000
    thermal["marginal_cost"] = (fuel * thermal["Fuel Price $/MMBTU"] + thermal["VOM"]) / 1000
    thermal["emissions"] = fuel * thermal["Emissions CO2 Lbs/MMBTU"] * TONNES_PER_POUND / 1000
    thermal["availability"] = 1 - thermal["FOR"]
    return thermal


def existing_fleet(folder: Path) -> tuple[list[dict], pd.DataFrame]:
    """The plants summed by region and category, and the series of load and availability."""
    units = pd.read_csv(folder / "gen.csv", index_col="GEN UID")
    units["region"], units["size"] = (units["Bus ID"] // 100).astype(str), units["PMax MW"] / 1000
    series, fleet = hourly(folder / "DAY_AHEAD_regional_Load.csv").add_prefix("load"), []
    for kind in dict.fromkeys(PROFILES.values()):
        output = hourly(folder / f"DAY_AHEAD_{kind}.csv")
        for region, group in units[units["Unit Type"].map(PROFILES) == kind].groupby("region"):
            name, size = f"{kind}{region}", group["size"].sum()
            series[name] = output[group.index].sum(axis=1) / size
            fleet.append({"generator": name, "zone": region, "existing": size, "availability": name})

    thermal = thermal_units(units)
    for (region, category), group in thermal.groupby(["region", "Category"]):
        size = group["size"].sum()
        means = group[["marginal_cost", "emissions", "availability"]].T @ group["size"] / size
        retirement = 6 if category == "Coal" else None
        plant = {"generator": f"{category} {region}", "zone": region, "existing": size}
        fleet.append({**plant, "retirement": retirement, **means})
    return fleet, series


def candidates(costs: pd.Series, series: pd.DataFrame) -> tuple[list[dict], list[dict]]:
    def priced(technology: str, factor: str = "1") -> dict:
        price = costs[technology, "investment"]  # for each kW, and so in millions for each GW
        return {
            "cost_per_capacity": f"{price:.2f} * {factor}",
            "upkeep": price * costs[technology, "FOM"] / 100,
            "lifetime": costs[technology, "lifetime"],
            "salvage": 1,
        }

    generators, batteries = [], []
    for region in REGIONS:
        for technology, size in (("CCGT", 0.4), ("OCGT", 0.2)):
            fuel = 1 / costs[technology, "efficiency"]
            running = {
                "marginal_cost": (fuel * costs["gas", "fuel"] + costs[technology, "VOM"]) / 1000,
                "emissions": fuel * costs["gas", "CO2 intensity"] / 1000,
            }
            plant = {"generator": f"new {technology} {region}", "zone": region, "unit_size": size, "units": 4}
            generators.append(plant | running | priced(technology))
        for technology, kind in (("onwind", "wind"), ("solar-utility", "pv")):
            if f"{kind}{region}" in series:
                plant = {"generator": f"new {kind} {region}", "zone": region, "max_new": 6, "min_step": 0.1}
                generators.append(
                    plant | {"availability": f"{kind}{region}"} | priced(technology, "green_price")
                )
        price = costs["battery inverter", "investment"] + 4 * costs["battery storage", "investment"]
        battery = {"battery": f"battery {region}", "zone": region, "hours": 4, "max_new": 3}
        storage = {"efficiency": costs["battery inverter", "efficiency"], "lifetime": 15, "salvage": 1}
        batteries.append(battery | storage | {"cost_per_capacity": f"{price:.2f} * green_price"})
    return generators, batteries


def ties(folder: Path, costs: pd.Series) -> list[dict]:
    branches = pd.read_csv(folder / "branch.csv")
    ends = branches[["From Bus", "To Bus"]] // 100
    branches["from"], branches["to"] = ends.min(axis=1), ends.max(axis=1)
    return [
        {
            "line": f"tie {start}-{end}",
            "from": start,
            "to": end,
            "existing": group["Cont Rating"].sum() / 1000,
            "unit_size": 0.5,
            "units": 2,
            "cost_per_capacity": costs["HVAC overhead", "investment"] * 1.609 * group["Length"].mean() / 1000,
            "lifetime": costs["HVAC overhead", "lifetime"],
            "salvage": 1,
        }
        for (start, end), group in branches.groupby(["from", "to"])
        if start != end
    ]


def costs_of_2030(data: Path) -> pd.Series:
    costs = pd.read_csv(data / "power_technology_costs" / "costs_extract_2020_2050.csv")
    return costs[costs["year"] == 2030].set_index(["technology", "parameter"])["value"]


def build(data: Path, days: int = 366) -> mh.Problem:
    folder = data / "power_rts_gmlc"
    costs = costs_of_2030(data)
    fleet, series = existing_fleet(folder)
    generators, batteries = candidates(costs, series)
    zones = [
        {"zone": region, "demand": f"growth * load{region}", "unserved_cost": 5, "carbon_price": 60}
        for region in REGIONS
    ]
    tree = mh.tree_from_branching(
        [3, 3],
        5,
        growth={"growth": [1.0, 1.12, 1.25], "green_price": [0.95, 0.85, 0.75]},
        discount=mh.discount_factors(0.05, 15),
        discounting="period",
    )
    tables = {
        "series": series.iloc[: 24 * days],
        "zones": pd.DataFrame(zones),
        "generators": pd.DataFrame(fleet + generators),
        "batteries": pd.DataFrame(batteries),
        "lines": pd.DataFrame(ties(folder, costs)),
    }
    return mh.energy_problem(tree, tables, name="RTS-GMLC")


if __name__ == "__main__":
    parser = study.parser(__doc__)
    parser.add_argument("--days", type=int, default=366, help="use only the first days of the year")
    arguments = parser.parse_args()
    study.run(build(arguments.data, arguments.days), arguments)
