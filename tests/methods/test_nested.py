import math
from itertools import product

import numpy as np
import pytest

import matheur as mh
from matheur.methods.nested.cuts import Separation, height
from matheur.methods.nested.passes import Passes
from matheur.methods.nested.submodels import default_first_stages, submodels
from matheur.methods.subtrees.whole import WholeTree
from matheur.program.compile import compile_problem
from matheur.runtime.run import Run
from tests.checkpoints import state_alone
from tests.methods.optima import FEASIBLE, OPTIMA, assert_within, conformance, use_cuts

pytestmark = pytest.mark.usefixtures("decomposed")


def solve(problem, **settings):
    problem = conformance(problem) if isinstance(problem, str) else problem
    return mh.solve(problem, mh.Nested(n_jobs=1, **settings))


def covering(tree, capacities, *, most=None, latency=1):
    """Plants cover part of the demand, and whole generators hired at 4 each cover the rest."""
    plants = [
        mh.Element(f"plant {number}", "binary", capacity, latency=latency, values={"cost": 1.5})
        for number, capacity in enumerate(capacities)
    ]
    terms = {"activities": {"hired": 1}, "capacity": {plant.name: 1 for plant in plants}}
    rows = [mh.OperationalConstraint(**terms, sense=">=", rhs="demand")]
    if most is not None:  # a limit that is not whole, so that the LP can meet it where integers cannot
        rows.append(mh.OperationalConstraint(activities={"hired": 1, "idle": 1}, sense="==", rhs=most))
    activities = [mh.Activity("hired", integer=True, values={"cost": 4}), mh.Activity("idle")]
    return mh.Problem(tree, plants, None, mh.Operation(activities, rows))


def two_stages(demand):
    return mh.Tree(
        [mh.Node("now", None, 1, {"demand": 0}), mh.Node("then", "now", 1, {"demand": demand})], [1, 1]
    )


def blocks_of(problem, first_stages):
    program = compile_problem(problem)
    tree = WholeTree(program, Run(0.0), program.model.width)
    return tree, submodels(tree, first_stages)


@pytest.mark.parametrize("name", OPTIMA)
def test_conformance(name):
    result = solve(name)
    if name in FEASIBLE:
        assert_within(result, FEASIBLE[name], 0.05 if result.problem.risk else 0.02)
    else:
        assert result.status == "infeasible"


@pytest.mark.parametrize("name", ["04-graph", "10-noshortage", "25-tsd-ecsd", "27-everything"])
def test_operation_through_cuts(name, monkeypatch):
    use_cuts(monkeypatch)
    assert_within(solve(name), FEASIBLE[name], 0.05)


@pytest.mark.parametrize("blocks", [[[1], [2], [3]], [[1], [2, 3]]])
@pytest.mark.parametrize("name", ["04-graph", "19-tsd-noshortage-randomcosts"])
def test_other_stage_blocks(name, blocks):
    assert_within(solve(name, stage_blocks=blocks, gap=0.02), FEASIBLE[name], 0.05)


def test_a_gap_from_continuous_states_is_reported_as_it_is():
    result = solve("18-tsd-integer", stage_blocks=[[1], [2, 3]], gap=0)
    assert_within(result, FEASIBLE["18-tsd-integer"], 0.1)
    assert result.status == "stopped"
    assert "duality gap" in result.reason


@pytest.mark.parametrize("name", ["04-graph", "18-tsd-integer"])
def test_one_block_gives_the_optimum(name):
    assert_within(solve(name, stage_blocks=[[1, 2, 3]], gap=1e-6), FEASIBLE[name], 1e-6)


@pytest.mark.parametrize(("latency", "paths"), [(0, 32), (1, 2), (2, 32)])
def test_binary_states_prove_the_optimum(latency, paths):
    tree = mh.tree_from_branching([2, 2, 2], parameters={"demand": 1.3}, growth={"demand": [0.7, 1.45]})
    problem = covering(tree, [0.25, 0.5, 0.9], latency=latency, most=3.7)
    optimum = mh.solve(problem, mh.Full(gap=0, n_jobs=1)).objective
    assert_within(solve(problem, stage_blocks=[[1], [2], [3], [4]], gap=0, paths=paths), optimum, 1e-9)


