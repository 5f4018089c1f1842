"""What becomes of each attribute of PyPSA. One that is set and is not listed as harmless is refused."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from matheur.domains.pypsa.library import Network, inputs_of
from matheur.model.fields import some

NOMINAL = {
    "Generator": "p_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}


def _sized(nominal: str) -> str:
    sizes = " ".join(nominal + end for end in ("", "_mod", "_extendable", "_min", "_max", "_set"))
    return f"{sizes} capital_cost overnight_cost discount_rate fom_cost active build_year lifetime"


_DISPATCHED = (
    f"{_sized('p_nom')} carrier p_min_pu p_max_pu p_set p_init marginal_cost committable start_up_cost "
    "shut_down_cost stand_by_cost min_up_time min_down_time up_time_before down_time_before "
    "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down "
    "maintainable maintenance_duration maintenance_pu maintenance_events"
)
_STORED = "bus carrier sign p_set marginal_cost marginal_cost_storage standing_loss"
_PASSIVE = f"{_sized('s_nom')} bus0 bus1 type x r s_max_pu num_parallel v_ang_max"

HONOURED = {
    "Bus": "v_nom carrier",
    "Carrier": "co2_emissions max_growth max_relative_growth",
    "Load": "bus p_set sign active",
    "Generator": f"{_DISPATCHED} bus sign efficiency e_sum_min e_sum_max",
    "Link": f"{_DISPATCHED} bus0 bus1 efficiency length delay cyclic_delay",
    "Process": f"{_DISPATCHED} bus0 bus1 rate0 rate1 delay0 delay1 cyclic_delay0 cyclic_delay1",
    "StorageUnit": (
        f"{_sized('p_nom')} {_STORED} p_min_pu p_max_pu p_dispatch_set p_store_set spill_cost max_hours "
        "efficiency_store efficiency_dispatch inflow state_of_charge_set state_of_charge_initial "
        "state_of_charge_initial_per_period cyclic_state_of_charge cyclic_state_of_charge_per_period"
    ),
    "Store": (
        f"{_sized('e_nom')} {_STORED} e_min_pu e_max_pu e_set e_initial e_initial_per_period e_cyclic "
        "e_cyclic_per_period"
    ),
    "Line": f"{_PASSIVE} carrier length",
    "Transformer": (
        f"{_PASSIVE} model g b tap_ratio tap_position phase_shift phase_shift_min phase_shift_max"
    ),
    "GlobalConstraint": "type investment_period bus carrier_attribute sense constant",
}
# These do not enter PyPSA's optimisation either.
WITHOUT_EFFECT = {
    "Bus": "type x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    "Carrier": "color nice_name",
    "Load": "carrier type q_set",
    "Generator": "control type q_set weight",
    "Link": "type terrain_factor",
    "Process": "type length terrain_factor",
    "StorageUnit": "control type q_set",
    "Store": "type q_set",
    "Line": "g b terrain_factor v_ang_min",
    "Transformer": "tap_side v_ang_min",
}
# PyPSA copies standard types into the branches, and optimises without the others.
PASSED_OVER = ("LineType", "TransformerType", "ShuntImpedance", "Shape", "SubNetwork")
REFUSED = {"marginal_cost_quadratic": "the model is linear, so give a piecewise marginal_cost"}
PIECEWISE = ("marginal_cost", "capital_cost", "efficiency", "rate")
_BUS_LIMIT = "use a global constraint of the type tech_capacity_expansion_limit"
_UNKNOWN = "this version of matheur does not know it, so leave it at its default"


def accepted(component: str, attribute: str) -> bool:
    """Whether an attribute is honoured or has no effect. Further ports count as the first."""
    listed = ["name", *HONOURED.get(component, "").split(), *WITHOUT_EFFECT.get(component, "").split()]
    stem = re.sub(r"\d+$", "", attribute) if component in ("Link", "Process") else attribute
    return not {attribute, stem, f"{stem}1"}.isdisjoint(listed)


def refusals(network: Network) -> Iterator[str]:
    """A message for each attribute that is set, would change the optimum and is not honoured."""
    for component in network.components:
        if component.name in PASSED_OVER or component.static.empty:
            continue
        static = component.static
        if component.name not in HONOURED:
            yield f"{_named(component, static.index)}: this kind of component is not supported; remove it"
            continue
        active = static.index[static["active"]] if "active" in static else static.index
        for attribute, default in inputs_of(component)["default"].items():
            if not accepted(component.name, attribute) and len(
                users := _users(component, attribute, default).intersection(active)
            ):
                remedy = REFUSED.get(attribute.rstrip("0123456789"), _UNKNOWN)
                yield f"{_named(component, users)}: {attribute} is not supported; {remedy}"
        for attribute, curves in component.piecewise.items():
            if not curves.empty and attribute.rstrip("0123456789") not in PIECEWISE:
                named = _named(component, curves.columns)
                yield f"{named}: a piecewise {attribute} is not supported; {_UNKNOWN}"
    buses = network.c.buses
    for column in buses.static.columns:
        if str(column).startswith(("nom_min_", "nom_max_")) and len(users := _users(buses, column, None)):
            yield f"{_named(buses, users)}: {column} is not supported; {_BUS_LIMIT}"


def _users(component: Any, attribute: str, default: Any) -> pd.Index:
    """The assets on which an attribute is not at its default."""
    static = component.static
    changed = pd.Series(False, static.index)
    if attribute in static:
        changed |= static[attribute].notna() & (static[attribute] != default)
    if (series := component.dynamic.get(attribute)) is not None and not series.empty:
        varying = (series.notna() & (series != default)).any()
        changed = varying.reindex(static.index).where(static.index.isin(series.columns), changed)
    return static.index[changed.to_numpy(bool)]


def _named(component: Any, index: pd.Index) -> str:
    return f"{component.name} {some(index.unique('name'))}"
