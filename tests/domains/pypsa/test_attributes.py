"""Nothing that would change the optimum is dropped."""

import re
from pathlib import Path

import numpy as np
import pytest

import matheur as mh
from matheur.domains.pypsa import attributes

MAINTAINED = {"bus": "town", "maintainable": True, "maintenance_duration": 15}
CURVE = {0.0: 0.0, 1.0: 0.5}


def inputs(component):
    return set(component.defaults.index[component.defaults["status"].str.contains("Input")]) - {"name"}


def test_every_attribute_of_the_installed_pypsa_has_been_judged(town):
    for component in town.components.values():
        if component.name in attributes.PASSED_OVER:
            continue
        honoured = set(attributes.HONOURED[component.name].split())
        harmless = set(attributes.WITHOUT_EFFECT.get(component.name, "").split())
        refused = {name for name in inputs(component) if name.rstrip("01") in attributes.REFUSED}
        assert honoured | harmless | refused == inputs(component), component.name
        assert not honoured & harmless


def test_the_manual_lists_every_attribute():
    page = (Path(__file__).parents[3] / "docs" / "pypsa.md").read_text("utf-8")
    listed = set(re.findall(r"`(\w+)`", page))
    for table in (attributes.HONOURED, attributes.WITHOUT_EFFECT, {"": " ".join(attributes.REFUSED)}):
        for name in " ".join(table.values()).split():
            assert {name, re.sub("^[se]_nom", "p_nom", name), name.rstrip("01")} & listed, name


def test_an_attribute_that_a_later_pypsa_adds_is_refused_once_it_is_set(town):
    generators = town.c.generators
    generators.defaults.loc["inertia"] = generators.defaults.loc["p_nom"]
    generators.static["inertia"] = 0.0
    generators.static["my own note"] = 1
    mh.from_pypsa(town)
    generators.static.loc["gas", "inertia"] = 5
    with pytest.raises(mh.InputError, match="Generator 'gas': inertia is not supported"):
        mh.from_pypsa(town)


def test_all_that_is_unsupported_is_named_at_once(town):
    town.generators_t.marginal_cost_quadratic["sun"] = [0, 0, 0.1, 0]
    town.add("Generator", "curve", bus="town", p_nom=9, marginal_cost={0.0: 0.0, 0.5: 10.0, 1.0: 30.0})
    curves = town.c.generators.piecewise
    curves["stand_by_cost"] = curves["marginal_cost"]  # as a later PyPSA might allow
    town.add("Generator", "off", bus="town", marginal_cost_quadratic=1, active=False)
    town.buses["nom_max_solar"] = 5.0
    with pytest.raises(mh.InputError) as error:
        mh.from_pypsa(town)
    assert sorted(message.partition(" is not supported; ")[0] for message in error.value.messages) == [
        "Bus 'town': nom_max_solar",
        "Generator 'curve': a piecewise stand_by_cost",
        "Generator 'sun': marginal_cost_quadratic",
    ]


@pytest.mark.parametrize(
    ("component", "given", "message"),
    [
        ("Generator", {"bus": "twon"}, "Generator 'x': bus: unknown bus 'twon'; did you mean 'town'"),
        (
            "Generator",
            {"bus": "town", "p_max_pu": [1, np.nan, 1, 1]},
            "p_max_pu is blank at snapshot 2030-01-01 06",
        ),
        ("Generator", {"bus": "town", "p_nom_set": 5}, "p_nom_set needs p_nom_extendable"),
        (
            "Generator",
            {"bus": "town", "p_nom_extendable": True, "capital_cost": -1},
            "needs a finite p_nom_max",
        ),
        (
            "Generator",
            {"bus": "town", "p_nom_extendable": True, "overnight_cost": 1},
            "needs a discount_rate",
        ),
        ("Generator", {"bus": "town", "committable": True, "p_nom": 5, "p_nom_mod": 2}, "no multiple"),
        ("Generator", {"bus": "town", "maintainable": True}, "maintenance_duration is not above 0"),
        ("Generator", MAINTAINED | {"maintenance_events": 0}, "maintenance_events is below 1"),
        ("Generator", MAINTAINED | {"maintenance_events": 3}, "takes more than the 40 hours"),
        ("Generator", MAINTAINED | {"p_nom_extendable": True}, "maintenance needs a finite p_nom_max"),
        ("Generator", {"bus": "town", "marginal_cost": CURVE}, "needs a finite p_nom above 0"),
        ("Generator", {"bus": "town", "p_nom": 1, "efficiency": CURVE | {0.5: 0}}, "efficiency is 0 at"),
        ("Generator", {"bus": "town", "p_nom": 1, "marginal_cost": {0: 0, 1: np.inf}}, "finite breakpoints"),
        (
            "Generator",
            {"bus": "town", "p_nom_extendable": True, "capital_cost": {-1: 0, 9: 5}},
            "begins at -1",
        ),
        ("Link", {"bus0": "town", "bus1": "town", "delay": -1}, "delay is -1"),
        ("GlobalConstraint", {"type": "co2_budget"}, "unknown type 'co2_budget'"),
        ("GlobalConstraint", {"carrier_attribute": "co2_emission"}, "did you mean 'co2_emissions'"),
        ("GlobalConstraint", {"investment_period": 2030}, "the network has none"),
        ("Line", {"bus0": "town", "bus1": "town", "type": "thick"}, "PyPSA rejects this network: .*thick"),
    ],
)
def test_a_faulty_asset_is_named(town, component, given, message):
    town.add(component, "x", **given)
    with pytest.raises(mh.InputError, match=message):
        mh.from_pypsa(town)


def test_a_series_of_no_asset_gives_a_warning(town):
    town.generators_t.p_max_pu["Sun"] = 0.5
    with pytest.warns(mh.MatheurWarning, match="there is no Generator 'Sun'"):
        mh.from_pypsa(town)
