"""Networks as sources: netCDF files, CSV folders and cases."""

import json
import logging
import re
import shutil
import sys
import warnings

import pytest
from typer.testing import CliRunner

import matheur as mh
from matheur.cli.app import app
from matheur.domains.pypsa.library import using_pypsa
from matheur.formats.problem_file import fingerprint

GAS, SUN = 140 / 3, 400 / 3  # the sun just meets the peak, and gas the rest of the evening
OPTIMUM = GAS * 300 + SUN * 450 + (40 + GAS) * 10 * 50


@pytest.fixture(scope="module")
def exported(_town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    with using_pypsa():
        _town.export_to_netcdf(folder / "town.nc")
        _town.export_to_csv_folder(folder / "town")
    return folder


@pytest.fixture
def files(exported, workspace):
    shutil.copytree(exported, workspace, dirs_exist_ok=True)
    return workspace


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


@pytest.mark.parametrize("source", ["town.nc", "town"])
def test_the_command_line_solves_and_verifies_a_network(files, source):
    solve = ["solve", source, "--method", "full", "--out", "out", "--no-track"]
    assert CliRunner().invoke(app, solve).exit_code == 0
    assert json.loads((files / "out" / "result.json").read_text())["objective"] == pytest.approx(OPTIMUM)
    assert CliRunner().invoke(app, ["verify", source, "out"]).exit_code == 0
    solved = mh.to_pypsa(mh.read_result("out", mh.load(source)))
    assert solved.generators.p_nom_opt.tolist() == pytest.approx([GAS, SUN])


def test_reading_leaves_the_network_the_log_and_the_internet_alone(files, monkeypatch):
    import pypsa.common

    requests = []
    monkeypatch.setattr(pypsa.common.request, "urlopen", requests.append)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    getattr(pypsa.common._check_for_update, "cache_clear", lambda: None)()
    mh.load("town.nc")
    assert not requests and not logging.getLogger().handlers


def test_without_pypsa_the_message_says_how_to_install_it(files, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    outcome = CliRunner().invoke(app, ["solve", "town.nc", "--no-track"])
    assert outcome.exit_code == 2 and 'pip install "pypsa' in outcome.output


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b"text, not netCDF"])
def test_a_damaged_file_is_named(files, damage):
    (files / "bad.nc").write_bytes(damage((files / "town.nc").read_bytes()))
    with pytest.raises(mh.InputError, match=r"bad\.nc: PyPSA cannot read this .*export it again"):
        mh.load("bad.nc")


def test_another_kind_of_netcdf_file_is_named(files):
    import xarray

    xarray.Dataset({"temperature": ("time", [1.0])}).to_netcdf("weather.nc")
    with pytest.raises(mh.InputError, match="it is no PyPSA network"):
        mh.load("weather.nc")


def test_a_folder_saved_by_a_spreadsheet_states_the_same_problem(files):
    clean = fingerprint(mh.load("town"))
    for name in ("generators.csv", "generators-p_max_pu.csv", "carriers.csv"):
        text = (files / "town" / name).read_text().replace(",", ";").replace(".", ",").replace("True", "WAHR")
        text = text.replace("capital_cost", " Capital cost") + ";;\n"
        (files / "town" / name).write_text(text, "utf-16", newline="\r\n")
    edit(files / "town" / "loads-p_set.csv", ",", "\t")  # its header then begins with a tab
    assert fingerprint(mh.load("town")) == clean


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "generators.csv",
            "True",
            "maybe",
            "row 2, column p_nom_extendable: 'maybe' is neither true nor false",
        ),
        ("generators.csv", "450.0", "lots", "row 3, column capital_cost: 'lots' is not a number"),
        ("generators.csv", "sun,", "gas,", "'gas' is blank or is there twice"),
        ("loads-p_set.csv", "1,60.0", "7,60.0", "rows are out of order"),
        ("loads-p_set.csv", "1,60.0\n", "", "it has 3 rows, and snapshots.csv 4"),
        ("loads-p_set.csv", "1,60.0", "1", "row 3: it has 1 cells"),
    ],
)
def test_a_slip_in_a_folder_is_named(files, name, old, new, message):
    edit(files / "town" / name, old, new)
    with pytest.raises(mh.InputError, match=f"{name}.*{message}"):
        mh.load("town")


def test_a_misspelt_column_gives_a_warning(files):
    edit(files / "town" / "generators.csv", "marginal_cost", "marginal_costs")
    with pytest.warns(mh.MatheurWarning, match="if you mean 'marginal_cost'"):
        mh.load("town")


def test_a_case_puts_a_network_on_a_tree(files, town):
    (files / "dull").mkdir()
    (files / "dull" / "generators-p_max_pu.csv").write_text(",sun\n0,0\n1,0.25\n2,0.375\n3,0.125\n")
    (files / "case.toml").write_text("""
        format = 1
        model = "pypsa"
        [settings]
        network = "town.nc"
        weather = { bright = "town", dull = "dull" }
        [horizon]
        periods = [2, 3]
        [tree]
        branching = [2]
        growth = { demand = [1.0, 2.0] }
        [[risk]]
        type = "tsd"
        function = "emissions"
        stage = 2
        threshold = 2000
        max_surplus = 0
        """)
    expected = mh.from_pypsa(
        town,
        tree=mh.tree_from_branching([2], [2, 3], growth={"demand": [1, 2]}),
        weather={"bright": {}, "dull": {"generators_t.p_max_pu": town.generators_t.p_max_pu / 2}},
        risk=mh.TSD("emissions", stage=2, threshold=2000, max_surplus=0),
    )
    assert fingerprint(mh.load(".")) == fingerprint(expected)
    edit(files / "case.toml", "network =", "netwerk =")
    with pytest.raises(mh.InputError, match="did you mean 'network'"):
        mh.load(".")


def test_the_template_solves_as_it_stands_and_its_risk_limit_binds(workspace):
    assert CliRunner().invoke(app, ["new", "pypsa", "case"]).exit_code == 0
    with warnings.catch_warnings(action="error", category=mh.MatheurWarning):
        neutral = mh.solve(mh.load("case"), mh.Full(n_jobs=1))
    settings = workspace / "case" / "case.toml"
    profile = re.search(r"# \[\[risk]].*?\n\n", settings.read_text(), re.DOTALL)[0]
    settings.write_text(settings.read_text().replace(profile, re.sub(r"(?m)^# ", "", profile)))
    careful = mh.solve(mh.load("case"), mh.Full(n_jobs=1))
    assert careful.profiles["met"].all() and careful.objective > 1.01 * neutral.objective
