import math
from functools import reduce

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import matheur as mh
from matheur.model.coefficients import evaluate

TREE = mh.tree_from_branching([2, 1], growth={"growth": [[1, 2], [1]]})
PLANT = mh.Element("plant", "continuous", 100, values={"cost": 10})
VALUES = {"a": 3.0, "b": 0.25, "load[north,1]": 7.0}
SCENARIOS = pd.DataFrame({name: [value, 2 * value] for name, value in VALUES.items()})


def state(operation=None, strategy=None, **options):
    return mh.Problem(TREE, [PLANT], SCENARIOS, operation, strategy=strategy, **options)


def optimum(problem):
    return mh.solve(problem, mh.Full(gap=1e-7, n_jobs=1)).objective


def row_of(relation):
    """The one row that `relation(m, data, capacity)` is traced to."""

    def operate(m, data, capacity):
        m.x = pyo.Var([1, 2])
        m.limit = pyo.Constraint(rule=lambda m: relation(m, data, capacity))
        return {}

    (row,) = state(operate).operation.constraints
    return row


@pytest.mark.parametrize(
    "formula",
    [
        lambda d, f: 2 * d["a"] * d["load", "north", 1] - d["b"] + 1,
        lambda d, f: (1 - d["b"]) / (d["a"] + d["b"]) / 4,
        lambda d, f: d["a"] ** 2 + 2 ** d["b"] - d["a"] ** -d["b"],
        lambda d, f: f.exp(-d["b"]) * f.log(d["a"]) + f.sqrt(d["a"]) + f.log10(d["a"]),
        lambda d, f: abs(d["b"] - d["a"]) * np.float32(2) + np.int64(3) * d["a"],
        lambda d, f: (d["a"] + 1) * (d["a"] - d["b"]) * sum(d["b"] ** k for k in range(40)),
        lambda d, f: np.dot([2.0, 5.0], [d["a"], d["b"]]),
    ],
)
def test_arithmetic_on_data_keeps_its_value(formula):
    row = row_of(lambda m, data, _: m.x[1] * formula(data, pyo) >= formula(data, pyo))
    expected = formula({**VALUES, ("load", "north", 1): 7.0}, math)
    assert evaluate(row.activities["x[1]"], VALUES) == pytest.approx(expected)
    assert evaluate(row.rhs, VALUES) == pytest.approx(expected)


def test_min_max_and_defaults_of_data():
    row = row_of(
        lambda m, d, _: d.min(d["a"], 1) * m.x[1] <= d.max([d["b"], d.get("absent", 2), d.max(0, 1)])
    )
    assert (evaluate(row.activities["x[1]"], VALUES), evaluate(row.rhs, VALUES)) == (1, 2)


def test_products_are_flat_and_sides_are_sums_of_products():
    row = row_of(lambda m, d, c: 2 * (d["b"] * (m.x[1] * d["a"]) - c["plant"]) <= d["growth"] * (d["a"] + 4))
    assert (row.activities, row.capacity) == ({"x[1]": (2, "a", "b")}, {"plant": -2})
    assert row.rhs == mh.Formula("sum", (("a", "growth"), (4, "growth")))


def test_a_long_recurrence_is_traced_accurately():
    def stored(m, data, capacity):
        stock = capacity["plant"]
        for hour in range(48):
            stock = stock * (1 - data["b"]) + (m.x[1] if hour == 40 else 1)
        return m.x[2] <= stock

    row = row_of(stored)
    assert evaluate(row.capacity["plant"], {"b": 0.9}) == pytest.approx(-(0.1**48), rel=1e-9, abs=0)
    assert evaluate(row.activities["x[1]"], {"b": 0.9}) == pytest.approx(-(0.1**7))


def test_pyomo_components():
    def operate(m, data):
        m.zones = pyo.Set(initialize=["north", "south"])
        m.price = pyo.Param(m.zones, initialize={"north": 2, "south": 3})
        m.share = pyo.Param(initialize=0, mutable=True)
        m.on = pyo.Var(within=pyo.Binary)
        m.on.fix(1)
        m.site = pyo.Block(m.zones)
        for zone in m.zones:
            m.site[zone].make = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(-5, data["a"]))
        m.total = pyo.Expression(expr=pyo.quicksum(site.make for site in m.site.values()))
        m.band = pyo.Constraint(expr=(data["b"], m.share * m.on * m.total, 9))
        m.more = pyo.ConstraintList()
        m.more.add(m.total <= 1).deactivate()
        m.more.add(m.total <= math.inf)
        m.more.add(m.on <= 1)
        m.share = 0.5
        return sum(m.price[zone] * m.site[zone].make for zone in m.zones)
        return {}

    operation = state(operate).operation
    assert operation.activities == (
        mh.Activity("on", lower=1, upper=1),
        mh.Activity("site[north].make", integer=True, upper="a", values={"cost": 2}),
        mh.Activity("site[south].make", integer=True, upper="a", values={"cost": 3}),
    )
    halves = {"site[north].make": 0.5, "site[south].make": 0.5}
    assert operation.constraints == (
        mh.OperationalConstraint(name="band.lower", activities=halves, sense=">=", rhs="b"),
        mh.OperationalConstraint(name="band.upper", activities=halves, sense="<=", rhs=9),
    )


