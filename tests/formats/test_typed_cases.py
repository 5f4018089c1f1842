"""Case folders as planners type and export them, beside clean ones or with their right answers."""

import re
import tracemalloc
import warnings
from pathlib import Path

import pytest

import matheur as mh
from matheur.formats.problem_file import fingerprint

CASES = Path(__file__).parents[1] / "cases"
REFUSED = {
    "availability-in-percent": r"generators.csv, row 3, column availability: .*80.*series.csv, row 62.*\[%\]",
    "retirement-calendar-year": r"generators.csv, row 3, column retirement: .*calendar year.*is period",
    "stray-quote-swallows-row": r"generators.csv, row 2: a quote opens here.*row 3.*delete",
    "typo-year-memory": r"series.csv, row 73, column time: 0223-01-15 .*correct the year",
}
# What the typed case is warned of, and the clean one is not.
WARNED = {
    "hash-note-drops-row": "generators.csv, row 3: .* its row counts",
    "mixed-units-in-headings": "column cost_per_capacity: converted from €/kW",
    "sjis-no-hint": "generators.csv: .*Shift-JIS.*encoding =",
    "workbook-skipped": "sheet Sheet2: skipped",
}
SAME = sorted({path.name for path in (CASES / "typed").iterdir()} - {*REFUSED, "market-without-lane"})


def read(folder, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mh.MatheurWarning)
        problem = mh.read_case(folder, arguments=arguments).problem
    return problem, [str(warning.message).replace(str(folder), "") for warning in caught]


@pytest.mark.parametrize("name", SAME)
def test_a_typed_case_states_the_clean_one(name):
    (clean, usual), (typed, said) = (read(CASES / "typed" / name / form) for form in ("clean", "typed"))
    assert fingerprint(typed) == fingerprint(clean)
    further = [message for message in said if message not in usual]
    assert len(further) == (name in WARNED)
    assert all(re.search(WARNED[name], message) for message in further)


@pytest.mark.parametrize(("name", "fault"), REFUSED.items())
def test_a_slip_is_refused_with_its_place_cause_and_remedy(name, fault):
    assert read(CASES / "typed" / name / "clean")[1] == []
    tracemalloc.start()
    with pytest.raises(mh.InputError, match=fault):
        read(CASES / "typed" / name / "typed")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


def test_a_market_that_no_lane_reaches_is_named():
    assert read(CASES / "typed/market-without-lane/clean")[1] == []
    spelling, reach = read(CASES / "typed/market-without-lane/typed")[1]
    assert "'City' differs only in case from 'CITY'" in spelling
    assert "demand.csv, row 2, column market: no lane brings 'water' to 'CITY'" in reach


def solved(name, **arguments):
    problem, said = read(CASES / "meaning" / name, **arguments)
    return mh.solve(problem, mh.Full(gap=0, n_jobs=1)), said


@pytest.mark.parametrize(
    ("name", "optimum"), [("weight-column", 3_579_676.67), ("unequal-steps", 153_300), ("joined-names", 140)]
)
def test_a_case_means_what_its_planner_does(name, optimum):
    result, said = solved(name)
    assert (result.objective, said) == (pytest.approx(optimum), [])


def test_a_limit_on_discounted_tonnes_is_pointed_out_and_can_be_put_on_real_ones():
    discounted, (said,) = solved("discounted-tonnes")
    assert "discounted emissions" in said
    real, said = solved("discounted-tonnes", **{"risk.1.discounted": False})
    assert said == []
    assert real.objective > discounted.objective


def test_a_retirement_inside_a_stage_is_pointed_out():
    assert "serves the whole stage" in solved("retires-inside-stage")[1][0]
    result, said = solved("retires-inside-stage", **{"horizon.graph_stages": 2})
    assert (result.objective, said) == (pytest.approx(960), [])


def test_a_line_that_burns_energy_is_pointed_out_and_can_be_forbidden():
    with pytest.warns(mh.MatheurWarning, match="both ways"):
        solved("flow-both-ways")
    assert solved("flow-both-ways", **{"settings.one_way": True})[0].objective == pytest.approx(-200)
