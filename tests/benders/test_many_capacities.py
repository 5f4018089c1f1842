"""The search by pieces on grids with many capacities, against the full MIP."""

from dataclasses import replace

import pytest

import matheur as mh
from matheur.benders.pieces import iterate_plans
from matheur.benders.pieces.settings import PieceSettings
from matheur.benders.pieces.trust_region import TrustRegion
from matheur.interior_point.dissection import DissectedNormal
from matheur.interior_point.kkt import ChainKKT
from matheur.interior_point.settings import Settings
from matheur.runtime.deadline import Stop
from tests.benders.by_pieces import ByPieces
from tests.benders.grids import grid
from tests.benders.test_pieces import assert_brackets, exact


@pytest.fixture
def factored():
    """The normal equations of each section that a search has made."""
    return []


@pytest.fixture
def settings(factored):
    """Whole scenarios, which are dissected however small."""

    def kkt_solver(section):
        factored.append((solver := ChainKKT(section, always_dissect=True)).normal)
        return solver

    return PieceSettings(max_pieces=1, interior_point=Settings(kkt_solver=kkt_solver))


GRIDS = [{}, {"ugly": True}, {"cap": True}, {"lumps": True}, {"lumps": True, "ugly": True, "cap": True}]


@pytest.mark.parametrize("seed", range(len(GRIDS)))
def test_a_grid_is_proved(seed, settings, factored):
    problem = grid(seed, **GRIDS[seed])
    result = mh.solve(problem, ByPieces(pieces=settings, gap=2e-3))
    assert result.status == "solved"
    assert any(isinstance(normal, DissectedNormal) for normal in factored)
    assert_brackets(result, exact(problem))


def test_a_search_that_is_stopped_early_has_a_plan_without_solving_a_scenario(monkeypatch, settings):
    def stop(*_):
        raise Stop

    monkeypatch.setattr(iterate_plans.IteratePlans, "operate", stop)
    problem = grid(5)
    result = mh.solve(problem, ByPieces(pieces=settings))
    assert (result.status, result.objective is None) == ("stopped", False)
    assert_brackets(result, exact(problem))


def test_iterates_are_used_where_rounding_errors_keep_them_infeasible(monkeypatch, settings):
    monkeypatch.setattr(TrustRegion, "converge", lambda *_: iter(()))  # which would make up for the iterates
    problem = grid(6)
    result = mh.solve(problem, ByPieces(pieces=replace(settings, feasibility=0)))
    assert result.status == "solved"
    assert_brackets(result, exact(problem))