def test_a_bound_may_hold_a_capacity_and_never_loosens_the_domain():
    def operate(m, data, capacity):
        m.x = pyo.Var(within=pyo.NonNegativeReals, bounds=(1 - data["a"], data["b"] * capacity["plant"]))
        return {}

    operation = state(operate).operation
    (x,), (row,) = operation.activities, operation.constraints
    assert [evaluate(x.lower, {"a": a}) for a in (0.5, 3)] == [0.5, 0]
    assert (x.upper, row.sense, row.activities, row.capacity) == (None, "<=", {"x": 1}, {"plant": (-1, "b")})


def test_functions_may_hold_constants_capacities_and_previous_terms():
    def operate(m, data, capacity, previous):
        m.stock = pyo.Var(bounds=(2, 2))
        m.need = pyo.Constraint(expr=capacity["plant"] >= 5)
        return {"cost": data["a"] + 3 * capacity["plant"] + 100 * previous(m.stock, initial=7), "co2": 1}

    problem = mh.Problem(mh.tree_from_branching([1], graph_stages=1), [PLANT], SCENARIOS, operate)
    assert problem.functions == ("cost", "co2")
    assert optimum(problem) == pytest.approx(10 * 5 + 2 * (4.5 + 3 * 5) + 100 * (7 + 2))


def test_rules_and_their_problem_file_give_the_optimum_found_by_hand(tmp_path):
    def operate(m, data, capacity, variables):
        m.make = pyo.Var(bounds=(0, capacity["plant"]))
        m.balance = pyo.Constraint(expr=m.make * data["b"] + variables["deal", "007"] >= data["growth"])
        return -m.make

    def strategy(m, data, node):
        m.deal = pyo.Var(["007"], bounds=(0, 0.5))
        return -m.deal["007"] - 12 * node.increase["plant"] - 1

    plant = mh.Element("plant", "continuous", 100)
    options = {"strategy": strategy, "objective": "profit", "sense": "maximize"}
    problem = mh.Problem(TREE, [plant], SCENARIOS, operate, **options)
    mh.write_problem(problem, tmp_path / "problem.json")
    # Capacity 2 at the root and 6 after growth; the mean output is 3/4 of it.
    expected = -(12 * (2 + 4 / 2) + 0.75 * (2 + 2 * 4) + 3 * 1.5)
    assert optimum(problem) == pytest.approx(expected)
    assert optimum(mh.read_problem(tmp_path / "problem.json")) == pytest.approx(expected)


def test_a_strategy_reaches_ancestors_and_states_repeated_rows_once():
    def strategy(m, data, node):
        m.cash = pyo.Var(bounds=(0, None))
        m.pace = pyo.Constraint(expr=node.increase["plant"] <= 5 * data["growth"])
        if node.parent is not None:
            m.late = pyo.Constraint([1], rule=lambda m, _: m.cash >= 1)
            node.lazy(m.late)
        if node.stage == 3:
            m.link = pyo.Constraint(expr=m.cash == node.parent.m.cash + node.ancestor(1).level["plant"])

    traced = state(strategy=strategy).strategy
    assert traced.variables == (mh.Variable("cash"),)
    assert [(row.name, row.stages, row.lazy) for row in traced.constraints] == [
        ("pace", None, False),
        ("late[1]", (2, 3), True),
        ("link", (3,), False),
    ]
    assert traced.constraints[2].ancestors == {
        1: mh.Terms(level={"plant": -1}),
        2: mh.Terms(variables={"cash": -1}),
    }


def test_an_ancestors_parameters_are_not_mistaken_for_the_nodes():
    def strategy(m, data, node):
        m.spent = pyo.Expression(expr=data["growth"] * node.increase["plant"])
        if node.parent:
            m.budget = pyo.Constraint(expr=m.spent + node.parent.m.spent <= 9)

    with pytest.raises(mh.InputError, match=r"stage 2: constraint 'budget'.*'growth'. of stage 1"):
        state(strategy=strategy)


