"""Files that an earlier PyPSA saved. The optima are those that PyPSA 0.35.2 finds for them."""

import shutil
import warnings
from pathlib import Path

import pytest

import matheur as mh
from matheur.domains.pypsa.library import using_pypsa
from matheur.formats.problem_file import fingerprint
from matheur.methods.registry import METHODS

pytest.importorskip("pypsa")

SAVED = Path(__file__).parent / "saved"


def read(path):
    """The problem, and its warnings in one text."""
    with warnings.catch_warnings(record=True, action="always", category=mh.MatheurWarning) as caught:
        problem = mh.from_pypsa(path)
    return problem, "\n".join(str(w.message) for w in caught if w.category is mh.MatheurWarning)


def as_saved_by(version, source, folder):
    shutil.copytree(source, folder, dirs_exist_ok=True)
    (folder / "network.csv").write_text(f"name,pypsa_version\nold,{version}\n")
    return folder


@pytest.mark.parametrize(
    ("name", "optimum", "named"),
    [
        ("v0.35-p_set.nc", 1000, ["p_set"]),
        ("v0.35-periods.nc", 20440, ["e_cyclic_per_period"]),
        ("v0.35-default-cycles", 6218.285714, ["e_initial_per_period", "cyclic_state_of_charge_per_period"]),
        ("v0.35-stated-cycles", 16529.428571, ["e_cyclic_per_period", "state_of_charge_initial_per_period"]),
        ("v0.35-grid", 320, ["p_set", "v_ang_max", "phase_shift", "ramp_limit_start_up"]),
    ],
)
def test_a_file_of_0_x_means_what_it_did(name, optimum, named):
    problem, said = read(SAVED / name)
    assert "in PyPSA 0.35.2" in said and all(attribute in said for attribute in named)
    for method in METHODS.values() if name.endswith(".nc") else [mh.Full]:
        result = mh.solve(problem, method(gap=1e-7, n_jobs=1))
        assert result.status == "solved" and result.objective == pytest.approx(optimum)


def test_a_file_of_1_x_is_read_by_todays_rules_and_told_what_has_changed_since(tmp_path):
    today, silence = read(as_saved_by("1.4.0", SAVED / "v0.35-grid", tmp_path / "net"))
    earlier, said = read(as_saved_by("1.2.4", SAVED / "v0.35-grid", tmp_path / "net"))
    assert fingerprint(earlier) == fingerprint(today) and not silence
    assert "v_ang_max" in said and "phase_shift" in said and "p_set" not in said


def test_what_no_attribute_can_restate_is_named(tmp_path):
    with using_pypsa() as pypsa:
        network = pypsa.Network()
        network.investment_periods = [2030, 2040]
        network.add("Carrier", "gas", co2_emissions=1)
        network.add("Bus", "town")
        unit = {"marginal_cost": 1, "ramp_limit_up": 0.5, "ramp_limit_start_up": 0.5}
        network.add("Generator", "unit", bus="town", p_nom=9, committable=True, down_time_before=2, **unit)
        network.add("Store", "tank", bus="town", carrier="gas", e_initial_per_period=True)
        network.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions")
        network.add("GlobalConstraint", "land", type="tech_capacity_expansion_limit")
        network.export_to_csv_folder(tmp_path / "new")
    _, said = read(as_saved_by("0.35.2", tmp_path / "new", tmp_path / "old"))
    causes = ["first snapshot", "period to the next", "did not override", "was ignored", "last level alone"]
    assert all(cause in said for cause in causes) and said.count("the optimum may differ") == len(causes)


@pytest.mark.parametrize(("version", "optimum"), [("0.20.1", 4 * 10), ("0.22.1", 1 + 4 * 10)])
def test_the_oldest_files(version, optimum, tmp_path):
    """A store once had the carrier of its bus, and before that not even a series of p_set bound dispatch."""
    tables = {
        "network": f"PyPSA version\n{version}",
        "carriers": "name,co2_emissions\ngas,1",
        "buses": "name,carrier\nfield,gas\nisland,AC",
        "loads": "name,bus,p_set\nworks,field,6\nhuts,island,6",
        "stores": "name,bus,carrier,e_nom,e_initial\nwell,field,reserve,9,9",
        "generators": "name,bus,p_nom,marginal_cost\nship,field,9,10\nwind,island,9,0\noil,island,9,1",
        "generators-p_set": ",wind\n0,5",
        "global_constraints": "name,carrier_attribute,sense,constant\nco2,co2_emissions,<=,2",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    assert mh.solve(read(tmp_path)[0], mh.Full(n_jobs=1)).objective == pytest.approx(optimum)