@pytest.mark.parametrize("kind", ["benders", "strengthened", "lagrangean", "integer"])
def test_each_kind_of_cut_is_valid_at_every_state(kind):
    capacities, demand, most = np.array([0.25, 0.5, 1.9]), 3.1, 2.7
    tree, (_, [submodel]) = blocks_of(covering(two_stages(demand), capacities, most=most), [1, 2])
    hired = {state: math.ceil(demand - capacities @ state) for state in product((0.0, 1.0), repeat=3)}
    # The second node's step variables cost 1.5 each, which the first node's are credited with.
    values = {
        state: (4 * count + 1.5 * sum(state)) / tree.program.scale if count <= most else np.inf
        for state, count in hired.items()
    }
    model, copies, tight = submodel.model(tree), submodel.positions(submodel.state), 0
    for state, value in values.items():
        separation = Separation(
            model, copies, np.array(state), tree.submodel_options(1e-9, 100), np.empty((0, 4))
        )
        cut = separation.benders()
        if kind == "strengthened":
            cut = separation.strengthened(cut)
        elif kind == "lagrangean":
            cut = separation.lagrangean(cut, value) if value < np.inf else separation.lagrangean(0 * cut, 1.0)
        elif kind == "integer":
            cut = separation.integer(cut, value)
        assert all(height(cut, np.array(other)) <= values[other] + 1e-6 for other in values)
        tight += height(cut, np.array(state)) >= value - 1e-2
    assert 0 < tight < len(values) if kind in ("benders", "strengthened") else tight == len(values)


@pytest.mark.parametrize(("dearer", "bound"), [([], 9.9), (["lagrangean"], 11), (["integer"], 11)])
def test_dearer_cuts_close_a_gap_that_benders_cuts_leave(dearer, bound):
    result = solve(covering(two_stages(2.6), [0.25, 0.5]), cuts=["benders", *dearer], gap=1e-4)
    assert result.bound == pytest.approx(bound, rel=1e-4)
    assert result.status == ("solved" if bound == 11 else "stopped")
    assert bound == 11 or "stalled" in result.reason


def test_dearer_cuts_wait_for_the_cheap_ones_to_stall():
    steps = solve("09-randommatrix", gap=0).history["step"].tolist()
    assert steps.index("benders") < steps.index("strengthened") < steps.index("lagrangean")


def test_integers_alone_can_make_it_infeasible():
    assert solve(covering(two_stages(3.1), [0.25, 0.5], most=2.7)).status == "infeasible"


def test_only_identical_futures_share_cuts():
    shape = {"branching": [2, 2, 2], "probabilities": [0.3, 0.7], "parameters": {"demand": 1}}
    for change, distinct in (("values", [1, 2, 2, 2]), ("growth", [1, 2, 3, 4])):
        tree = mh.tree_from_branching(**shape, **{change: {"demand": [1.25, 2.5]}})
        _, blocks = blocks_of(covering(tree, [0.5]), [1, 2, 3, 4])
        assert [len({submodel.cost_to_go for submodel in block}) for block in blocks] == distinct


def test_the_state_holds_what_is_under_construction():
    tree = mh.tree_from_branching([1, 1, 1], parameters={"demand": 1})
    for latency, owners in ((0, [2]), (2, [1, 2])):
        whole, blocks = blocks_of(covering(tree, [0.5], latency=latency), [1, 2, 3, 4])
        assert whole.column_node[blocks[3][0].state].tolist() == owners


def test_default_blocks_grow_while_they_are_small():
    tree = mh.tree_from_branching([3] * 4, parameters={"demand": 1})
    assert default_first_stages(compile_problem(covering(tree, [1]))) == [1, 4]
    assert default_first_stages(compile_problem(covering(tree, [1] * 20))) == [1, 3, 5]


def lowered(cuts):
    return cuts - np.eye(cuts.shape[1])[1] / 1000


def test_it_resumes_from_its_cuts(tmp_path, monkeypatch):
    path, problem = tmp_path / "search.npz", conformance("05-graph")
    mh.solve(problem, mh.Nested(gap=0.001, n_jobs=1), checkpoint=path)
    # Lower cuts are valid too, and no search would find just these again.
    saved = state_alone(path, lambda name, cuts: lowered(cuts) if "nested/" in name else cuts)
    held, passes = {}, Passes._relaxed_passes

    def watched(self, *arguments):
        for submodel in (submodel for block in self.blocks[1:] for submodel in block):
            held[f"nested/{submodel.cost_to_go.name}"] = set(map(tuple, submodel.cost_to_go.cuts))
        passes(self, *arguments)

    monkeypatch.setattr(Passes, "_relaxed_passes", watched)
    resumed = mh.solve(problem, mh.Nested(gap=1e-4, n_jobs=1), checkpoint=path, resume=True)
    assert held and all(len(saved[name]) and set(map(tuple, saved[name])) <= held[name] for name in held)
    assert_within(resumed, FEASIBLE["05-graph"], 1e-3)  # the cuts stall at 2e-5 on some paths, 2e-4 on others


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stage_blocks": [1, 2, 3]}, "a stage block is 1; it must list stages"),
        ({"stage_blocks": "1,2"}, "it must list the stages of each block"),
        ({"stage_blocks": [[1], [3]]}, "in order, each once"),
        ({"stage_blocks": [[1, 2], []]}, "it must list stages"),
        ({"stage_blocks": [[1], [2]]}, "must end with the last stage, 3"),
        ({"cuts": ["gomory"]}, "'benders', 'strengthened'"),
        ({"cuts": "benders"}, "it must list kinds"),
        ({"paths": 0}, "paths is 0"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(mh.InputError, match=message):
        solve("01-plain", **settings)
