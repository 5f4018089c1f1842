"""Stating a problem: what is accepted, and how the rest is refused with its remedy."""

import pyomo.environ as pyo
import pytest

import matheur as mh
from tests.commands import shop
from tests.model.well import WEATHER, buy, chains, refuses, state

pytestmark = pytest.mark.filterwarnings("error::matheur.errors.MatheurWarning")


@pytest.mark.parametrize("wrap", [lambda row: row, lambda row: [row], lambda row: {"a": row}])
def test_a_bare_comparison_is_refused(wrap):
    def operate(m, data):
        m.x = pyo.Var()
        m.balance = wrap(m.x >= data["demand"])
        return m.x

    with refuses(r"m\.balance is a bare comparison.*pyo\.Constraint"):
        state(operate)


@pytest.mark.parametrize("ending", [lambda m: None, lambda m: m])
def test_a_rule_must_return_its_functions(ending):
    with refuses("returns no function"):
        state(lambda m, data: buy(m, data) and ending(m))


@pytest.mark.parametrize("kind", [mh.TSD, mh.ECSD])
def test_the_expected_surplus_may_be_left_out(kind):
    profile = kind("cost", stage=1, threshold=1, max_surplus=7)
    assert profile == kind("cost", stage=1, threshold=1, max_surplus=7, max_expected_surplus=7)


def test_risk_takes_one_profile_or_nested_lists():
    profile = mh.TSD("cost", stage=1, threshold=1, max_surplus=7)
    assert shop().replace(risk=profile).risk == (profile,)
    assert shop().replace(risk=[[profile], profile]).risk == (profile, profile)
    with refuses("risk holds 'cost'"):
        shop().replace(risk=["cost"])


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: mh.solve("water.py"), r"matheur\.load"),
        (lambda: mh.solve(shop), r"matheur\.load"),
        (lambda: mh.export(shop(), "w.json"), "write_problem"),
        (lambda: mh.Element("well", "integer", 3), "units=n"),
        (lambda: mh.tree_from_branching([2], discount=0.04), r"discount_factors\(rate, 2\)"),
        (lambda: mh.tree_from_branching([2], growth=[1.05, 1.3]), r'growth=\{"demand": \[1.05, 1.3\]\}'),
        (lambda: mh.Scenarios(chains([1, 2]).reset_index()), r"set_index\(\['scenario', 'period'\]\)"),
        (lambda: mh.Scenarios(chains([1, 2])[:-1]), r"\('dry', 2\) is missing"),
        (lambda: mh.Scenarios(chains([1, 1])), r"\('wet', 1\) is repeated"),
        (lambda: mh.Scenarios(WEATHER, {"wet": 0.5, "dri": 0.5}), "did you mean 'dry'"),
        (lambda: mh.Scenarios(WEATHER, {"wet": 1}), "none for 'dry'"),
        (lambda: state(lambda m, data: data.demand), r'data\["demand"\]'),
        (lambda: state(lambda m, previous: previous["stock"]), r"previous\(m\.stock"),
        (
            lambda: state(lambda m, data, previous: previous(buy(m, data)["cost"], data["demand"])),
            "cannot depend on parameters, capacity",
        ),
    ],
)
def test_errors_name_the_right_form(slip, words):
    with refuses(words):
        slip()
