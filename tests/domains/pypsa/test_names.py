"""Names in a CSV folder that pandas would take for blanks, numbers or flags."""

from pathlib import Path

import pytest

import matheur as mh
from matheur.methods.registry import METHODS

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("error::matheur.MatheurWarning")


def load(folder, **tables):
    for name, lines in tables.items():
        (folder / f"{name.replace('_t_', '-')}.csv").write_text("\n".join(lines))
    return mh.load(folder)


def test_namibia_is_a_bus():
    problem = mh.load(Path(__file__).parent / "saved" / "bus-named-NA")
    for method in METHODS.values():
        result = mh.solve(problem, method(gap=1e-7, n_jobs=1))
        assert result.status == "solved" and result.objective == pytest.approx(50)


@pytest.mark.parametrize("names", [["NA", "None", "null", "nan", "N/A"], ["007", "7", "7.0", "1e3", "inf"]])
def test_names_are_kept_as_written(names, tmp_path):
    problem = load(
        tmp_path,
        buses=["name", *names],
        carriers=["name,co2_emissions", *(f"{name},1" for name in names)],
        generators=[
            "name,bus,carrier,p_nom_extendable,capital_cost",
            *(f"{n},{n},{n},True,5" for n in names),
        ],
        loads=["name,bus", *(f"{name},{name}" for name in names)],
        loads_t_p_set=[",".join(["", *names]), ",".join(map(str, range(len(names) + 1)))],
    )
    result = mh.solve(problem, mh.Full(n_jobs=1))
    built = {name: size for size, name in enumerate(names, 1)}
    network = mh.to_pypsa(result)
    assert network.generators.p_nom_opt.to_dict() == pytest.approx(built)
    assert network.generators.carrier.tolist() == network.generators.bus.tolist() == names


def test_a_numbered_bus_may_stand_beside_a_blank_which_may_be_spelt_out(tmp_path):
    problem = load(
        tmp_path,
        buses=["name", "1", "2", "3"],
        generators=["name,bus,p_nom,marginal_cost", "gas,1,99,1"],
        links=["name,bus0,bus1,bus2,p_nom", "both,1,2,3,9", "blank,1,2,,9", "from R,1,2,NA,9"],
        loads=["name,bus,p_set", "power,2,20", "heat,3,4"],
    )
    assert mh.solve(problem, mh.Full(n_jobs=1)).objective == pytest.approx(20)
