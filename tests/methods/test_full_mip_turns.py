"""When fix-and-lazy lets the full MIP run, and what the history says of it."""

import pytest

import matheur as mh
from matheur import limits
from matheur.methods.fix_and_lazy.tactics import full_mip, kernel_search
from tests.small import assert_brackets, chain, conformance, facility_location, supply_or_buy


def steps(result):
    return list(dict.fromkeys(result.history["step"]))


@pytest.mark.parametrize("number", [1, 13, 22, 27])
def test_a_tiny_problem_goes_to_the_full_mip(number):
    problem, optimum = conformance(number)
    result = mh.solve(problem, mh.FixAndLazy(gap=1e-3, n_jobs=1))
    assert (result.status, result.method, steps(result)) == ("solved", "fix-and-lazy", ["full"])
    assert_brackets(result, optimum)
    assert all(len(set(labels)) == len(labels) for labels in result.cluster_labels.values())


def test_so_does_a_linear_program():
    problem = supply_or_buy(
        chain([1, 1]).with_parameters({"growth": 1}),
        mh.Scenarios({"demand": [3, 9]}),
        [mh.Element("plant", "continuous", 100, values={"cost": 5})],
    )
    assert steps(mh.solve(problem, mh.FixAndLazy(n_jobs=1))) == ["full"]


@pytest.mark.parametrize(
    ("settings", "runs"),
    [({"full_mip": False}, False), ({"clusters": 2}, False), ({"clusters": 2, "full_mip": True}, True)],
    ids=str,
)
def test_changed_steps_run_unless_the_full_mip_is_asked_for(settings, runs):
    result = mh.solve(conformance(1)[0], mh.FixAndLazy(n_jobs=1, **settings))
    assert (result.status, "full" in steps(result)) == ("solved", runs)


def test_the_setting_is_a_switch():
    with pytest.raises(mh.InputError, match="full_mip is 'no'"):
        mh.FixAndLazy(full_mip="no")


def test_a_large_problem_does_not_pay(monkeypatch):
    monkeypatch.setattr(full_mip, "MAX_NONZEROS", 100)
    assert "full" not in steps(mh.solve(conformance(1)[0], mh.FixAndLazy(n_jobs=1)))


def test_the_limit_on_memory_holds(monkeypatch):
    monkeypatch.setenv(limits.FULL_MIP_MEMORY.variable, "1000")
    assert "full" not in steps(mh.solve(conformance(1)[0], mh.FixAndLazy(n_jobs=1)))


def test_short_turns_hand_over_and_one_seed_gives_one_result(monkeypatch):
    monkeypatch.setattr(full_mip, "FIRST_POLLS", 2)
    monkeypatch.setattr(full_mip, "MIN_POLLS", 0)
    problem, optimum = conformance(14)
    first, second = (mh.solve(problem, mh.FixAndLazy(gap=1e-4, n_jobs=1)) for _ in range(2))
    assert first.status == "solved" and steps(first)[:2] == ["full", "relax"]
    assert_brackets(first, optimum)
    assert (first.objective, first.bound) == (second.objective, second.bound)


def test_a_design_with_too_many_states_goes_to_the_full_mip(monkeypatch):
    monkeypatch.setattr(full_mip, "MANY_SWITCHES", 4)
    method = mh.FixAndLazy(gap=1e-6, n_jobs=1)
    listed = mh.solve(facility_location([2]), method)
    monkeypatch.setattr("matheur.methods.fix_and_lazy.tactics.enumeration.state_space.MAX_STATES", 3)
    whole = mh.solve(facility_location([2]), method)
    assert (steps(listed), steps(whole)) == (["list", "evaluate"], ["full"])
    assert whole.objective == pytest.approx(listed.objective)


@pytest.mark.parametrize("seed", [1, 2])
def test_kernel_search_gives_plans_and_no_bound(fixed_charge_design, seed):
    problem = fixed_charge_design(seed)
    result = mh.solve(problem, mh.FixAndLazy(gap=1e-6, n_jobs=1))
    assert (result.status, steps(result)) == ("solved", ["fix", "full"])
    assert_brackets(result, mh.solve(problem, mh.Full(gap=1e-9)).objective)
    rounded, searched = result.history.query("step == 'fix'").itertuples()
    assert rounded.objective > searched.objective and rounded.fixings > searched.fixings > 0
    assert result.history.query("step == 'fix'")["bound"].isna().all()


def test_a_strong_lp_needs_no_kernel(fixed_charge_design, monkeypatch):
    monkeypatch.setattr(kernel_search, "WEAK", 100)
    assert steps(mh.solve(fixed_charge_design(0), mh.FixAndLazy(n_jobs=1))) == ["full"]
