"""What a function has changed in PyPSA's model. A change that cannot be stated is refused by name."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from matheur.domains.pypsa.extra.entries import BOUNDS, COSTS, ENTRY, SIDE, Entries, RowName
from matheur.domains.pypsa.extra.reading import Reader, flat
from matheur.errors import InputError

VOLTAGE_LAW = "voltage law"
# PyPSA's constraints whose rows may give way to edited ones, and our names for an asset's rows.
_REPLACEABLE = {
    r"Bus(?:-meshed-\d+)?-nodal_balance": ["Bus {asset}: balance"],
    r"GlobalConstraint-(.*)": ["GlobalConstraint {0}"],
    r"(StorageUnit|Store)-energy_balance": ["{0} {asset}: energy balance", "{0} {asset}: cyclic"],
    r"(\w+)-(?:fix|ext)-(p|p_dispatch|p_store|s)-(lower|upper)": ["{0} {asset}: {1}, {2} limit"],
    r"(\w+)-p-(ramp_limit_up|ramp_limit_down)": ["{0} {asset}: {1}"],
    r"(\w+)-(e_sum_min|e_sum_max|(?:p|e|p_dispatch|p_store|state_of_charge)_set)": ["{0} {asset}: {1}"],
}
_IN_THE_NETWORK = "make that change in the network, or add a constraint of your own"


@dataclass
class Changes:
    entries: dict[RowName, Entries] = field(default_factory=dict)
    waived: set[str] = field(default_factory=set)  # our names for the rows that it removed or replaced
    unmet: list[str] = field(default_factory=list)


def our_names(key: RowName) -> list[str]:
    """What we call rows of PyPSA's that may be replaced."""
    for pattern, names in _REPLACEABLE.items():
        if found := re.fullmatch(pattern, key.constraint, re.DOTALL):
            return [name.format(*found.groups(), asset=", ".join(key.labels)) for name in names]
    return []


def changes_between(before: Any, after: Any, reader: Reader, weights: Any) -> Changes:
    """`weights` has the probability of each of the model's scenarios, or that of the model's one year."""
    if faults := list(_refusals(before, after)):
        raise InputError(*faults)
    changes, bounds = Changes(), [np.empty(0, ENTRY)]
    for name, constraint in after.constraints.items():
        if name not in before.constraints:
            changes.entries |= reader.rows(name, constraint)
    changes.unmet = list(reader.unmet)
    for name in before.constraints:
        _compare_rows(name, before, after, reader, changes)
    for name, variable in after.variables.items():
        if name in before.variables:
            changes.entries |= _tighter_bounds(name, before.variables[name].data, variable.data, reader)
            continue
        used = (labels := flat(variable.data, "labels")) >= 0
        for slot, side in enumerate(("lower", "upper")):
            if np.isnan(values := flat(variable.data, side)[used]).any():
                raise InputError(f"the variable {name!r} has a blank {side} bound; give a number")
            bounds.append(reader.terms(labels[used], values, slot))
    changes.entries[BOUNDS] = np.concatenate([*bounds, *reader.parts])
    changes.entries[COSTS] = _added_costs(before, after, reader, weights)
    return changes


def _refusals(before: Any, after: Any) -> Iterator[str]:
    if after.objective.sense != "min":
        yield "it maximises the objective; minimise its negative"
    if after.is_quadratic:
        yield "it makes the objective quadratic, which is not supported; state it in linear pieces"
    for name, constraint in after.constraints.items():
        if constraint.is_indicator:
            yield f"{name!r} is an indicator constraint, which is not supported; state it with a big M"
    for name, variable in after.variables.items():
        if variable.attrs.get("semi_continuous") or "sos_type" in variable.attrs:
            kind = "in a special ordered set" if "sos_type" in variable.attrs else "semi-continuous"
            yield f"the variable {name!r} is {kind}, which is not supported; state that with binary variables"
    for name, variable in before.variables.items():
        if name not in after.variables or not variable.labels.equals(after.variables[name].labels):
            yield f"it removes or rearranges PyPSA's variable {name!r}; fix it by its bounds instead"
        elif any(variable.attrs[key] != after.variables[name].attrs[key] for key in ("binary", "integer")):
            yield (
                f"it changes whether PyPSA's variable {name!r} is whole; give linearized_unit_commitment, "
                "or tie it to a variable of your own"
            )