@pytest.mark.parametrize(
    ("relation", "remedy"),
    [
        (lambda m, d, c: m.x[1] * m.x[2] <= 1, r"x\[1\]\*x\[2\] is not linear"),
        (lambda m, d, c: m.x[1] * c["plant"] <= 1, "is not linear"),
        (lambda m, d, c: 1 / m.x[1] <= 1, "is not linear"),
        (lambda m, d, c: abs(m.x[1]) <= 1, "is not linear"),
        (lambda m, d, c: m.x[1] <= c["plant"] ** 2, "is not linear"),
        (lambda m, d, c: m.x[1] <= (1 if d["a"] > 0 else 2), "multiply by a parameter that is 0 or 1"),
        (lambda m, d, c: m.x[1] <= (1 if d["a"] else 2), "Python `if`"),
        (lambda m, d, c: m.x[1] <= (1 if d["a"] != 3 else 2), "Python `if`"),
        (lambda m, d, c: m.x[1] <= max(d["a"], 0), r"data\.max"),
        (lambda m, d, c: 0 <= m.x[1] <= 1, r"\(lower, expression, upper\)"),
        (lambda m, d, c: m.x[1] <= float(d["a"]), r"Drop float\(\)"),
        (lambda m, d, c: m.x[1] <= math.exp(d["a"]), r"pyo\.exp"),
        (lambda m, d, c: m.x[1] <= np.sqrt(2 * d["a"]), r"pyo\.sqrt"),
        (lambda m, d, c: m.x[1] <= pyo.value(d["a"]), "no single value"),
        (lambda m, d, c: m.x[1] <= pyo.sin(d["a"]), "compute it in the data"),
        (lambda m, d, c: m.x[1] <= pyo.Expr_if(d["a"] >= 1, 1, 2), "Expr_if is not supported"),
        (lambda m, d, c: m.x[1] <= d["load", "north", 2], r"did you mean 'load\[north,1\]'"),
        (lambda m, d, c: m.x[1] <= c["plants"], "unknown element 'plants'"),
        (lambda m, d, c: m.x[1] * math.nan <= 1, "finite number"),
        (
            lambda m, d, c: m.x[1] <= reduce(lambda e, _: pyo.exp(-e), range(2000), d["a"]),
            "nested too deeply",
        ),
        (lambda m, d, c: sum([]) <= 1, r"Constraint\.Skip"),
        (lambda m, d, c: pyo.Constraint.Infeasible, "never holds"),
    ],
)
def test_a_fault_names_the_constraint_and_the_remedy(relation, remedy, caplog):
    with pytest.raises(mh.InputError, match=rf"constraint 'limit'.*{remedy}"):
        row_of(relation)
    assert not caplog.records


def test_a_fault_outside_a_constraints_rule_names_its_statement():
    def in_expression(m, data):
        m.x = pyo.Var()
        m.limit = pyo.Constraint(
            expr=m.x <= min(data["a"], 1),
        )

    def in_branch(m, data):
        if data["a"] > 1:
            m.x = pyo.Var()

    with pytest.raises(mh.InputError, match=r"constraint 'limit' \(test_rules\.py, line \d+\)"):
        state(in_expression)
    with pytest.raises(mh.InputError, match=r"line \d+ \(`if data\[\"a\"\] > 1:`\)"):
        state(in_branch)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda m, _: pyo.Objective(expr=m.x[1]), "Objective 'extra' is not supported; return"),
        (lambda m, _: pyo.SOSConstraint(var=m.x, sos=1), "SOSConstraint 'extra' is not supported"),
        (lambda m, _: pyo.Var(within=pyo.Set(initialize=[0, 2, 7])), "variable 'extra'.*has gaps"),
        (lambda m, previous: previous(m.x), "takes one variable of m"),
        (lambda m, previous: previous(m.x[1], 1) + previous(m.x[1], 2), "starts at both 1 and 2"),
    ],
)
def test_what_cannot_be_traced_is_refused(extra, message):
    def operate(m, previous):
        m.x = pyo.Var([1, 2], within=pyo.NonNegativeReals)
        m.extra = extra(m, previous)

    with pytest.raises(mh.InputError, match=message):
        state(operate)


def test_a_wrong_signature_or_result_is_explained():
    with pytest.raises(mh.InputError, match=r"must take \(m, data, capacity\).*'previous'"):
        state(lambda m, data, capacity, before: None)
    with pytest.raises(mh.InputError, match="function 'cost': found list"):
        state(lambda m: [1, 2])


def test_the_users_own_errors_pass_through():
    with pytest.raises(KeyError, match="west"):
        state(lambda m: {}["west"])


def test_a_fixed_variable_keeps_its_bounds():
    def fixed_at_8(upper):
        def operate(m, data, capacity):
            m.x = pyo.Var()
            m.x.fix(8)
            m.x.setub(upper(capacity))
            return m.x

        plant = mh.Element("plant", "continuous", 100, values={"cost": 1})
        return mh.Problem(mh.tree_from_branching([], 1), [plant], SCENARIOS, operate)

    assert optimum(fixed_at_8(lambda capacity: capacity["plant"])) == pytest.approx(16)
    with pytest.raises(mh.InputError, match="its upper bound, since it is fixed at 8"):
        fixed_at_8(lambda capacity: 5)


def test_a_change_to_an_ancestors_block_is_refused():
    def strategy(m, data, node):
        m.z = pyo.Var(bounds=(0, 9))
        if node.parent is not None:
            node.parent.m.z.setlb(3)
        return m.z

    with pytest.raises(mh.InputError, match="changes 'z' on the block of stage 1"):
        state(strategy=strategy)


@pytest.mark.parametrize("parameters", [{("volume", 0): 3}, {"volume": [3, 4]}])
def test_a_node_s_indexed_parameter_is_found(parameters):
    def operate(m, data):
        m.x = pyo.Var(bounds=(data["volume", 0], None))
        return m.x

    tree = mh.Tree([mh.Node("root", None, 1.0, parameters)], [1])
    assert optimum(mh.Problem(tree, [PLANT], SCENARIOS, operate)) == pytest.approx(3)
