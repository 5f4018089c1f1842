"""No answer rests on a limit of our own making, and the user's own limits stay."""

from dataclasses import replace
from pathlib import Path

import pytest

import matheur as mh
from matheur import unlimited
from matheur.extend import Role
from matheur.formats.problem_file import fingerprint
from tests.commands import run
from tests.domains.energy.cases import build, plant, zone
from tests.small import assert_brackets, every_method

TRADE = Path(__file__).parent / "networks" / "unbounded-trade.nc"
OPEN = {"checks": {"unlimited": ["plant"]}}


def market(most=None, *, least=0.0, price=3.0, fixed=0.0, metadata=OPEN, **element):
    """A plant at 1 a unit sells between `least` and `most` in each of two stages, and must make 5 more."""
    charges = {"cost": fixed} if fixed else {}
    return mh.Problem(
        mh.tree_from_branching([2]),
        [mh.Element("plant", "continuous", 1e9, values={"cost": 1}, fixed_charge=charges, **element)],
        mh.Scenarios({"need": [5.0]}),
        mh.Operation(
            [
                mh.Activity("make", requires={"plant": 1}),
                mh.Activity("sell", lower=least, upper=most, values={"cost": -price / 2}),
            ],
            [mh.OperationalConstraint(activities={"make": 1, "sell": -1}, sense="==", rhs="need")],
        ),
        metadata=metadata,
    )


@pytest.fixture(params=["before", "after"])
def _either_time(request, monkeypatch):
    """The ray is sought before the search, or as on a large problem only once a plan calls for it."""
    if request.param == "after":
        monkeypatch.setattr(unlimited, "QUICK_COLUMNS", 0)


@pytest.fixture
def _not_raised(monkeypatch):
    """As if the problem's own sizes gave no hint of how much is needed."""
    monkeypatch.setattr(unlimited, "LEAST_STAND_IN", 0)


@pytest.fixture(scope="module")
def trade():
    pytest.importorskip("pypsa")
    return mh.load(TRADE)


@every_method
@pytest.mark.usefixtures("_either_time")
def test_a_battery_that_always_earns_is_named(trade, method):
    result = mh.solve(trade, method(n_jobs=1))
    assert (result.status, result.objective, result.bound) == ("unbounded", None, None)
    assert result.reason.startswith("'StorageUnit battery' can grow without limit")
    assert all(row.bound is None for row in result.iterations)


def test_a_problem_file_remembers_what_has_no_limit_and_keeps_its_fingerprint(trade, workspace):
    assert fingerprint(trade) == fingerprint(trade.replace(metadata={}))
    mh.write_problem(trade, "trade.json")
    assert run("solve", "trade.json", "--no-track").exit_code == 3


@every_method
@pytest.mark.usefixtures("_either_time")
@pytest.mark.parametrize("fixed", [0, 50])
def test_a_tree_is_unbounded_with_a_fixed_charge_too(method, fixed):
    result = mh.solve(market(fixed=fixed), method(n_jobs=1))
    assert result.status == "unbounded" and "'plant'" in result.reason


def test_a_gain_that_the_gap_would_hide_is_still_unbounded():
    sunk = mh.Variable("sunk", lower=1, upper=1, values={"cost": 1e12})
    problem = market(price=1.001).replace(strategy=mh.Strategy([], [sunk]))
    assert mh.solve(problem, mh.FixAndLazy(gap=0.01, n_jobs=1)).status == "unbounded"


def test_a_ray_without_a_plan_is_not_unbounded():
    problem, half = market(), mh.Variable("half", integer=True, upper=1)
    rule = mh.StrategicConstraint(variables={"half": 2}, sense="==", rhs=1, name="odd")
    assert mh.solve(problem.replace(strategy=mh.Strategy([rule], [half])), "full").status == "infeasible"


