"""Operational scenarios (section 2.3 of the paper)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from matheur.errors import InputError, warn
from matheur.model.coefficients import parameter_name
from matheur.model.fields import Floats, distribution, require_distinct, some, unknown, whole


class Scenarios:
    """A set of operational scenarios, which several nodes may share.

    Where a value is NaN, the node's parameter of that name applies, and it is an error if the node has none.

    Parameters
    ----------
    data
        One of:

        - a DataFrame with a row for each scenario, or for each (scenario, period) of a two-level index.
          Each column is a parameter; a column `("load", "north")` is named `load[north]`. A column
          `probability` gives the probabilities. Periods are sorted, unless their labels are text;
        - a mapping from names to arrays whose first axis is the scenario. With `periods`, the second
          axis is the period. Further axes index the parameter: `load[0]`, `load[1]`, ...
    probabilities
        Equal by default. A dict or a Series is matched to the labels.
    periods
        The number of periods in a scenario that is given as arrays.
    labels
        The scenarios' names. By default the DataFrame's index, or 1, 2, ...
    probability_tolerance
        Probabilities that sum to 1 within this are used as written.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Scenarios({"load": [[3, 5], [4, 9]]}, [0.8, 0.2]).parameters
    ('load[0]', 'load[1]')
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
        listed = None
        if isinstance(data, pd.DataFrame):
            names, values, found = read_frame(data)
            if columns := [k for k, name in enumerate(names) if name.strip().lower() == "probability"]:
                if probabilities is not None or len(columns) > 1:
                    raise InputError(
                        f"scenarios: the column {names[columns[-1]]!r} gives the probabilities again; "
                        "keep one, or rename the column if it is a parameter"
                    )
                listed = _one_each(values[:, :, columns[0]], found)
                del names[columns[0]]
                values = np.delete(values, columns[0], axis=2)
        elif data:
            names, values, found = _from_arrays(data, periods)
        else:
            count = 1 if probabilities is None else len(probabilities)
            names, values, found = [], np.empty((count, periods or 1, 0)), list(range(1, count + 1))
            found = list(probabilities) if isinstance(probabilities, Mapping) else found
        found = found if labels is None else list(labels)
        if len(values) == 0 or len(found) != len(values):
            raise InputError(f"scenarios: {len(values)} given, with {len(found)} labels; give at least one")
        if np.isinf(values).any():
            scenario, _, column = np.argwhere(np.isinf(values))[0]
            raise InputError(f"scenario {found[scenario]!r}: {names[column]!r} is infinite; give a number")
        if probabilities is None:
            probabilities = np.full(len(values), 1 / len(values)) if listed is None else listed
        elif isinstance(probabilities, Mapping):
            probabilities = _by_label(probabilities, found)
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


def _one_each(column: Floats, labels: Sequence[Any]) -> list[float]:
    """Each scenario's probability, which may stand in one of its periods or in all."""
    given = [np.unique(row[~np.isnan(row)]).tolist() for row in column]
    for label, own in zip(labels, given, strict=True):
        if len(own) != 1:
            fault = f"varies between its periods ({some(own)})" if own else "is blank"
            raise InputError(f"scenario {label!r}: the column 'probability' {fault}; give it one number")
    return [own[0] for own in given]


def _by_label(probabilities: Mapping[Any, Any], labels: Sequence[Any]) -> list[Any]:
    given, known = {str(k): value for k, value in probabilities.items()}, dict.fromkeys(map(str, labels))
    if strays := [label for label in given if label not in known]:
        raise InputError(f"probabilities: {unknown('scenario', strays[0], known)}")
    if missing := [label for label in known if label not in given]:
        raise InputError(f"probabilities: there is none for {some(missing)}; give one for each scenario")
    return [given[str(label)] for label in labels]


def _numeric(values: Any, name: str, remedy: str = "") -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"scenario parameter {name!r} must be an array of numbers: {error}{remedy}"
        ) from None


def read_frame(frame: pd.DataFrame) -> tuple[list[str], Floats, list[Any]]:
    """The columns' names, their values as scenario x period x column, and the scenarios' labels."""
    names = [
        parameter_name(str(c[0]), *(part for part in c[1:] if part != "")) if isinstance(c, tuple) else str(c)
        for c in frame.columns
    ]
    table = np.empty(frame.shape)
    for column, name in enumerate(names):
        index = [name, "period"] if "period" in names and name != "period" else name
        index = ["scenario", "period"] if name == "period" else index
        remedy = f"; if it holds labels, move it to the index with .set_index({index!r})"
        table[:, column] = _numeric(frame.iloc[:, column], name, remedy)
    if frame.index.nlevels == 1:
        return names, table[:, None, :], list(frame.index)
    rule = "the index must hold every pair (scenario, period) exactly once"
    if frame.index.nlevels > 2:
        raise InputError(f"scenarios: {rule}, but has {frame.index.nlevels} levels; unstack the others")
    scenario, labels = pd.factorize(frame.index.get_level_values(0))
    in_time = frame.index.get_level_values(1)
    period, periods = pd.factorize(in_time, sort=not pd.api.types.is_string_dtype(in_time))
    if (scenario < 0).any() or (period < 0).any():
        raise InputError(f"scenarios: {rule}, but a label is blank")
    if frame.index.has_duplicates:
        raise InputError(
            f"scenarios: {rule}, but {frame.index[frame.index.duplicated()].tolist()[0]} is repeated"
        )
    if len(frame) != len(labels) * len(periods):
        short = np.bincount(scenario).argmin()
        absent = np.setdiff1d(np.arange(len(periods)), period[scenario == short])[0]
        raise InputError(
            f"scenarios: {rule}, but {(labels.tolist()[short], periods.tolist()[absent])} is missing"
        )
    if not periods.equals(as_given := in_time.unique()):
        warn(
            f"scenarios: the periods appear as {some(as_given.tolist())} and are sorted to "
            f"{some(periods.tolist())}; to keep the rows' order, number them in it or label them with text"
        )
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
