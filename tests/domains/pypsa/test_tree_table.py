"""The headings of a network's tree.csv name carriers, buses and assets."""

import pytest

import matheur as mh
from matheur.domains.pypsa.library import using_pypsa

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("error::matheur.MatheurWarning")

CASE = 'format = 1\nmodel = "pypsa"\n[settings]\nnetwork = "network"\n[horizon]\nperiods = [1, 1]\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    with using_pypsa() as pypsa:
        network = pypsa.Network()
        buses = ["North-East 1", "GW", "gw"]
        network.add("Bus", buses)
        network.add("Load", ["a", "b", "c"], bus=buses, p_set=10)
        network.add("Generator", buses, bus=buses, carrier=["OCGT", "x", "x"], p_nom_extendable=True)
        network.generators["capital_cost"] = 1.0
        network.export_to_csv_folder(folder / "network")
    (folder / "case.toml").write_text(CASE)
    return folder


def case(folder, headings, now, later):
    (folder / "tree.csv").write_text(f"node,parent,{headings}\nnow,,{now}\nlater,now,{later}\n")
    return mh.load(folder)


@pytest.mark.parametrize(
    ("headings", "now", "later", "factors"),
    [
        ("demand,capital_cost[OCGT]", "1,1", "2,0.5", {"demand": 2, "capital_cost[OCGT]": 0.5}),
        ("Demand [North-East 1] [%]", "100", "150", {"demand[North-East 1]": 1.5}),
        ("demand[GW],demand[gw],probability [%]", "1,1,100", "2,3,100", {"demand[GW]": 2, "demand[gw]": 3}),
        ("Demand [%],capital_cost [-]", "100,1", "150,2", {"demand": 1.5, "capital_cost": 2}),
    ],
)
def test_a_heading_keeps_its_brackets_and_its_case(folder, headings, now, later, factors):
    parameters = case(folder, headings, now, later).tree.nodes[1].parameters
    assert {name: x for name, x in parameters.items() if not name.startswith("annuities")} == factors


def test_a_heading_that_names_nothing_is_pointed_out(folder):
    with pytest.raises(mh.InputError, match=r"unknown parameter 'capital_cost\[ocgt\]'"):
        case(folder, "capital_cost[ocgt]", 1, 2)
    with pytest.warns(mh.MatheurWarning, match=r"'demand \(north\)' is read as 'demand'"):
        case(folder, "demand (north)", 1, 2)


def test_a_result_from_when_the_brackets_were_lost_still_opens(folder, tmp_path):
    exact = mh.Full(n_jobs=1)
    earlier = mh.solve(case(folder, "demand,capital_cost", "1,1", "2,0.5"), exact)
    problem = case(folder, "demand,capital_cost[OCGT]", "1,1", "2,0.5")
    assert (earlier.objective, mh.solve(problem, exact).objective) == pytest.approx((75, 85))
    with pytest.warns(mh.MatheurWarning, match="earlier rule: a heading of the tree lost its brackets"):
        assert mh.read_result(earlier.save(tmp_path), problem).bound == earlier.bound
