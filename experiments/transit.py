"""Rapid transit on two public networks, with two lines, budgets and eight states of the network.

nine   9 stations, 15 edges and 72 passenger groups (figures from frealr/CVX_NetworkDesign).
mandl  Mandl's (1979) 15 stations, 21 edges and 172 groups (from RenatoArbex/TransitNetworkDesign).

The tree, the budgets and the disruptions are synthetic, as are Mandl's costs and current travel times.
`--nodes 7` and `--nodes 40` give the sizes of the two cases in Escudero and Monge (2018).
"""

from pathlib import Path

import numpy as np
import pandas as pd
import study
from scipy.sparse.csgraph import shortest_path

import matheur as mh

BRANCHING = {1: [], 3: [2], 7: [2, 2], 40: [3, 3, 3]}


def nine_stations(data: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, float, float]:
    """Stations, edges, passenger groups, the first budget and the time of a transfer."""
    folder = data / "transit_nine_stations"
    stations = pd.read_csv(folder / "nodes.csv").set_axis(["station", "cost"], axis=1)
    edges = pd.read_csv(folder / "edges.csv").set_axis(["from", "to", "cost", "time"], axis=1)
    demand = pd.read_csv(folder / "od.csv").rename(columns={"current_mode_cost": "current_time"})
    for table in (stations, edges):
        table["cost"] *= 30  # in lost passengers
    return stations, edges, demand, 600, 0.2


def mandl(data: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, float, float]:
    folder = data / "transit_arbex"
    places = pd.read_csv(folder / "mandl1_nodes.txt")
    stations = pd.DataFrame({"station": places["id"], "cost": 600, "x": places["lon"], "y": places["lat"]})
    links = pd.read_csv(folder / "mandl1_links.txt").rename(columns={"travel_time": "time"})
    edges = links[links["from"] < links["to"]].assign(cost=lambda edge: 150 * edge["time"])
    demand = pd.read_csv(folder / "mandl1_demand.txt").set_axis(["origin", "destination", "demand"], axis=1)
    times = np.zeros((len(stations) + 1,) * 2)
    times[links["from"], links["to"]] = links["time"]
    demand["current_time"] = 3 + 1.2 * shortest_path(times)[demand["origin"], demand["destination"]]
    return stations, edges, demand, 7000, 4


NETWORKS = {"nine": nine_stations, "mandl": mandl}


def build(data: Path, network: str = "nine", nodes: int = 7, seed: int = 0) -> mh.Problem:
    stations, edges, demand, budget, transfer_time = NETWORKS[network](data)
    random, branching = np.random.default_rng(seed), BRANCHING[nodes]
    growth = {f"growth{s}": [random.uniform(0.85, 1.45, n) for n in branching] for s in stations["station"]}
    growth["price"] = [random.uniform(0.95, 1.15, n) for n in branching]
    tree = mh.tree_from_branching(
        branching,
        5,
        parameters={"budget": budget},
        growth=growth,
        values={"budget": [budget * np.linspace(1 / 2, 5 / 6, n) for n in branching]},
        discount=mh.discount_factors(0.04, 5 * (len(branching) + 1)),
    )
    edges["edge"] = [f"{start}-{end}" for start, end in zip(edges["from"], edges["to"], strict=True)]
    for table in (stations, edges):
        table["cost"] = [f"{cost:.2f} * price" for cost in table["cost"]]
    demand["demand"] = [f"{g.demand} * growth{g.origin} * growth{g.destination}" for g in demand.itertuples()]
    closed = random.choice(edges["edge"], 7, replace=False)
    disruptions = pd.DataFrame({"disruption": closed, "asset": closed, "probability": 0.05})
    return mh.transit_problem(
        tree,
        {"stations": stations, "edges": edges, "demand": demand, "disruptions": disruptions},
        name=f"transit {network} {nodes}x8",
        new_lines=2,
        transfer_time=transfer_time,
        transfer_cost=0.1,
    )


if __name__ == "__main__":
    parser = study.parser(__doc__)
    parser.add_argument("--network", choices=list(NETWORKS), default="nine")
    parser.add_argument("--nodes", type=int, choices=list(BRANCHING), default=7)
    parser.add_argument("--seed", type=int, default=0, help="of the synthetic data")
    arguments = parser.parse_args()
    study.run(build(arguments.data, arguments.network, arguments.nodes, arguments.seed), arguments)
