"""What the summary says of a plan, and that it fits a terminal."""

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

import matheur as mh
from matheur.presentation import answers
from matheur.presentation.decisions import Decisions
from matheur.presentation.labels import technologies
from matheur.presentation.layout import amount, figure, span, table_lines
from matheur.presentation.summary import as_text

TREE = mh.tree_from_branching(
    [3], growth={"demand": [1, 1.2, 1.4], "price": [0.9, 0.6, 0.9]}, values={"life": [0.5] * 3}
)


def problem_of(names, tree=TREE, metadata=None, **fields):
    fields = {"type": "continuous", "capacity": 100, "values": {"cost": (2, "price")}} | fields
    return mh.Problem(tree, [mh.Element(name, **fields) for name in names], metadata=metadata)


def rows(table):
    return table.to_numpy().tolist()


def test_a_small_plan_is_listed_by_element_in_its_units():
    metadata = {"units": {"cost": "M€", "capacity": "GW"}, "elements": {"b": {"unit": "GWh"}}}
    problem = problem_of("abc", metadata=metadata, type="binary", capacity=0.3, units=4, latency=1)
    decisions = Decisions(problem, np.array([[1.0, 3, 0]] * 4))
    table = answers.now_table(decisions, answers.built_now(decisions))
    assert list(table) == ["element", "build", "cost (M€)", "ready in period"]
    assert rows(table) == [["b", "3 x 0.3 GWh", "6", "2"], ["a", "0.3 GW", "2", "2"]]


def test_a_large_plan_goes_by_technology_and_never_adds_unlike_units():
    names = [f"{kind}{bus}" for kind in ("wind", "store") for bus in range(10)]
    metadata = {"units": {"capacity": "MW"}, "elements": {"store0": {"unit": "MWh"}}}
    decisions = Decisions(problem_of(names, metadata=metadata), np.full((4, 20), 1.5))
    table = answers.now_table(decisions, answers.built_now(decisions))
    assert rows(table[["technology", "build", "sites"]]) == [
        ["wind", "15 MW", "10"],
        ["store", "13.5 MW", "9"],
        ["store", "1.5 MWh", "1"],
    ]


def test_later_building_is_a_range_over_the_futures():
    levels = np.array([[1, 0, 0, 0, 0], [1, 0, 2, 3, 0], [2, 5, 2, 0, 0], [4, 0, 2, 0, 0]], dtype=float)
    assert sorted(rows(answers.later_table(Decisions(problem_of("abcde"), levels), 2))) == [
        ["a", "0 to 3"],
        ["b", "0 to 5"],
        ["c", "2"],
        ["d", "0 to 3"],
    ]


def test_stages_add_up_along_paths():
    tree = mh.tree_from_branching([2, 2, 2], growth={"demand": [1, 1.5], "price": [0.9, 0.5]})
    levels = np.array([[name.count("2")] for name in tree.names], dtype=float)
    table = answers.later_table(Decisions(problem_of("a", tree), levels), 2)
    assert list(table) == ["element", "stage 2", "stages 3-4"]
    assert rows(table) == [["a", "0 to 1", "0 to 2"]]


def test_what_is_paid_is_the_investment_whatever_the_objective():
    problem = problem_of("a", values={"cost": 2, "investment": 5, "emissions": 7})
    for objective in ("cost", "emissions"):
        assert Decisions(problem.replace(objective=objective), np.ones((4, 1))).investment[0].tolist() == [5]


def test_capacity_is_free_only_if_nothing_prices_it_or_ties_it_to_another():
    unlimited = {"checks": {"unlimited": dict.fromkeys("abc", 100)}}
    shared = mh.StrategicConstraint(level={"a": 1, "b": 1}, sense="<=", rhs=5)
    problem = problem_of("abcd", metadata=unlimited, values={}).replace(strategy=mh.Strategy([shared]))
    decisions = Decisions(problem, np.ones((4, 4)))
    assert rows(answers.free_table(decisions)) == [["c", "no limit"]]
    assert [group.name for group in answers.built_now(decisions)] == ["a", "b", "d"]


