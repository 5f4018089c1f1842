"""Units, names and settings of a case: each is converted, refused or pointed out."""

import shutil

import pandas as pd
import pytest

import matheur as mh
from matheur.formats.case import write_template
from matheur.formats.problem_file import fingerprint
from tests.commands import run

pytestmark = pytest.mark.filterwarnings("error::matheur.MatheurWarning")
FILES = {
    "case.toml": 'format = 1\nmodel = "energy"\n[horizon]\nperiods = [5, 5]\n',
    "zones.csv": "zone,demand [MW],unserved_cost\nnorth,100,1000\n",
    "generators.csv": "generator,zone,max_new,cost_per_capacity,marginal_cost,lifetime\n"
    "gas,north,200,500000,60,30\n",
}


@pytest.fixture
def case(tmp_path):
    """Reads the case above, with replacements (old, new) in all its files, and with further files."""

    def read(*replacements, encoding="utf-8", **further):
        folder = tmp_path / "case"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for name, text in (FILES | further).items():
            for old, new in replacements:
                text = text.replace(old, new)
            (folder / name).write_text(text, encoding=encoding)
        return mh.read_case(folder).problem

    return read


@pytest.mark.parametrize(
    ("column", "unit", "old", "new"),
    [
        ("max_new", "GW", ",200,", ",0.2,"),
        ("cost_per_capacity", "€/kW", "500000", "500"),
        ("cost_per_capacity", "M€/MW", "500000", "0.5"),
        ("marginal_cost", "ct/kWh", ",60,", ",6,"),
    ],
)
def test_units_that_disagree_are_converted(case, column, unit, old, new):
    edits = (column, f"{column} [{unit}]"), (old, new), ("unserved_cost", "unserved_cost (€/MWh)")
    with pytest.warns(mh.MatheurWarning, match=f"column {column}: converted from {unit}"):
        assert fingerprint(case(*edits)) == fingerprint(case())
    declared = "[horizon]", '[units]\ncapacity = "MW"\ncost = "€"\n[horizon]'
    assert fingerprint(case(*edits, declared)) == fingerprint(case())


@pytest.mark.parametrize(
    ("edits", "fault"),
    [
        ([("_capacity", "_capacity [$/MW]"), ("l_cost", "l_cost [€/MWh]")], "one currency"),
        ([("500000", "$500000"), (",60", ",€60")], r"has cells in \$, but .* one currency"),
        ([("max_new", "max_new [MWh]")], "column max_new: 'MWh' does not fit"),
        ([(",200,", ",200 MW,")], "row 2, column max_new: .* any unit in the heading"),
        ([("[5, 5]", "[2030, 2035, 2045]")], r"calendar years.* periods = \[5, 10, 10]"),
        ([("format = 1", 'format = "1"')], "format is '1'; it must be a whole number"),
        ([("periods = ", "periods =\xa0")], r"line 4.* correct 'periods =\\xa0\["),
        ([("max_new", "min_new")], "unknown column 'min_new'; (?![^\n]*mean 'max_new')"),
    ],
)
def test_what_cannot_be_meant_is_refused(case, edits, fault):
    with pytest.raises(mh.InputError, match=fault):
        case(*edits)


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("_capacity", "_capacity [€/MW/yr]", "paid once, and not in each of the 10 periods"),
        ("lifetime", "lifetime [months]", "column lifetime: .* counts by the period, which has 8760 hours"),
        ("1000\n", "1000\nsouth,5,1000\n", "row 3, column zone: no plant stands in 'south'"),
        (",30\n", ",30\nTotal,,200,500000,60,\n", "row 3: skipped, since it holds the sums"),
    ],
)
def test_what_is_likely_not_meant_is_pointed_out(case, old, new, doubt):
    with pytest.warns(mh.MatheurWarning, match=doubt):
        case((old, new))


def test_units_that_agree_under_other_prefixes_are_left_alone(case):
    edits = ("[MW]", "[GW]"), ("_capacity", "_capacity [k€/GW]"), ("l_cost", "l_cost [€/MWh]")
    assert fingerprint(problem := case(*edits)) == fingerprint(case())
    assert problem.metadata["units"] == {"capacity": "GW", "cost": "k€", "investment": "k€"}