def _compare_rows(name: str, before: Any, after: Any, reader: Reader, changes: Changes) -> None:
    old, new = before.constraints[name], after.constraints.data.get(name)
    if new is None and name == "Kirchhoff-Voltage-Law":
        changes.waived.add(VOLTAGE_LAW)
        return
    if new is not None and all(
        old.data[key].variable.equals(new.data[key].variable)
        for key in ("labels", "vars", "coeffs", "sign", "rhs")
    ):
        return
    was, now = reader.rows(name, old), {} if new is None else reader.rows(name, new)
    edited = [key for key in was if not np.array_equal(was[key], now.get(key, np.empty(0, ENTRY)))]
    assets = {key.labels for key in (*edited, *(now.keys() - was.keys()))}
    changes.entries |= {key: entries for key, entries in now.items() if key.labels in assets}
    # Losses and maintenance enter the limits of dispatch, and we state those in other rows.
    component = name.partition("-")[0]
    tangled = name.endswith(("-lower", "-upper")) and any(
        f"{component}-{variable}" in before.variables for variable in ("loss", "maintenance")
    )
    for key in was:
        if key.labels in assets and not tangled and (names := our_names(key)):
            changes.waived.update(names)
        elif key in edited and not (key in now and _implies(now[key], was[key], key)):
            what = "removes" if new is None else "loosens or rewrites"
            raise InputError(
                f"it {what} PyPSA's constraint {name!r}, which is not supported; {_IN_THE_NETWORK}"
            )


def _implies(new: Entries, old: Entries, key: RowName) -> bool:
    """Whether only the right-hand sides differ, and none is looser."""
    sides = old["quantity"] == SIDE
    if key.sense == "==" or len(new) != len(old) or not np.array_equal(new[~sides], old[~sides]):
        return False
    rise = new["value"][sides] - old["value"][sides]
    return bool(np.all(rise <= 0 if key.sense == "<=" else rise >= 0))


def _tighter_bounds(name: str, old: Any, new: Any, reader: Reader) -> Iterator[tuple[RowName, Entries]]:
    for side, sign, inwards in (("lower", ">", np.greater), ("upper", "<", np.less)):
        if old[side].variable.equals(new[side].variable):
            continue
        labels, was, now = flat(old, "labels"), flat(old, side), flat(new, side)
        moved = (labels >= 0) & (was != now)
        if not inwards(now, was)[moved].all():
            raise InputError(
                f"it loosens or blanks the {side} bound of PyPSA's variable {name!r}; {_IN_THE_NETWORK}"
            )
        terms = reader.terms(labels[moved], 1.0, np.flatnonzero(moved))
        signs = np.full(len(labels), sign)
        yield from reader.arranged(f"{name}, {side} bound", old["labels"], terms, signs, now, moved)


def _added_costs(before: Any, after: Any, reader: Reader, weights: Any) -> Entries:
    """An operational variable's is its cost in its own scenario, and another's its part of the mean."""
    was, now = (_objective(model) for model in (before, after))
    if np.array_equal(now[: len(was)], was):
        added = now[len(was) :]
    else:  # equal terms cancel as pairs, since a difference of sums would leave round-off
        pairs, which = np.unique(np.concatenate([was, now]), return_inverse=True)
        counts = np.bincount(which, np.repeat([-1, 1], [len(was), len(now)]))
        added = (pairs.real + 1j * counts * pairs.imag)[counts != 0]
    costs = reader.terms(added.real.astype(int), added.imag)
    own = costs["scenario"] >= 0
    if "scenario" not in reader.axes:
        costs["value"][~own] *= weights
    elif (weights := np.asarray(weights)[costs["scenario"][own]]).all():
        costs["value"][own] /= weights
    else:
        raise InputError("it adds a cost in a scenario of probability 0; weigh the cost by the probability")
    return costs


def _objective(model: Any) -> Any:
    """Each term as a complex number: its variable's label, and its coefficient."""
    labels, values = (np.ravel(part.values) for part in (model.objective.vars, model.objective.coeffs))
    used = (labels >= 0) & (values != 0)
    if not np.isfinite(values[used]).all():
        raise InputError("the objective has a coefficient that is blank or infinite; give a number")
    return labels[used] + 1j * values[used]
