"""Write a case folder with one hourly year of RTS-GMLC (DOE/NREL/Alliance), in dollars, MW and tonnes.

Load, wind, sun, hydro and the thermal fleet of the three regions are those of RTS-GMLC. The yearly costs of
new plants are synthetic. Lost load costs 50,000, `max_new` is 100,000, batteries last 4 or 200 hours, and a
TSD profile caps CO2 at 5 g for each kWh of demand.

    python experiments/rts_year.py DATA/power_rts_gmlc year-case && matheur solve year-case
"""

import argparse
from pathlib import Path

import pandas as pd
from rts_gmlc import REGIONS, existing_fleet

LOST_LOAD, MAX_NEW, TONNES_PER_MWH = 50_000, 100_000, 0.005
PLANTS = {"wind": 130_000, "pv": 60_000}  # dollars for a MW and a year
BATTERIES = {4: (0.88, 95_000), 200: (0.42, 260_000)}  # by hours: round trip, and the same price
TIES = {("1", "2"): 1175, ("1", "3"): 500, ("2", "3"): 500}  # MW

CASE = """format = 1
model = "energy"
name = "A year of RTS-GMLC"

[horizon]
periods = [1]

[settings]
scenario_length = {hours}
period_hours = {hours}

[[risk]]
type = "tsd"
function = "emissions"
stage = 1
threshold = {cap:.0f}
max_surplus = 0
discounted = false

[method]
gap = 0.001
"""


def tables(data: Path, hours: int) -> dict[str, pd.DataFrame]:
    fleet, series = existing_fleet(data)  # in GW, Mt and millions
    series[[f"load{region}" for region in REGIONS]] *= 1000
    existing = pd.DataFrame(fleet).drop(columns="retirement")
    existing[["existing", "marginal_cost", "emissions"]] *= 1000
    new = [
        {"generator": f"new {name}", "zone": region, "availability": name, "cost_per_capacity": price}
        for region in REGIONS
        for kind, price in PLANTS.items()
        if (name := f"{kind}{region}") in series
    ]
    batteries = [
        (f"battery {duration}h {region}", region, duration, *rest)
        for region in REGIONS
        for duration, rest in BATTERIES.items()
    ]
    lines = [(f"tie {start}-{end}", start, end, rating, 30_000) for (start, end), rating in TIES.items()]
    zones = [{"zone": region, "demand": f"load{region}", "unserved_cost": LOST_LOAD} for region in REGIONS]
    battery_columns = ["battery", "zone", "hours", "efficiency", "cost_per_capacity"]
    line_columns = ["line", "from", "to", "existing", "cost_per_capacity"]
    return {
        "series": series.iloc[:hours].round(5).reset_index(),
        "zones": pd.DataFrame(zones),
        "generators": pd.concat([existing, pd.DataFrame(new).assign(max_new=MAX_NEW)]).round(5),
        "batteries": pd.DataFrame(batteries, columns=battery_columns).assign(max_new=MAX_NEW),
        "lines": pd.DataFrame(lines, columns=line_columns).assign(max_new=MAX_NEW),
    }


def write_case(data: Path, folder: Path, hours: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    written = tables(data, hours)
    for name, table in written.items():
        if "cost_per_capacity" in table:  # a part of the year bears its share
            table["cost_per_capacity"] *= hours / 8784
        table.to_csv(folder / f"{name}.csv", index=False)
    demand = written["series"].filter(like="load").to_numpy().sum()
    (folder / "case.toml").write_text(CASE.format(hours=hours, cap=TONNES_PER_MWH * demand))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder with RTS-GMLC's gen.csv and DAY_AHEAD files")
    parser.add_argument("folder", type=Path, help="where to write the case")
    parser.add_argument("--hours", type=int, default=8784, help="use only the first hours of the year")
    arguments = parser.parse_args()
    write_case(arguments.data, arguments.folder, arguments.hours)