def test_technologies_are_stated_or_else_taken_from_names():
    names = ["lineAB1", "lineC12to1", "ccgt0_400", "plant1_line", "track[red,1-2]", "wind_north", "7", "x"]
    metadata = {
        "elements": {"wind_north": {"place": "north"}, "x": {"technology": "hydro"}},
        "network": {"edges": [{"element": "track[red,1-2]", "line": "red"}]},
    }
    expected = ["line", "line", "ccgt", "plant line", "red track", "wind", "other", "hydro"]
    assert technologies(problem_of(names, metadata=metadata)) == expected
    many = [f"{kind}_{zone}" for kind in ("wind", "sun") for zone in "abcdefg"]
    assert set(technologies(problem_of(many))) == {"wind", "sun"}


def test_a_profile_shows_its_worst_node_and_fails_if_any_does():
    problem = problem_of("a").replace(risk=[mh.ECSD("cost", stage=2, threshold=5, max_surplus=2)])
    alike = {"profile": problem.risk[0].label, "threshold": 5.0, "level": np.nan, "figure": "largest surplus"}
    profiles = pd.DataFrame(alike | {"value": [1.0, 3.0], "limit": 2.0, "met": [True, False]})
    assert rows(answers.limit_table(problem, profiles))[0][1:] == ["largest surplus", "3", "2", "NO"]


@pytest.mark.parametrize("width", [40, 80, 120])
def test_text_fits_the_width_and_loses_no_cell(width):
    figures = {f"column {k}": [123456.0 * k, 0.5] for k in range(1, 9)}
    table = pd.DataFrame({"name": ["风电" * 40, "a name of many words " * 6], **figures})
    text = as_text("a long title " * 12, {"Reason": "many words " * 30}, {"Table": table}, width)
    assert max(map(cell_len, text.splitlines())) <= width
    assert all(f"{123456 * k:,}" in text for k in range(1, 9))
    assert text.count("风") % 40 == 0


def test_wide_letters_keep_columns_straight():
    assert list(table_lines([["风电", "1"], ["sun", "20"]], 80, [False, True])) == ["风电   1", "sun   20"]


def test_amounts_have_sensible_digits():
    values = (3.5363, 0.0089464, 999.7, 12345.678, 2.4737e9, -3e7, 1e16)
    assert [amount(value) for value in values] == [
        "3.54", "0.00895", "1,000", "12,346", "2.47 billion", "-30 million", "1e+16",
    ]  # fmt: skip
    assert figure(9999.96, 4) == "10,000"
    assert (span(1, 1.0001, "GW"), span(0, 2.5, "GW")) == ("1 GW", "0 to 2.5 GW")


@pytest.mark.parametrize(
    ("auxiliary", "parameters", "variables"),
    [
        ({"parameters": ["price"], "variables": ["slack"]}, ["demand"], ["contract"]),
        ({"parameters": 3, "variables": [[]]}, ["demand", "price"], ["contract", "slack"]),
    ],
)
def test_what_only_serves_a_formulation_is_left_out(auxiliary, parameters, variables):
    problem = problem_of("a", metadata={"auxiliary": auxiliary})
    assert list(Decisions(problem, np.ones((4, 1))).uncertain) == parameters
    table = answers.variable_table(problem, pd.DataFrame({"contract": [2.0], "slack": [1.0]}))
    assert table["variable"].tolist() == variables


def test_a_large_function_names_its_scale_once_and_a_certain_plan_has_no_risk_table():
    plant = mh.Element("plant", "binary", 1, values={"cost": -9.1e9, "co2": 4e3, "land": 2e11})
    problem = mh.Problem(mh.tree_from_branching([]), [plant], metadata={"units": {"cost": "€"}})
    result = mh.solve(problem, mh.Full(n_jobs=1))
    table = answers.expected_table(result._totals()).set_index("function")
    assert table["total"].to_dict() == {"cost (million €)": "-9,100", "co2": "4,000", "land (billion)": "200"}
    assert "Risk" not in result.summary()


def test_a_weight_on_cvar_is_no_part_of_the_expected_total():
    buy = mh.Activity("buy", lower="need", values={"cost": 1})
    averse = mh.CVaR("cost", stage=1, over="scenarios", level=0.5, weight=2)
    needs = mh.Scenarios({"need": [10, 30]})
    problem = mh.Problem(mh.tree_from_branching([]), [], needs, mh.Operation([buy], []), risk=[averse])
    table = answers.expected_table(mh.solve(problem)._totals())
    assert rows(table[["total", "with CVaR"]]) == [["20", "80"]]