@every_method
@pytest.mark.usefixtures("_not_raised")
@pytest.mark.parametrize("least", [0, 4e10], ids=["pays", "needed"])
def test_an_optimum_beyond_the_stand_in_is_found(method, least):
    result = mh.solve(market(5e10, least=least), method(gap=1e-4, n_jobs=1))
    assert_brackets(result, -1e11 + 5)
    assert result.status == "solved"


@pytest.mark.usefixtures("_not_raised")
def test_such_a_plan_is_saved_evaluated_and_resumed(tmp_path):
    problem = market(5e10)
    result = mh.solve(problem, "full", checkpoint=tmp_path / "search.npz")
    assert result.problem is problem
    assert mh.read_result(result.save(tmp_path / "saved"), problem).bound == result.bound
    assert mh.evaluate(problem, result).result.objective == pytest.approx(-1e11)
    assert_brackets(mh.solve(problem, "full", checkpoint=tmp_path / "search.npz", resume=True), -1e11)


def test_a_checkpoint_that_was_held_by_a_stand_in_loses_its_bound(tmp_path):
    held = mh.solve(market(5e10, metadata={}), "full", checkpoint=tmp_path / "search.npz")
    assert held.objective == pytest.approx(-2e9)
    assert_brackets(mh.solve(market(5e10), "full", checkpoint=tmp_path / "search.npz", resume=True), -1e11)


@pytest.mark.usefixtures("_not_raised")
def test_a_search_that_is_cut_short_at_a_stand_in_has_no_bound():
    class Interrupted(mh.Full):
        def search(self, program, run):
            super().search(program, run)
            run.deadline.cancel()

    result = mh.solve(market(5e10), Interrupted())
    assert (result.status, result.bound) == ("stopped", None)


@pytest.mark.usefixtures("_either_time")
def test_limits_that_the_user_wrote_stay():
    assert mh.solve(market(metadata={}), "full").objective == pytest.approx(-2e9)
    assert mh.solve(market(max_step=4e9), "full").objective == pytest.approx(-2 * 4e9 - 0.5 * 4e9)
    problem = market()
    changed = problem.replace(elements=[replace(problem.elements[0], capacity=105)])
    assert mh.solve(changed, "full").objective == pytest.approx(105 - 300)


def test_free_capacity_is_not_left_at_the_stand_in():
    class Lavish(mh.Full):
        def search(self, program, run):
            model = program.model
            built = program.column_role == Role.DECISION
            super().search(replace(program, model=model.fixed(built, model.upper[built])), run)

    problem = market(10)
    result = mh.solve(problem.replace(elements=[replace(problem.elements[0], values={})]), Lavish())
    assert result.status == "solved" and result.plan["plant"].tolist() == pytest.approx([15] * 3)


@pytest.mark.usefixtures("_not_raised")
@pytest.mark.parametrize("fixed", [0, 7])
def test_the_rows_that_a_domain_works_out_from_a_stand_in_rise_with_it(fixed):
    tree = mh.Tree([mh.Node("now"), mh.Node("later", "now", 1, {"budget": 0})], [1, 1])
    gas = plant(max_new="inf", cost_per_capacity=2, fixed_charge=fixed)
    result = mh.solve(build(tree, zones=[zone(3e9)], generators=[gas]), mh.Full(gap=1e-6))
    assert_brackets(result, 6e9 + fixed)
    assert result.status == "solved"


@pytest.mark.parametrize("module", [0, 1e9])
def test_a_network_in_watts_may_need_far_more_than_its_demand(module):
    pypsa = pytest.importorskip("pypsa")
    network = pypsa.Network()
    network.add("Bus", "town")
    network.add("Load", "homes", bus="town", p_set=2e9)
    sun = {"p_max_pu": 0.002, "capital_cost": 1e-3, "p_nom_mod": module}
    network.add("Generator", "sun", bus="town", p_nom_extendable=True, **sun)
    assert_brackets(mh.solve(mh.from_pypsa(network)), 1e9)
