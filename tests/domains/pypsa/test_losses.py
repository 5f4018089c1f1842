"""`transmission_losses`. The drawn networks hold its secants against PyPSA's."""

import numpy as np
import pytest

import matheur as mh
from tests.domains.pypsa.networks import optimum

EXACT = mh.Full(gap=1e-9, n_jobs=1)


@pytest.fixture
def remote(gas_town):
    """The plant stands at the other end of a line that loses 0.001 x flow^2."""
    gas_town.add("Bus", "coast", v_nom=100)
    gas_town.generators.loc["gas", "bus"] = "coast"
    size = {"s_nom_extendable": True, "s_nom_max": 150, "capital_cost": 40}
    gas_town.add("Line", "north", bus0="coast", bus1="town", x=30, r=10, **size)
    return gas_town


def test_tangents_give_the_optimum_and_the_flows_of_pypsa(remote):
    result = mh.solve(mh.from_pypsa(remote, transmission_losses=3), EXACT)
    solved = mh.to_pypsa(result, prices=False)
    assert result.objective == pytest.approx(optimum(remote, transmission_losses=3), rel=1e-7)
    for series in ("p0", "p1", "loss"):
        assert solved.lines_t[series].to_numpy() == pytest.approx(remote.lines_t[series].to_numpy())


@pytest.mark.parametrize(
    ("given", "least", "most"),
    [
        (True, 1, 1 + 1 / 1.6),  # 1 MW on the least loss
        ({"mode": "secants", "atol": 0.01, "rtol": 0.01}, 1, 1.01),
        ({"mode": "tangents", "segments": 30}, 0.99, 1),
        (False, 0, 0),
        (0, 0, 0),
    ],
)
def test_secants_overstate_the_loss_and_tangents_understate_it(remote, given, least, most):
    lines = mh.to_pypsa(
        mh.solve(mh.from_pypsa(remote, transmission_losses=given), EXACT), prices=False
    ).lines_t
    share = (lines.p0 + lines.p1) / (0.001 * ((lines.p0 - lines.p1) / 2) ** 2)
    assert np.all((share >= least - 1e-9) & (share <= most + 1e-9))


@pytest.mark.parametrize(
    ("given", "line", "message"),
    [
        ("yes", {}, "transmission_losses: it is 'yes'"),
        (-1, {}, "segments"),
        ({"mode": "chords"}, {}, "mode is 'chords'"),
        ({"mode": "tangents"}, {}, "segments is missing"),
        ({"segments": 3}, {}, "unknown option of secants 'segments'"),
        ({"atol": 0}, {}, "atol is 0"),
        (2, {"s_nom_max": np.inf}, "Line 'north': transmission_losses needs a finite s_nom_max"),
        (True, {"s_nom_max": 1e9}, "Line 'north': its losses need more than 20 secants"),
        (True, {"r": -1}, "Line 'north': r is negative"),
    ],
)
def test_losses_that_cannot_be_stated_are_named(remote, given, line, message):
    for attribute, value in line.items():
        remote.lines.loc["north", attribute] = value
    with pytest.raises(mh.InputError, match=message):
        mh.from_pypsa(remote, transmission_losses=given)


def test_tangents_that_miss_the_flows_are_pointed_out(remote):
    remote.lines.loc["north", "s_nom_max"] = 1e9
    with pytest.warns(mh.MatheurWarning, match="'Line north'.* no loss"):
        result = mh.solve(mh.from_pypsa(remote, transmission_losses=2), EXACT)
    assert result.objective == pytest.approx(mh.solve(mh.from_pypsa(remote), EXACT).objective)
