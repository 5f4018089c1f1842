"""One drawn system, typed once as our tables and once as a PyPSA network."""

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from tests.domains.energy.cases import plant, solve, zone

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
HOURS, CAP = 3, 900
LINES = {"ab": 0.1, "bc": 0.25, "ac": 0.4}


def ours(series):
    def new(price, side=""):
        return {f"{side}max_new": 1e4, f"{side}cost_per_capacity": price}

    cavern = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "standing_loss": 0.01, "inflow": 1}
    return solve(
        series=series.rename_axis("step").reset_index(),
        zones=[
            *(
                zone(demand, name, unserved_cost=500)
                for name, demand in zip("abc", (0, "30 * load", "50 * load"), strict=True)
            ),
            zone("20 * cold", "c", carrier="heat", unserved_cost=None),
            zone(4, "a", carrier="hydrogen", unserved_cost=None),
        ],
        generators=[
            plant("wind", "a", availability="wind", **new(300)),
            plant("well", "c", carrier="gas", existing=900, marginal_cost=4, emissions=0.2),
            plant("coal", "b", existing=40, marginal_cost=25, emissions=1),
        ],
        converters=[
            plant(
                "electrolyser",
                "a",
                input="electricity",
                output="hydrogen",
                efficiency=0.7,
                rated_on="input",
                **new(90),
            ),
            plant(
                "pump", "c", input="electricity", output="heat", efficiency="cop", rated_on="input", **new(80)
            ),
            plant("chp", "c", input="gas", output="electricity", efficiency=0.4, **new(150)),
        ],
        converter_flows=[{"converter": "chp", "carrier": "heat", "output": 1.1}],
        storage=[
            plant("cavern", "b", **cavern, **new(9), **new(30, "charge_"), **new(40, "discharge_")),
            plant("tank", "a", carrier="hydrogen", **new(2)),
        ],
        lines=[
            {"line": n, "from": n[0], "to": n[1], "reactance": x, "existing": 10, **new(60)}
            for n, x in LINES.items()
        ],
        policies=[{"policy": "co2", "type": "emissions", "max": CAP}],
        settings={"step_hours": HOURS, "period_hours": HOURS * len(series)},
    )


def theirs(series):
    n = pypsa.Network(snapshots=series.index)
    n.snapshot_weightings[:] = HOURS
    n.add("Bus", ["a", "b", "c", "heat", "hydrogen", "gas", "cavern"])
    n.add("Carrier", ["coal", "well"], co2_emissions=[1, 0.2])
    for bus, load in {
        "b": 30 * series["load"],
        "c": 50 * series["load"],
        "heat": 20 * series["cold"],
        "hydrogen": 4,
    }.items():
        n.add("Load", bus, bus=bus, p_set=load)
        if bus in ("b", "c"):
            n.add("Generator", f"shed {bus}", bus=bus, p_nom=100, p_max_pu=load / 100, marginal_cost=500)

    def new(kind, name, price, **columns):
        size = {"Store": "e", "Line": "s"}.get(kind, "p")
        n.add(kind, name, capital_cost=price, **{f"{size}_nom_extendable": True}, **columns)

    new("Generator", "wind", 300, bus="a", p_max_pu=series["wind"])
    n.add("Generator", "well", bus="gas", carrier="well", p_nom=900, marginal_cost=4)
    n.add("Generator", "coal", bus="b", carrier="coal", p_nom=40, marginal_cost=25)
    n.add("Generator", "inflow", bus="cavern", p_nom=1)
    new("Link", "electrolyser", 90, bus0="a", bus1="hydrogen", efficiency=0.7)
    new("Link", "pump", 80, bus0="c", bus1="heat", efficiency=series["cop"])
    new("Link", "chp", 150 * 0.4, bus0="gas", bus1="c", bus2="heat", efficiency=0.4, efficiency2=0.44)
    new("Link", "in", 30, bus0="b", bus1="cavern", efficiency=0.9)
    new("Link", "out", 40 * 0.8, bus0="cavern", bus1="b", efficiency=0.8)
    new("Store", "cavern", 9, bus="cavern", e_cyclic=True, standing_loss=0.01)
    new("Store", "tank", 2, bus="hydrogen", e_cyclic=True)
    for name, x in LINES.items():
        new("Line", name, 60, bus0=name[0], bus1=name[1], x=x, s_nom_min=10)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=CAP)
    assert n.optimize(log_to_console=False, threads=1)[1] == "optimal"
    return n


def test_the_optimum_the_plan_and_the_prices_are_pypsa_s():
    random = np.random.default_rng(1)
    ranges = {"load": (0.5, 1), "cold": (0, 1), "wind": (0, 0.8), "cop": (2, 4)}
    series = pd.DataFrame({name: random.uniform(*limits, 16) for name, limits in ranges.items()})
    result, network = ours(series), theirs(series)
    results, plan = mh.EnergyResults(result), result.plan.iloc[0]
    assert result.objective + 60 * 10 * len(LINES) == pytest.approx(network.objective)
    assert (plan[["wind", "cavern", "cavern charge", "chp", "pump", "tank"]] > 0.1).all()
    assert (10 + plan[list(LINES)]).tolist() == pytest.approx(network.lines["s_nom_opt"].tolist())
    assert plan["cavern"] == pytest.approx(network.stores.loc["cavern", "e_nom_opt"])
    assert results.policies["shadow_price"].item() == pytest.approx(-network.global_constraints["mu"].item())
    prices = results.step_prices("root")
    for bus, own in {"b": ("b", "electricity"), "c": ("c", "electricity"), "heat": ("c", "heat")}.items():
        assert prices[own].tolist() == pytest.approx(network.buses_t.marginal_price[bus].tolist(), abs=1e-4)
