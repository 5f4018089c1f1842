import csv
import re
import shutil
from pathlib import Path

import openpyxl
import pytest

import matheur as mh
from matheur.formats.case import write_template
from matheur.solving import solve_fixed

FORMAT_1 = Path(__file__).parents[1] / "cases" / "format-1"  # as the first release wrote it: never edit it
MODELS = ["energy", "transit", "supply"]


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "case")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def stated(folder, tmp_path):
    """The problem's file, without the account of the files that it came from."""
    problem = mh.read_case(folder).problem
    metadata = {key: value for key, value in problem.metadata.items() if key != "understood"}
    mh.write_problem(problem.replace(metadata=metadata), tmp_path / "problem.json")
    return (tmp_path / "problem.json").read_text()


def test_a_format_1_case_keeps_its_meaning():
    case = mh.read_case(FORMAT_1)
    assert case.method == {"name": "fix-and-lazy", "gap": 0.01}
    built = {"combined cycle": 1, "wind farm": 400, "solar park": 500, "north-south": 1}
    levels = {element.name: built.get(element.name, 0) for element in case.problem.elements}
    result = solve_fixed(
        case.problem, dict.fromkeys(case.problem.tree.names, levels), mh.Full(gap=0, n_jobs=1)
    )
    # The first release credited the wind and the sun that are left at the last stage's mean price, 0.735.
    left = 400 * 1_350_000 * 5 / 25 + 500 * 600_000 * 10 / 30
    assert result.objective == pytest.approx(65_476_800_744 - left * (1 - 0.735) / 1.05**19, rel=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_a_template_solves_as_it_stands_and_its_risk_profile_reads(model, tmp_path, recwarn):
    write_template(model, tmp_path)
    assert mh.solve(mh.read_case(tmp_path).problem, mh.FixAndLazy(gap=0.03, n_jobs=1)).status == "solved"
    assert not [warning for warning in recwarn if warning.category is mh.MatheurWarning]
    profile = re.search(r"# \[\[risk]].*?\n\n", (tmp_path / "case.toml").read_text(), re.DOTALL)[0]
    edit(tmp_path / "case.toml", profile, re.sub(r"(?m)^# ", "", profile))
    assert len(mh.read_case(tmp_path).problem.risk) == 1


def test_a_template_overwrites_nothing(tmp_path):
    (tmp_path / "zones.csv").write_text("mine")
    for target in (tmp_path, tmp_path / "zones.csv"):
        with pytest.raises(mh.InputError, match="already there"):
            write_template("energy", target)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("zones.csv", "mine")]


@pytest.mark.parametrize("form", ["workbook", "continental"])
def test_tables_saved_another_way_state_the_same_problem(case, tmp_path, form):
    clean, book = stated(case, tmp_path), openpyxl.Workbook()
    for path in case.glob("*.csv"):
        header, *rows = csv.reader(line for line in path.read_text().splitlines() if line[0] != "#")
        top = [["Our study"], [], [name.replace("_", " ").title() for name in header]]
        path.unlink()
        if form == "workbook":
            sheet = book.create_sheet(path.stem.title())
            for row in top + rows:
                sheet.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell for cell in row])
            book.save(case / "study.xlsx")
        else:
            text = "\r\n".join(";".join(row).replace(".", ",") for row in top + rows)
            path.write_bytes(re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", text).encode("utf-16"))
    assert stated(case, tmp_path) == clean


def test_the_faults_of_all_files_come_at_once(case):
    edit(case / "case.toml", "gap = 0.01", "gapp = 0.01")
    edit(case / "case.toml", 'scenario_length = "day"', 'scenario_length = "days"')
    edit(case / "case.toml", "[parameters]", '[[risk]]\ntype = "cvar"\nstage = 1\n[parameters]')
    edit(case / "tree.csv", "slow,today,0.6", "slow,today,0.5")
    edit(case / "generators.csv", "coal,south,800", "coal,suoth,8OO")
    edit(case / "zones.csv", "700 * growth", "700 * grwth")
    (case / "batteries.csv").rename(case / "bateries.csv")
    with pytest.raises(mh.InputError) as caught:
        mh.read_case(case)
    expected = [
        r"case.toml, \[method\].*did you mean 'gap'",
        r"case.toml, \[settings\]: scenario_length is 'days'",
        r"case.toml, \[\[risk\]\] 1: function is missing",
        r"bateries.csv: .*did you mean 'batteries'",
        r"zones.csv, row 4, column demand: .*did you mean 'growth'",
        r"generators.csv, row 4, column existing: '8OO' is not a number",
        r"generators.csv, row 4, column zone: .*did you mean 'south'",
        r"tree.csv: children of node 'today': probabilities sum to 0.9",
    ]
    for message, pattern in zip(caught.value.messages, expected, strict=True):
        assert re.search(pattern, message)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("format = 1", "format = 2", "this version reads format 1"),
        ("format = 1", "", "format is missing"),
        ('"energy"', '"power"', "unknown model 'power'"),
        ("0.05", "5%", "not TOML.*line 9"),
        ("0.05", "5", "such as 0.05 for 5%"),
        ("[5, 5, 10]", '"long"', "periods is 'long'; it must be a list"),
        ("[5, 5, 10]", "[5, 5]", "needs more stages"),
        ("[horizon]", "[horizn]", "did you mean 'horizon'"),
        ("[parameters]", "[tree]\nbranching = [2, 2]\n[parameters]", "keep one of the two"),
        ("carbon_price = 60", "carbon_price = 60\ngrowth = 1", "column growth: .* rename one"),
    ],
)
def test_faults_in_case_toml_are_named(case, old, new, fault):
    edit(case / "case.toml", old, new)
    with pytest.raises(mh.InputError, match=fault):
        mh.read_case(case)


def test_overrides_replace_values_by_dotted_key():
    profile = {"type": "cvar", "function": "cost", "stage": 3, "weight": 1}
    overrides = {"parameters.carbon_price": 90, "horizon.periods.3": 1, "risk": [profile], "risk.1.weight": 2}
    problem = mh.read_case(FORMAT_1, arguments=overrides).problem
    assert {node.parameters["carbon_price"] for node in problem.tree.nodes} == {90}
    assert (problem.tree.periods, problem.risk[0].weight, profile["weight"]) == ((5, 5, 1), 2, 1)


@pytest.mark.parametrize("key", ["parameters.carbon", "horizon.rate", "horizon.periods.0", "model.x", "x.y"])
def test_an_override_that_would_do_nothing_is_refused(key):
    with pytest.raises(mh.InputError, match=r"override|unknown key"):
        mh.read_case(FORMAT_1, arguments={key: 1})
