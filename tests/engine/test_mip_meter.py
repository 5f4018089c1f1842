"""The work of a MIP follows the simplex iterations that HiGHS logs."""

import numpy as np
import pytest

from matheur.engine import effort
from matheur.engine.highs import Solver
from matheur.extend import Deadline, LinearModel, Rows
from matheur.runtime.work import metered


def test_a_watched_mip_is_charged_for_its_iterations_and_prints_nothing(capfd, monkeypatch):
    random = np.random.default_rng(0)
    weights = random.integers(10, 99, (4, 25)).astype(float)
    rows = Rows.at_least(weights, weights.sum(axis=1) / 2)
    model = LinearModel(weights.mean(axis=0) + 9, np.zeros(25), np.ones(25), np.ones(25, dtype=bool), rows)
    monkeypatch.setattr(effort, "mip_iteration_work", lambda _: 1.0)
    solver, charged = Solver(model, {"mip_max_nodes": 200}), []
    with metered(charged.append):
        solver.solve_mip(Deadline(), None, lambda _: None, np.inf)
    iterations = solver._highs.getInfo().simplex_iteration_count
    assert iterations > 100 and sum(charged) == pytest.approx(iterations, rel=0.2)
    assert capfd.readouterr() == ("", "")
