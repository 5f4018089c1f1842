"""The tactic for many capacities, against the full MIP."""

import pytest

import matheur as mh
from matheur.benders.pieces import central_path
from matheur.benders.pieces.box_step import BoxStep
from matheur.interior_point import dissection, newton
from matheur.methods.fix_and_lazy.tactics.many_capacities import ManyCapacities
from matheur.runtime.deadline import Stop
from tests.benders.grids import grid
from tests.benders.test_pieces import Halt, assert_brackets, exact, method


class AnyGrid(ManyCapacities):
    min_capacities, min_columns = 0, 0


@pytest.fixture(autouse=True)
def dissected(monkeypatch):
    """Dissect grids however small, and list the factorisations that this gave."""
    made = []
    monkeypatch.setattr(dissection, "MIN_BANDWIDTH", 1)
    monkeypatch.setattr(dissection, "MIN_SAVING", 0)
    monkeypatch.setattr(
        newton, "DissectedNormal", lambda *given: made.append(given) or dissection.DissectedNormal(*given)
    )
    return made


GRIDS = [{}, {"ugly": True}, {"cap": True}, {"lumps": True}, {"lumps": True, "ugly": True, "cap": True}]


@pytest.mark.parametrize("seed", range(len(GRIDS)))
def test_a_grid_is_proved(seed, dissected):
    problem = grid(seed, **GRIDS[seed])
    result = mh.solve(problem, method(AnyGrid, Halt, gap=2e-3))
    assert result.status == "solved"
    assert dissected
    assert_brackets(result, exact(problem))


def test_a_search_that_is_stopped_early_has_a_plan_without_solving_a_scenario(monkeypatch):
    def stop(*_):
        raise Stop

    monkeypatch.setattr(central_path.CentralPath, "_operate", stop)
    problem = grid(5)
    result = mh.solve(problem, method(AnyGrid, Halt))
    assert (result.status, result.objective is None) == ("stopped", False)
    assert_brackets(result, exact(problem))


def test_iterates_are_used_where_rounding_errors_keep_them_infeasible(monkeypatch):
    monkeypatch.setattr(central_path, "NEARLY_FEASIBLE", 0)
    monkeypatch.setattr(BoxStep, "converge", lambda *_: iter(()))  # which would make up for the iterates
    problem = grid(6)
    result = mh.solve(problem, method(AnyGrid, Halt))
    assert result.status == "solved"
    assert_brackets(result, exact(problem))
