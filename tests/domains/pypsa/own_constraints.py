"""Functions as users pass them to `optimize()`, for the drawn networks. Between them they use every shape."""

import numpy as np
import pandas as pd
import xarray as xr


def named(variable, word):
    """Those of the variable's assets that the drawn islands call by this word."""
    return variable.sel(name=[name for name in variable.indexes["name"] if name.rpartition(" ")[0] == word])


def first(variable, word):
    return named(variable, word).isel(name=0, drop=True)


def along(variable, values):
    """A series, repeated over the variable's snapshots."""
    pattern = variable.labels.isel({d: 0 for d in variable.dims if d != "snapshot"}, drop=True)
    return xr.DataArray(np.resize(values, pattern.size), pattern.coords)


def load(n):
    return n.c.loads.da.p_set.sum("name")


def capacities(n, snapshots):
    """A ratio of two capacities, as of a charger to its discharger, and limits by carrier."""
    size = n.model["Generator-p_nom"]
    ratio = size.sum() - 2.5 * n.model["Link-p_nom"].sum()
    n.model.add_constraints(ratio == 0, name="ratio")
    carriers = n.generators.carrier.groupby(level="name").first()[size.indexes["name"]]
    n.model.add_constraints(size.groupby(carriers.to_xarray()).sum() >= 12, name="by carrier")
    n.model.add_constraints(
        size.sum() + n.model["Process-p_nom"].sum() >= 0.7 * load(n).max("snapshot"), name="peak"
    )


def back_pressure(n, snapshots):
    m = n.model
    heat, power = named(m["Process-p"], "boiler").sum("name"), named(m["Link-p"], "pump").sum("name")
    m.add_constraints(heat - 0.6 * power >= 1, name="back pressure")


def reserve(n, snapshots):
    """A new variable in each snapshot, which the load and the capacities call for."""
    m, power = n.model, n.model["Generator-p"]
    size = m["Generator-p_nom"]
    power = power.sel(name=size.indexes["name"])
    held = m.add_variables(0, 0.02 * load(n) + 0 * power.labels, name="reserve", mask=power.mask)
    m.add_constraints(power + held - size <= 0, name="headroom", mask=power.mask)
    short = m.add_variables(0, coords=load(n).coords, name="short")
    m.add_constraints(held.sum("name") + short - 0.01 * size.sum() >= 0.05 * load(n), name="margin")
    m.objective += (along(short, [90, 60, 70]) * short).sum()


def shares(n, snapshots):
    """Sums over the year, against the load and against a capacity."""
    m, hours = n.model, along(n.model["Generator-p"], [2, 1, 2.5, 1.5])
    made = (hours * named(m["Generator-p"], "shed a")).sum(["snapshot", "name"])
    m.add_constraints(made >= 0.04 * (hours * load(n)).sum("snapshot"), name="equity")
    size = m["Generator-p_nom"]
    own = (hours * m["Generator-p"].sel(name=size.indexes["name"])).sum(["snapshot", "name"])
    m.add_constraints(own - 4 * size.sum() <= 0, name="full-load hours")
    m.add_constraints(named(m["Generator-p"], "shed b").sum("snapshot") <= 90, name="GlobalConstraint-shed")


def windows(n, snapshots):
    """Rows that reach back: to the neighbour, round the year, over sliding windows and over days."""
    m, shed = n.model, first(n.model["Generator-p"], "shed c")
    m.add_constraints(shed - shed.shift(snapshot=1) >= -3, name="falls slowly")
    m.add_constraints(shed - shed.roll(snapshot=-1) <= 2, name="round the year")
    m.add_constraints(shed.rolling(snapshot=3).sum() >= 14, name="window")
    m.add_constraints(shed - shed.isel(snapshot=1, drop=True) <= 1, name="near the second")
    other = first(m["Generator-p"], "shed d")
    for day, start in enumerate(range(0, len(snapshots), 3)):
        hours = other.isel(snapshot=slice(start, start + 3))
        m.add_constraints(hours.sum("snapshot") == 11 + day, name=f"day {day}")
    m.add_constraints(first(m["Generator-p"], "shed h").isel(snapshot=-1) >= 6, name="at the end")


def contracts(n, snapshots):
    """Whole and continuous variables for the year, and a whole one in each snapshot."""
    m, shed = n.model, first(n.model["Generator-p"], "shed a")
    blocks = m.add_variables(
        0, 9, coords=[pd.Index(["small", "large"], name="kind")], integer=True, name="block"
    )
    peak = m.add_variables(lower=-5, name="peak charge")
    m.add_constraints(shed - peak <= 0, name="peak charge")
    m.add_constraints(shed - (blocks * [7, 30]).sum() <= 0, name="contracted")
    crews = m.add_variables(0, 100, coords=shed.labels.coords, integer=True, name="crews")
    m.add_constraints(shed - 11 * crews <= 0, name="crews")
    m.add_constraints(crews.sum("snapshot") >= 2, name="some crews")
    m.objective = 31 * peak + (blocks * [50, 170]).sum() + 13 * crews.sum() + m.objective.expression


def costs(n, snapshots):
    m = n.model
    m.objective += 7 * m["Generator-p_nom"].sum() - 0.5 * named(m["Generator-p"], "wind").sum()
    for name in ("Generator-start_up", "Generator-n_mod"):
        if name in m.variables:
            m.objective += -3 * m[name].sum()


def edits(n, snapshots):
    """Changes to PyPSA's own rows and bounds."""
    m = n.model
    m.remove_constraints("Kirchhoff-Voltage-Law")
    m.remove_constraints([name for name in m.constraints if name.startswith("GlobalConstraint-primary")])
    balance = m.constraints["Bus-nodal_balance"]
    spared = m.add_variables(0, 2, coords=balance.labels.coords, name="spared")
    balance.update(lhs=balance.lhs + spared)
    m.objective += 4 * spared.sum()
    for name, step in {"Generator-ext-p-upper": 1.5, "Store-energy_balance": -0.25}.items():
        m.constraints[name].update(rhs=m.constraints[name].rhs + step)
    floor = m.constraints["Generator-ext-p_nom-lower"]
    floor.update(rhs=floor.rhs + 2)
    m["Store-p"].update(upper=3)


def across_scenarios(n, snapshots):
    m, shed = n.model, first(n.model["Generator-p"], "shed b")
    chances = n.scenario_weightings["weight"].to_xarray()
    m.add_constraints((chances * shed).sum() >= 40, name="on average")
    m.add_constraints(
        shed.sel(scenario="calm", drop=True) - shed.sel(scenario="wild", drop=True) == 0, name="alike"
    )
    excess = m.add_variables(0, coords=[n.scenarios], name="excess")
    m.add_constraints(shed.sum("snapshot") - excess <= 20, name="excess")
    ahead = m.add_variables(0, coords=along(shed, 0).coords, name="bought ahead")
    m.add_constraints(first(m["Generator-p"], "shed a") - ahead <= 0, name="bought ahead")
    m.objective += (17 * chances * excess).sum() + 2 * ahead.sum()


ADDING = [capacities, back_pressure, reserve, shares, windows, contracts, costs]


def together(*functions):
    def extra_functionality(n, snapshots):
        for function in functions:
            function(n, snapshots)

    return extra_functionality