def test_what_is_sound_is_not_pointed_out(case):
    edits = ("lifetime", "lifetime [years]"), ("1000\n", "1000\nsouth,5,1000\n")
    problem = case(*edits, **{"lines.csv": "```csv\nline,from,to,existing\ntie,south,north,9\n```\n"})
    assert [row["rows"] for row in problem.metadata["understood"]["Tables"]] == [2, 1, 1]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Süd"), ("cp1250", "Łódź"), ("cp1251", "Газовая ТЭЦ"), ("cp932", "火力発電所")],
)
def test_a_code_page_is_guessed(case, encoding, name):
    with pytest.warns(mh.MatheurWarning, match="generators.csv: not UTF-8"):
        assert case(("gas", name), encoding=encoding).elements[0].name == name


def test_check_shows_what_was_understood_and_what_is_not_used(case, tmp_path):
    series = "time,load,price,weight\n2030-01-15 00:00,1,5,3\n2030-01-15 12:00,2,6,3\n"
    series += "2030-07-15 00:00,1,5,1\n2030-07-15 12:00,2,6,1\n"
    case(
        ("north,100", "north,100 * load"),
        ("[horizon]", "[parameters]\nfuel = 2\n[settings]\nreserve_hours = 2\n[horizon]"),
        (",30\n", ",30\n# oil,north,9,1,1,1\n"),
        **{"series.csv": series, "old.toml": ""},
    )
    (tmp_path / "case/case.toml").rename(tmp_path / "case/Case.TOML")
    shown = [" ".join(line.split()) for line in run("check", str(tmp_path / "case")).stdout.splitlines()]
    assert {
        *("span 2030-01-15 00:00 to 2030-07-15 12:00", "weights 75%, 25%", "steps 2 of 12 h"),
        *("zones zones.csv 1 row MW: demand", "the folder old.toml", "parameters fuel"),
        *("settings reserve_hours", "series column price", "generators comment row 3"),
    } <= set(shown)
    assert len(shown) < 40


@pytest.fixture
def transit(tmp_path):
    write_template("transit", tmp_path)
    return tmp_path


def test_times_of_a_transit_case_are_brought_to_one_unit(transit):
    clean = fingerprint(mh.read_case(transit).problem)
    edges, demand = (
        pd.read_csv(transit / name, comment="#", dtype=str) for name in ("edges.csv", "demand.csv")
    )
    edges.rename(columns={"time": "time [min]"}).to_csv(transit / "edges.csv", index=False)
    demand["current_time [s]"] = 60 * demand.pop("current_time").astype(float)
    demand.to_csv(transit / "demand.csv", index=False)
    with pytest.warns(mh.MatheurWarning, match="column current_time: converted from s"):
        assert fingerprint(mh.read_case(transit).problem) == clean


def test_passengers_whom_no_edge_can_reach_are_pointed_out(transit):
    for name, row in (("stations.csv", "Isle,5,9,9"), ("demand.csv", "Centre,Isle,3,20")):
        (transit / name).write_text((transit / name).read_text() + row)
    with pytest.warns(mh.MatheurWarning, match="no chain of edges joins 'Centre' to 'Isle'"):
        mh.read_case(transit)


def test_a_price_without_a_unit_is_pointed_out_where_it_would_be_read_in_millions(case):
    millions = ("[horizon]", '[units]\ncost = "M€"\n[horizon]'), ("_capacity", "_capacity [€/MW]")
    with pytest.warns(mh.MatheurWarning, match="column marginal_cost.*no unit is stated.*M€"):
        case(*millions)
    case(*millions, ("l_cost", "l_cost [€/MWh]"), ("d_cost", "d_cost [€/MWh]"))


def test_a_rate_of_growth_in_place_of_a_factor_is_pointed_out(case):
    grows = "north,100", "north,100 * growth"
    with pytest.warns(mh.MatheurWarning, match="'growth' is at most 0.05.*1.05 for 5%"):
        case(grows, **{"tree.csv": "node,parent,growth [%]\nnow,,0\nlater,now,5\n"})
    case(grows, **{"tree.csv": "node,parent,growth [%]\nnow,,100\nlater,now,105\n"})


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("cost_per_capacity", "CAPEX"), ("max_new", "Capacity (MW)"), ("marginal_cost", "VOM")],
)
def test_a_planners_word_for_a_column_leads_to_ours(case, ours, theirs):
    with pytest.raises(mh.InputError, match=f"did you mean .*'{ours}'"):
        case((ours, theirs))
