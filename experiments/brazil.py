"""Thermal backup for Brazil's four hydro regions, with reservoirs carried from month to month.

Reservoirs, plants, demand, exchange limits, costs of deficit and the inflows of 1931-2013 are those of
L. Ding's msppy. Each stage is a year of twelve months, and each historical year is a scenario. The tree
and the candidates are synthetic. Units are GW, GW-months and millions.
"""

from pathlib import Path

import pandas as pd
import study

import matheur as mh

REGIONS = ("SE", "S", "NE", "N")
PLACES = (*REGIONS, "hub")
MILLIONS = 0.73  # what a price of 1 for each MWh makes of a GW-month of 730 hours


def monthly_series(folder: Path) -> pd.DataFrame:
    inflows = {
        f"inflow_{region}": pd.read_csv(folder / f"hist_{n}.csv", sep=";", index_col=0)
        for n, region in enumerate(REGIONS)
    }
    years = pd.concat(inflows, axis=1)
    if len(incomplete := years.index[years.isna().any(axis=1)]):
        print(f"Left out for missing inflows: {', '.join(map(str, incomplete))}")
    series = pd.DataFrame(
        {
            name: table.drop(incomplete).set_axis(range(1, 13), axis=1).stack()
            for name, table in inflows.items()
        }
    ).rename_axis(["scenario", "period"])
    demand = pd.read_csv(folder / "demand.csv", index_col=0).to_numpy()
    for n, region in enumerate(REGIONS):
        series[f"demand_{region}"] = demand[series.index.get_level_values("period") - 1, n]
    return series / 1000


def generators(folder: Path) -> pd.DataFrame:
    rows = []
    deficits = pd.read_csv(folder / "deficit.csv", index_col=0)
    for n, region in enumerate(REGIONS):
        for unit in pd.read_csv(folder / f"thermal_{n}.csv", index_col=0).query("UB > 0").itertuples():
            plant = {"existing": unit.UB / 1000, "min_output": unit.LB / unit.UB}
            name = f"thermal {region} {unit.Index}"
            rows.append({"generator": name, "zone": region, "marginal_cost": MILLIONS * unit.OBJ, **plant})
        for tier in deficits.iloc[:-1].itertuples():  # the deepest tier is the zone's unserved energy
            shed = {"existing": tier.DEPTH, "availability": f"growth * demand_{region}"}
            name = f"deficit {region} {tier.Index}"
            rows.append({"generator": name, "zone": region, "marginal_cost": MILLIONS * tier.OBJ, **shed})
        for kind, size, price, running in (("gas", 1.0, 3600, 170), ("peaker", 0.5, 2000, 450)):
            plant = {
                "unit_size": size,
                "units": 8,
                "cost_per_capacity": price,
                "marginal_cost": MILLIONS * running,
            }
            life = {"latency": 12, "lifetime": 300, "salvage": 1}
            rows.append({"generator": f"new {kind} {region}", "zone": region, **plant, **life})
    return pd.DataFrame(rows)


def build(data: Path, stages: int = 4) -> mh.Problem:
    folder = data / "power_brazil_hydro"
    hydro = pd.read_csv(folder / "hydro.csv", index_col=0) / 1000
    limits, tolls = (
        pd.read_csv(folder / f"{name}.csv", index_col=0).to_numpy() for name in ("exchange", "exchange_cost")
    )
    deepest = MILLIONS * pd.read_csv(folder / "deficit.csv")["OBJ"].iloc[-1]
    zones = [{"zone": r, "demand": f"growth * demand_{r}", "unserved_cost": deepest} for r in REGIONS]
    reservoirs = [
        {
            "reservoir": f"hydro {region}",
            "zone": region,
            "existing": hydro.loc[f"hydro_{n}", "UB"],
            "volume": hydro.loc[f"StoredEnergy_{n}", "UB"],
            "initial": hydro.loc[f"StoredEnergy_{n}", "INITIAL"],
            "inflow": f"inflow_{region}",
        }
        for n, region in enumerate(REGIONS)
    ]
    lines = [
        {
            "line": f"{PLACES[i]} to {PLACES[j]}",
            "from": PLACES[i],
            "to": PLACES[j],
            "existing": limits[i, j] / 1000,
            "reverse": 0,
            "marginal_cost": MILLIONS * tolls[i, j],
        }
        for i, j in zip(*limits.nonzero(), strict=True)
    ]
    tree = mh.tree_from_branching(
        [2] * (stages - 1),
        12,
        growth={"growth": [1.02, 1.06]},
        graph_stages=stages,
        discount=mh.discount_factors(0.0065, 12 * stages),
        discounting="period",
    )
    tables = {
        "series": monthly_series(folder),
        "zones": pd.DataFrame([*zones, {"zone": "hub", "demand": 0}]),
        "generators": generators(folder),
        "reservoirs": pd.DataFrame(reservoirs),
        "lines": pd.DataFrame(lines),
    }
    return mh.energy_problem(tree, tables, name="Brazil", period_hours=1)  # the unit of time is the month


if __name__ == "__main__":
    arguments = study.parser(__doc__).parse_args()
    study.run(build(arguments.data), arguments)
