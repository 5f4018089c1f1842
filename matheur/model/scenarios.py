"""Operational scenarios (section 2.3 of the paper)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from matheur.errors import InputError
from matheur.model.coefficients import parameter_name
from matheur.model.fields import Floats, distribution, require_distinct, whole


class Scenarios:
    """A set of operational scenarios, which several nodes may share.

    `data` is one of:

    - a DataFrame with a row for each scenario, or for each (scenario, period) of a two-level index.
      Each column is a parameter; a column `("load", "north")` is named `load[north]`;
    - a mapping from names to arrays whose first axis is the scenario. With `periods`, the second
      axis is the period. Further axes index the parameter: `load[0]`, `load[1]`, ...

    `probabilities` are equal by default; a Series is matched to the labels. Where a value is NaN,
    the node's parameter of that name applies, and it is an error if the node has none.
    """

    parameters: tuple[str, ...]
    values: Floats  # scenario x period x parameter
    probabilities: Floats
    labels: tuple[str, ...]
    probability_tolerance: float

    def __init__(
        self,
        data: pd.DataFrame | Mapping[str, Any] | None = None,
        probabilities: Any = None,
        *,
        periods: int | None = None,
        labels: Sequence[object] | None = None,
        probability_tolerance: float = 1e-6,
    ) -> None:
        if isinstance(data, pd.DataFrame):
            names, values, found = _from_frame(data)
        elif data:
            names, values, found = _from_arrays(data, periods)
        else:
            count = 1 if probabilities is None else len(probabilities)
            names, values, found = [], np.empty((count, periods or 1, 0)), list(range(1, count + 1))
        found = found if labels is None else list(labels)
        if len(values) == 0 or len(found) != len(values):
            raise InputError(f"scenarios: {len(values)} given, with {len(found)} labels; give at least one")
        if np.isinf(values).any():
            scenario, _, column = np.argwhere(np.isinf(values))[0]
            raise InputError(f"scenario {found[scenario]!r}: {names[column]!r} is infinite; give a number")
        if probabilities is None:
            probabilities = np.full(len(values), 1 / len(values))
        elif isinstance(probabilities, pd.Series) and (labels is not None or isinstance(data, pd.DataFrame)):
            probabilities = probabilities.reindex(found)
        weights = distribution(probabilities, "scenarios", probability_tolerance)
        if weights.shape != (len(values),):
            raise InputError(f"scenarios: {weights.size} probabilities for {len(values)}; give one for each")
        require_distinct(names, "scenario parameter")
        require_distinct(map(str, found), "scenario")
        values.flags.writeable = weights.flags.writeable = False
        vars(self).update(
            parameters=tuple(names),
            values=values,
            probabilities=weights,
            labels=tuple(map(str, found)),
            probability_tolerance=probability_tolerance,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Scenarios are immutable: build a new set")

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return (
            f"Scenarios({len(self)} scenarios, {self.periods} period(s), {len(self.parameters)} parameters)"
        )

    @property
    def periods(self) -> int:
        return int(self.values.shape[1])

    def to_frame(self) -> pd.DataFrame:
        periods = range(1, self.periods + 1)
        index = pd.MultiIndex.from_product([self.labels, periods], names=["scenario", "period"])
        return pd.DataFrame(self.values.reshape(len(index), -1), index, list(self.parameters))

    def seen_from(self, node_parameters: Mapping[str, float]) -> dict[str, Any]:
        """What an operational coefficient sees: a node's numbers, under scenario x period arrays."""
        seen: dict[str, Any] = dict(node_parameters)
        for column, name in enumerate(self.parameters):
            own = self.values[:, :, column]
            seen[name] = np.where(np.isnan(own), seen[name], own) if name in seen else own
        return seen


def _numeric(values: Any, name: str) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"scenario parameter {name!r} must be an array of numbers: {error}") from None


def _from_frame(frame: pd.DataFrame) -> tuple[list[str], Floats, list[Any]]:
    names = [
        parameter_name(str(c[0]), *(part for part in c[1:] if part != "")) if isinstance(c, tuple) else str(c)
        for c in frame.columns
    ]
    table = np.empty(frame.shape)
    for column, name in enumerate(names):
        table[:, column] = _numeric(frame.iloc[:, column], name)
    if frame.index.nlevels == 1:
        return names, table[:, None, :], list(frame.index)
    scenario, labels = pd.factorize(frame.index.get_level_values(0))
    in_time = frame.index.get_level_values(1)
    period, periods = pd.factorize(in_time, sort=not pd.api.types.is_string_dtype(in_time))
    complete = len(frame) == len(labels) * len(periods) and min(scenario.min(), period.min()) >= 0
    if frame.index.nlevels > 2 or frame.index.has_duplicates or not complete:
        raise InputError("scenarios: the index must hold every pair (scenario, period) exactly once")
    values = np.empty((len(labels), len(periods), len(names)))
    values[scenario, period] = table
    return names, values, list(labels)


def _from_arrays(arrays: Mapping[str, Any], periods: int | None) -> tuple[list[str], Floats, list[Any]]:
    names: list[str] = []
    parts: list[Floats] = []
    for name, given in arrays.items():
        array = np.atleast_1d(_numeric(given, name))
        array = array[:, None] if periods is None else array
        expected = (len(parts[0] if parts else array), 1 if periods is None else whole(periods, "periods", 1))
        if array.shape[:2] != expected:
            raise InputError(
                f"scenario parameter {name!r} has shape {np.shape(given)}; "
                f"it must begin with {expected[0]} scenarios" + (f" and {periods} periods" if periods else "")
            )
        indices = list(np.ndindex(array.shape[2:]))
        names += [parameter_name(name, *index) for index in indices]
        parts.append(array.reshape(*expected, len(indices)))
    return names, np.concatenate(parts, axis=2), list(range(1, len(parts[0]) + 1))
