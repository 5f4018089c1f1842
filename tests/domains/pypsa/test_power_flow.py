"""The rows of the voltage law."""

import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest

import matheur as mh
from matheur.domains.pypsa.library import using_pypsa
from matheur.formats.problem_file import fingerprint
from tests.domains.pypsa.networks import optimum

pytest.importorskip("pypsa")
SIDE = 5


def mesh():
    """A square grid, in which PyPSA shortens the cycles that it first finds. Two corridors are doubled."""
    ends = [(f"{i},{j}", f"{i + 1},{j}") for i, j in product(range(SIDE - 1), range(SIDE))]
    ends += [(f"{i},{j + 1}", f"{i},{j}") for i, j in product(range(SIDE), range(SIDE - 1))]
    bus0, bus1 = zip(*ends, ends[0], ends[1][::-1], strict=True)
    buses, lines = sorted({*bus0, *bus1}), range(len(bus0))
    with using_pypsa() as pypsa:
        network = pypsa.Network()
        network.add("Bus", buses)
        network.add("Line", list(lines), bus0=bus0, bus1=bus1, x=[1 + k % 7 for k in lines], s_nom=20)
        network.add("Load", buses, bus=buses, p_set=10)
        network.add("Generator", buses, bus=buses, p_nom=200, marginal_cost=list(range(len(buses))))
        return network


def test_a_meshed_network_has_one_fingerprint_in_every_process():
    script = f"from {mesh.__module__} import *; print(fingerprint(mh.from_pypsa(mesh())))"
    found = {fingerprint(mh.from_pypsa(mesh()))}
    for seed in "12":
        environment = {**os.environ, "PYTHONHASHSEED": seed}
        command = [sys.executable, "-c", script]
        found.add(
            subprocess.check_output(
                command, env=environment, cwd=Path(__file__).parents[3], text=True
            ).strip()
        )
    assert len(found) == 1


def test_a_meshed_network_has_the_optimum_of_pypsa():
    network = mesh()
    result = mh.solve(mh.from_pypsa(network), mh.Full(gap=1e-9, n_jobs=1))
    assert result.objective == pytest.approx(optimum(network), rel=1e-7)
