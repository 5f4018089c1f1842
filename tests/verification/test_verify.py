"""The verifier, on solutions whose values and faults are worked out on paper."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import matheur as mh
from matheur import OperationalConstraint as Row
from matheur.model.solution import Solution
from matheur.verification.outcomes import PARTS
from matheur.verification.risk import conditional_value_at_risk


def chain(*periods, **options):
    nodes = [mh.Node(f"n{k}", f"n{k - 1}" if k > 1 else None) for k in range(1, len(periods) + 1)]
    return mh.Tree(nodes, periods, **options)


def fork(*probabilities):
    leaves = [mh.Node(name, "root", p) for name, p in zip("abc", probabilities, strict=False)]
    return mh.Tree([mh.Node("root"), *leaves], [1, 1])


def check(problem, levels=0.0, operation=None, variables=0.0, objective=None):
    """Verify values given node by node. Each is broadcast to its full shape."""
    nodes = range(len(problem.tree.nodes))

    def table(values, width):
        values = np.array(values, dtype=float)
        return np.broadcast_to(values[:, None] if values.ndim == 1 else values, (len(nodes), width))

    sets = [problem.scenarios_at(node) for node in nodes]
    shapes = [(len(each), each.periods, len(problem.operation.activities)) for each in sets]
    given = [np.array(values, dtype=float) for values in operation or [0.0] * len(nodes)]
    arrays = [x.reshape(s) if x.ndim else np.full(s, x) for x, s in zip(given, shapes, strict=True)]
    solution = Solution(
        table(levels, len(problem.elements)), table(variables, len(problem.variable_names)), arrays
    )
    return mh.verify(problem, solution, objective)


def faults(verification):
    return [str(violation) for violation in verification.violations]


def part(verification, name):
    return verification.outcomes.by_node[:, 0, PARTS.index(name)].tolist()


def capacity_is_used(tree, element):
    """A problem whose one activity must equal the available capacity."""
    row = Row(activities={"use": 1}, capacity={element.name: -1}, sense="==", rhs=0)
    return mh.Problem(tree, [element], None, mh.Operation([mh.Activity("use")], [row]))


def test_the_verifier_imports_no_model_building_code():
    code = "import sys, matheur.verification.verify; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "matheur.verification.verify" in modules
    assert not [m for m in modules if m.startswith(("matheur.program", "matheur.engine", "matheur.methods"))]


@pytest.mark.parametrize(("latency", "available"), [(0, [7, 7, 7]), (2, [0, 7, 7]), (3, [0, 0, 7])])
def test_latency_in_tree_stages(latency, available):
    problem = capacity_is_used(chain(2, 3, 2), mh.Element("plant", "binary", 7, latency=latency))
    assert check(problem, 1, available).ok


def test_latency_and_lifetime_within_a_graph_stage():
    plant = mh.Element("plant", "continuous", 9, latency=1, lifetime=2)
    problem = capacity_is_used(chain(4, graph_stages=1), plant)
    assert check(problem, 5, [[0, 5, 5, 0]]).ok
    assert faults(check(problem, 5, [[0, 5, 5, 5]])) == [
        "node 'n1', scenario '1', period 4: operational_constraints[0] is violated by 5"
    ]


@pytest.mark.parametrize(("lifetime", "levels"), [(15, [1, 1, 0]), (16, [1, 1, 1])])
def test_lifetime_on_uneven_stages(lifetime, levels):
    plant = mh.Element("plant", "binary", 1, lifetime=lifetime, values={"cost": 10})
    verdict = check(capacity_is_used(chain(5, 10, 5), plant), levels, levels)
    assert verdict.ok
    assert part(verdict, "investment") == [10, 0, 0]


def test_keeping_a_level_past_its_life_is_rebuilding():
    plant = mh.Element("plant", "binary", 1, lifetime=2, values={"cost": 10})
    assert part(check(mh.Problem(chain(2, 1, 1, 1), [plant]), 1), "investment") == [10, 10, 0, 10]


def test_existing_capacity_serves_and_needs_upkeep_until_it_retires():
    plant = mh.Element("plant", "binary", 10, existing=25, retirement=3, upkeep={"cost": 2})
    verdict = check(capacity_is_used(chain(3, 2, graph_stages=1), plant), 1, [[35, 35, 10], 10])
    assert verdict.ok
    assert part(verdict, "upkeep") == [2 * (3.5 + 3.5 + 1), 2 * 2]


def test_a_fixed_charge_is_due_once_for_each_increase():
    farm = mh.Element("farm", "continuous", 9, values={"cost": 1}, fixed_charge={"cost": 8})
    verdict = check(mh.Problem(chain(1, 1, 1, discount=[1, 0.5, 0.25]), [farm]), [2, 2 + 1e-8, 6])
    assert part(verdict, "fixed charge") == [8, 0, 2]
    assert verdict.objective == pytest.approx(8 + 2 + 2 + 1)


@pytest.mark.parametrize(
    ("options", "shares"),
    [
        ({}, (1, 1)),
        ({"lifetime": 8}, (4 / 8, 6 / 8)),
        ({"lifetime": 8, "latency": 1}, (5 / 8, 7 / 8)),
        ({"lifetime": 3}, (0, 1 / 3)),
    ],
)
def test_salvage_is_the_share_of_life_left_at_the_leafs_price(options, shares):
    nodes = [mh.Node("n1"), mh.Node("n2", "n1", parameters={"scrap": 10})]
    farm = mh.Element("farm", "continuous", 9, salvage={"cost": "scrap"}, **options)
    verdict = check(mh.Problem(mh.Tree(nodes, [2, 2], discount=[1, 0.9, 0.8, 0.5]), [farm]), [2, 5])
    assert part(verdict, "salvage") == pytest.approx([0, -0.5 * 10 * (2 * shares[0] + 3 * shares[1])])


@pytest.mark.parametrize("graph_stages", [0, 2, 4])
def test_discounting_by_period_on_unequal_stages(graph_stages):
    tree = chain(
        5, 5, 5, 10, discount=1.05 ** -np.arange(25), discounting="period", graph_stages=graph_stages
    )
    problem = mh.Problem(tree, [], None, mh.Operation([mh.Activity("run", values={"cost": 1})]))
    assert check(problem, operation=[1] * 4).objective == pytest.approx(14.7986, abs=1e-4)
    by_node = problem.replace(tree=replace(problem.tree, discounting="node"))
    expected = 5 + 5 / 1.05**5 + 5 / 1.05**10 + 10 / 1.05**15
    assert check(by_node, operation=[1] * 4).objective == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "levels", "fault"),
    [
        ({"type": "binary", "units": 3}, [2, 3], None),
        ({"type": "binary", "min_step": 5}, [1 + 1e-7, 1], None),
        (
            {"type": "binary", "units": 3},
            [2, 4],
            "n2': the upper bound on the level of element 'e' is violated by 1",
        ),
        ({"type": "binary"}, [0.25, 1], "n1': integrality of element 'e' is violated by 0.25"),
        ({"type": "binary"}, [1, 0], "n2': the rule that nothing built is removed"),
        ({"type": "binary", "latency": 2}, [0, 1], "n2': the start window"),
        ({"type": "binary", "latency": 1}, [0, 1], None),
        ({"type": "continuous", "min_step": 3}, [0, 3], None),
        ({"type": "continuous", "min_step": 3}, [3, 4], "n2': min_step of element 'e' is violated by 2"),
        ({"type": "continuous", "max_step": 3}, [3, 7], "n2': max_step of element 'e' is violated by 1"),
    ],
)
def test_the_rules_of_an_element(options, levels, fault):
    found = faults(check(mh.Problem(chain(2, 2), [mh.Element("e", capacity=10, **options)]), levels))
    assert len(found) == (fault is not None)
    assert fault is None or fault in found[0]


def test_precedence_after_a_binary_element():
    def found(levels, **options):
        elements = [
            mh.Element("road", "binary", 1, latency=1, **options),
            mh.Element("farm", "continuous", 9),
        ]
        return faults(
            check(mh.Problem(chain(1, 1, 1), elements, precedence=[mh.Precedence("road", "farm")]), levels)
        )

    assert not found([[1, 0], [1, 9], [1, 9]])
    assert found([[0, 0], [1, 9], [1, 9]]) == [
        "node 'n2': the precedence of 'road' over the increase of element 'farm' is violated by 9"
    ]
    assert "the start window of element 'farm'" in found([[1, 9], [1, 9], [1, 9]])[0]
    assert not found([[0, 9], [0, 9], [0, 9]], existing=0.5)
    assert found([[0, 0], [0, 9], [0, 9]], existing=0.5, retirement=2)


def test_precedence_after_a_continuous_element_limits_the_capacity_added():
    elements = [mh.Element("grid", "continuous", 99, existing=2), mh.Element("plant", "binary", 6, units=5)]
    problem = mh.Problem(chain(1), elements, precedence=[mh.Precedence("grid", "plant", 2)])
    assert check(problem, [[4, 2]]).ok
    assert [violation.amount for violation in check(problem, [[4, 3]]).violations] == [6]


def test_carried_stock_is_the_parents_expectation_until_the_first_tree_stage():
    row = Row(activities={"stock": 1}, previous={"stock": -1}, sense="==", rhs="inflow", name="balance")
    nodes = [
        mh.Node("n1", scenarios="wet"),
        mh.Node("n2", "n1", scenarios="dry"),
        mh.Node("n3", "n2", scenarios="dry"),
    ]
    sets = {
        "wet": mh.Scenarios({"inflow": [[-1, -2], [3, 4]]}, [0.25, 0.75], periods=2),
        "dry": mh.Scenarios({"inflow": [1]}),
    }
    operation = mh.Operation([mh.Activity("stock", initial=3)], [row])
    problem = mh.Problem(mh.Tree(nodes, [2, 1, 1], graph_stages=1), [], sets, operation)
    assert check(problem, operation=[[2, 0, 6, 10], 8.5, 1]).ok
    assert faults(check(problem, operation=[[2, 0, 6, 10], 6, 1])) == [
        "node 'n2', scenario '1', period 3: operational constraint 'balance' is violated by 2.5"
    ]


@pytest.mark.parametrize(
    ("values", "fault"),
    [
        ([4, 1], None),
        ([5, 1], "scenario 'windy', period 1: the upper bound of activity 'wind' is violated by 1"),
        ([4, -1], "scenario 'calm', period 1: the lower bound of activity 'wind' is violated by 1"),
        (
            [4, 2],
            "scenario 'calm', period 1: the limit that element 'farm' sets on activity 'wind' "
            "is violated by 1",
        ),
        ([3.5, 1], "scenario 'windy', period 1: integrality of activity 'wind' is violated by 0.5"),
        (
            [4, np.nan],
            "scenario 'calm', period 1: activity 'wind' is nan; it must be a number of ordinary size",
        ),
    ],
)
def test_the_rules_of_an_activity_hold_in_improbable_scenarios_too(values, fault):
    scenarios = mh.Scenarios({"breeze": [0.9, 0.1]}, [1, 0], labels=["windy", "calm"])
    wind = mh.Activity("wind", integer=True, upper=4, requires={"farm": "breeze"})
    problem = mh.Problem(chain(1), [mh.Element("farm", "continuous", 10)], scenarios, mh.Operation([wind]))
    assert faults(check(problem, 10, [values])) == ([f"node 'n1', {fault}"] if fault else [])


@pytest.mark.parametrize(
    ("size", "error", "ok"), [(1e6, 0.9, True), (1e6, 1.1, False), (0.01, 9e-7, True), (0.01, 2e-6, False)]
)
def test_a_rows_tolerance_grows_with_its_largest_term(size, error, ok):
    row = Row(activities={"in": "one", "out": -1}, sense="==", rhs=0)
    operation = mh.Operation([mh.Activity("in"), mh.Activity("out")], [row])
    problem = mh.Problem(chain(1), [], mh.Scenarios({"one": [1]}), operation)
    assert check(problem, operation=[[size + error, size]]).ok == ok


def test_an_overflow_hides_no_violation():
    row = Row(activities={"in": 1e300, "out": -1e300}, sense="<=", rhs=0)
    operation = mh.Operation([mh.Activity("in", values={"cost": 1e300}), mh.Activity("out")], [row])
    assert check(mh.Problem(chain(1), [], None, operation), operation=[[2e50, 1e50]], objective=0).count == 2


def test_strategic_variables_and_rows_on_ancestors():
    variables = [mh.Variable("loan", upper=5, integer=True, values={"cost": 2}, stages=[1, 2])]
    row = mh.StrategicConstraint(
        increase={"farm": 1},
        variables={"loan": -1},
        ancestors={1: mh.Terms(variables={"loan": -10}, level={"farm": 1})},
        sense="<=",
        rhs=0,
        stages=[3],
        lazy=True,
        name="budget",
    )
    use = mh.Operation(
        [mh.Activity("use")], [Row(activities={"use": 1}, variables={"loan": -1}, sense="==", rhs=0)]
    )
    tree = chain(1, 1, 1, discount=[1, 0.5, 0.25])
    problem = mh.Problem(
        tree, [mh.Element("farm", "continuous", 99)], None, use, strategy=mh.Strategy([row], variables)
    )
    verdict = check(problem, [2, 2, 13], [1, 3, 3], [1, 3, np.nan])
    assert verdict.ok
    assert verdict.objective == 2 + 3
    assert faults(check(problem, [2, 2, 14], [1, 3, 3], [1, 3, np.nan])) == [
        "node 'n3': strategic constraint 'budget' is violated by 1"
    ]
    assert faults(check(problem, 0, [1, 5.5, 5.5], [1, 5.5, np.nan])) == [
        "node 'n2': the upper bound of variable 'loan' is violated by 0.5",
        "node 'n2': integrality of variable 'loan' is violated by 0.5",
    ]
    assert "variable 'loan' is nan" in faults(check(problem, 0, None, [0, np.nan, 0]))[0]


def spending(tree, scenarios, risk, sign):
    """With a sign of -1 it is the mirror image: the negated cost is maximised."""
    operation = mh.Operation([mh.Activity("spend", values={"cost": sign, "co2": 1})])
    return mh.Problem(tree, [], scenarios, operation, risk=risk, sense="minimize" if sign > 0 else "maximize")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("limits", "fault"),
    [
        ({}, None),
        (
            {"max_surplus": 19},
            "node 'c': the limit of 19 on the largest surplus of TSD on 'cost' in stage 2 is violated by 1",
        ),
        (
            {"max_expected_surplus": 1},
            "the limit of 1 on the expected surplus of TSD on 'cost' in stage 2 is violated by 0.2",
        ),
        (
            {"max_probability": 0.2},
            "the limit of 0.2 on the probability of TSD on 'cost' in stage 2 is violated by 0.1",
        ),
    ],
)
def test_tsd(limits, fault, sign):
    # The paths are worth 11 (a hair above the threshold), 15 and 31.
    limits = {"max_surplus": 20, "max_expected_surplus": 1.2, "max_probability": 0.3} | limits
    problem = spending(
        fork(0.7, 0.3, 0), None, [mh.TSD("cost", stage=2, threshold=11 * sign, **limits)], sign
    )
    verdict = check(problem, operation=[1, 10 + 5e-7, 14, 30])
    assert faults(verdict) == ([fault] if fault else [])
    assert verdict.objective == pytest.approx(12.2 * sign)


@pytest.mark.parametrize("sign", [1, -1])
def test_ecsd_counts_the_stages_length_and_no_probability_of_the_node(sign):
    tree = replace(fork(0.9, 0.1), periods=[1, 4], discount=[1, 0.5, 0.4, 0.3, 0.2])
    profile = mh.ECSD("cost", stage=2, threshold=10 * sign, max_surplus=4, max_expected_surplus=1)
    problem = spending(tree, mh.Scenarios(None, [0.75, 0.25]), [profile], sign)
    assert check(problem, operation=[99, [5, 7], [0, 7]]).ok
    assert faults(check(problem, operation=[99, [5, 7], [0, 8]])) == [
        "node 'b': the limit of 1 on the expected surplus of ECSD on 'cost' in stage 2 is violated by 0.5",
        "node 'b', scenario '2': the limit of 4 on the largest surplus of ECSD on 'cost' in stage 2 "
        "is violated by 2",
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_cvar_as_a_limit_and_in_the_objective(sign):
    def verdict(profile):
        problem = spending(fork(0.9, 0.1), mh.Scenarios(None, [0.5, 0.5]), [profile], sign)
        return check(problem, operation=[0, [0, 20], [20, 40]])

    # The paths are worth 10 and 30: the mean is 12, and the worst fifth averages 20.
    assert verdict(mh.CVaR("cost", stage=2, level=0.8, limit=20 * sign)).ok
    assert verdict(mh.CVaR("cost", stage=2, level=0.8, limit=19 * sign)).violations[
        0
    ].amount == pytest.approx(1)
    for function in ("cost", "co2"):
        assert verdict(mh.CVaR(function, stage=2, level=0.8, weight=2)).objective == pytest.approx(sign * 52)
    by_node = mh.CVaR("cost", stage=2, over="scenarios", level=0.5, weight=1)
    assert verdict(by_node).objective == pytest.approx(sign * (12 + 0.9 * 20 + 0.1 * 40))


@pytest.mark.parametrize("level", [0, 0.3, 0.5, 0.95, 0.9999])
def test_cvar_is_the_minimum_of_its_definition(level):
    random = np.random.default_rng(1)
    for _ in range(50):
        losses, weights = random.integers(-5, 5, 8).astype(float), random.multinomial(10, [1 / 8] * 8) / 10
        least = min(edge + weights @ np.maximum(losses - edge, 0) / (1 - level) for edge in losses)
        assert conditional_value_at_risk(losses, weights, level) == pytest.approx(least)


def test_all_violations_are_counted_and_the_worst_listed():
    scenarios = mh.Scenarios({"need": np.arange(1.0, 51)})
    problem = mh.Problem(chain(*[1] * 10), [], scenarios, mh.Operation([mh.Activity("x", lower="need")]))
    verdict = check(problem)
    assert (verdict.count, len(verdict.violations), verdict.violations[0].amount) == (500, 100, 50)
    assert str(verdict).endswith("and 400 more")
