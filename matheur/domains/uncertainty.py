"""Operational scenarios from tables: a series or a list of scenarios, crossed with disruptions."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

import matheur as mh
from matheur import limits
from matheur.formats.tables import Column, Schema, Table
from matheur.model.coefficients import Coefficient, parameter_name
from matheur.model.fields import Floats, distribution

_PROBABILITY = Column("probability", "number", least=0, most=1)
_PERIOD = Column("period", "whole", least=0)
_VALUES = Column("", "number", required=True, varies=True)

SCENARIOS = Schema(
    "scenarios",
    [Column("scenario", required=True, aliases=["name"]), _PERIOD, _PROBABILITY],
    key=["scenario", "period"],
    others=_VALUES,
)
SERIES = Schema(
    "series",
    [
        Column("time", "time", aliases=["date", "datetime", "date_time", "timestamp"]),
        Column("hour", "number", least=0, most=24),
        Column("scenario"),
        _PERIOD,
        Column("step", "whole", least=0),
        _PROBABILITY,
    ],
    others=_VALUES,
)


def disruptions_of(assets: Sequence[str]) -> Schema:
    columns = [
        Column("disruption", required=True, aliases=["name", "outage"]),
        Column("asset", required=True, refers=assets),
        _PROBABILITY,
        Column("available", "number", default=0.0, least=0, most=1),
    ]
    return Schema("disruptions", columns, key=["disruption", "asset"])


@dataclass(frozen=True)
class Samples:
    """Scenarios before disruptions."""

    labels: Sequence[str]
    probabilities: Floats
    names: Sequence[str]
    values: Floats  # scenario x period x step x name
    step_hours: Floats | None = None  # each step's length, where the table tells it
    chronological: bool = False  # the scenarios are pieces of one series, in the order of time

    def step_weights(self, period_hours: float) -> list[float]:
        """The hours of a period that each step stands for, in proportion to its length."""
        steps, lengths = self.values.shape[2], self.step_hours
        if lengths is None or (lengths == lengths[0]).all():
            return [period_hours / steps] * steps
        return [float(hours) for hours in period_hours * lengths / lengths.sum()]

    def step_lengths(self, given: float | None = None) -> list[float]:
        """The hours that each step lasts for a store: as `given`, or as the table tells, or else 1."""
        if given is not None or self.step_hours is None:
            return [given or 1.0] * self.values.shape[2]
        return [float(hours) for hours in self.step_hours]


def listed_samples(table: Table) -> Samples:
    """Scenarios that a table lists by name, with a row for each period and step."""
    if not table:
        return Samples(["base"], np.ones(1), [], np.empty((1, 1, 1, 0)))
    keys = pd.DataFrame({name: table.columns.get(name) for name in ("scenario", "period", "step")})
    if keys["step"].isna().all():
        keys["step"] = table.columns.get("hour")
    partial = [(name, blank) for name in keys if 0 < (blank := keys[name].isna()).sum() < len(keys)]
    if partial:
        raise mh.InputError(*(f"{table.at(b.argmax(), name)}: the value is missing" for name, b in partial))
    scenario, labels = pd.factorize(keys["scenario"].fillna("base"))
    period, periods = pd.factorize(keys["period"], sort=True, use_na_sentinel=False)
    in_order = keys.groupby([scenario, period]).cumcount()
    step, steps = pd.factorize(in_order if keys["step"].isna().all() else keys["step"], sort=True)
    if (repeated := pd.MultiIndex.from_arrays([scenario, period, step]).duplicated()).any():
        raise mh.InputError(
            f"{table.at(repeated.argmax(), 'step')}: its period has this step twice; keep one"
        )
    rows = len(periods) * len(steps)
    if faults := [
        f"{table.place}: scenario {label!r} has {count} row(s); it needs {rows}, "
        f"for {len(periods)} period(s) of {len(steps)} step(s)"
        for label, count in zip(labels, np.bincount(scenario), strict=True)
        if count != rows
    ]:
        raise mh.InputError(*faults[:10])
    values = np.empty((len(labels), len(periods), len(steps), len(table.others)))
    for position, name in enumerate(table.others):
        values[scenario, period, step, position] = table.columns[name]
    if all(value is None for value in table.columns["probability"]):
        return Samples(list(labels), np.full(len(labels), 1 / len(labels)), table.others, values)
    weights = distribution(_probabilities(table, labels[scenario]), table.place)
    return Samples(list(labels), weights, table.others, values)


def cut_samples(table: Table, length: str | int, periods: int) -> tuple[Samples, float]:
    """Scenarios cut from a series over time, each split into `periods`, and the hours in a step."""
    for name in ("scenario", "period", "step", "probability"):
        if any(value is not None for value in table.columns[name]):
            raise mh.InputError(f"{table.place}: the columns time and {name} do not go together; keep one")
    times, hours = table.columns["time"], table.columns["hour"]
    zoned = [time is not None and time.tzinfo is not None for time in times]
    if None in times or len(set(zoned)) > 1:
        position = times.index(None) if None in times else zoned.index(not zoned[0])
        raise mh.InputError(
            f"{table.at(position, 'time')}: give every row a time, all or none with an offset"
        )
    if any(hour is not None for hour in hours):
        if None in hours:
            raise mh.InputError(f"{table.at(hours.index(None), 'hour')}: the value is missing")
        first = min(hours) if max(hours) == 24 else 0  # hours 1 to 24 are named by their ends
        times = [time + timedelta(hours=hour - first) for time, hour in zip(times, hours, strict=True)]
    # Offsets that change with the season are brought to the first row's.
    index = (
        pd.to_datetime(times, utc=True).tz_convert(times[0].tzinfo) if zoned[0] else pd.DatetimeIndex(times)
    )
    try:
        frame = pd.DataFrame({name: table.columns[name] for name in table.others}, index).sort_index()
        cut = mh.cut_series(frame, length, into="periods")  # type: ignore[arg-type]
        if cut.periods % periods:
            raise mh.InputError(f"a scenario has {cut.periods} steps, which {periods} periods do not divide")
    except mh.InputError as error:
        raise error.within(table.place) from None
    values = cut.values.reshape(len(cut), periods, -1, len(table.others))
    step = index.unique().sort_values().to_series().diff().median()
    step_hours = 1.0 if pd.isna(step) else step / pd.Timedelta(hours=1)
    return Samples(cut.labels, cut.probabilities, table.others, values), step_hours


def series_samples(
    table: Table, length: str | int | None = None, periods: int = 1, step_hours: float | None = None
) -> Samples:
    """The scenarios of a series, with or without a time axis."""
    if not any(table.columns["time"]):
        return listed_samples(table)
    samples, hours = cut_samples(table, length or "day", periods)
    return replace(samples, step_hours=np.full(samples.values.shape[2], hours), chronological=True)


def _probabilities(table: Table, names: Sequence[str]) -> list[float]:
    """Each name's probability, which may stand in one of its rows or in all."""
    given: dict[str, set[float]] = defaultdict(set)
    first: dict[str, int] = {}
    for position, (name, value) in enumerate(zip(names, table.columns["probability"], strict=True)):
        first.setdefault(name, position)
        given[name].update([] if value is None else [value])
    if faults := [
        f"{table.at(first[name], 'probability')}: {name!r} has {len(values)} probabilities; give it one"
        for name, values in given.items()
        if len(values) != 1
    ]:
        raise mh.InputError(*faults)
    return [values.pop() for values in given.values()]


class Uncertainty:
    """Every sample under every disruption, and under none with the probability that is left."""

    def __init__(self, samples: Samples, disruptions: Table) -> None:
        self.samples = samples
        self.steps = samples.values.shape[2]
        names = list(dict.fromkeys(disruptions.columns["disruption"]))
        self.assets = list(dict.fromkeys(disruptions.columns["asset"]))
        chances = _probabilities(disruptions, disruptions.columns["disruption"])
        if sum(chances) > 1 + 1e-6:
            raise mh.InputError(
                f"{disruptions.place}: probabilities sum to {sum(chances):g}; "
                "disruptions exclude each other, so the sum must be at most 1"
            )
        available = np.ones((1 + len(names), len(self.assets)))
        for row in disruptions:
            available[1 + names.index(row["disruption"]), self.assets.index(row["asset"])] = row["available"]
        skip = int(sum(chances) > 1 - 1e-9)  # no probability is left for undisturbed operation
        self.states, self.chances = ["", *names][skip:], np.array([1 - sum(chances), *chances][skip:])
        self.available = available[skip:]

    def undisrupted(self, asset: str) -> Coefficient:
        """The share of an asset that disruptions leave."""
        return parameter_name("available", asset) if asset in self.assets else 1.0

    def in_step(self, value: Coefficient, step: int = 0) -> Coefficient:
        """A product as one step of a period sees it."""
        if isinstance(value, tuple):
            return tuple(self.in_step(factor, step) for factor in value)
        if isinstance(value, str) and value in self.samples.names and self.steps > 1:
            return parameter_name(value, step)
        return value

    def largest(self, share: Coefficient, tree: mh.Tree) -> float:
        """A bound on a product of factors that are never negative, over all nodes and scenarios."""
        if isinstance(share, tuple):
            return math.prod(self.largest(factor, tree) for factor in share)
        if isinstance(share, float):
            return share
        if share in self.samples.names:
            return float(self.samples.values[..., self.samples.names.index(share)].max())
        return max(
            node.parameters.get(str(share), 1.0) for node in tree.nodes
        )  # a disruption leaves at most 1

    def sets_for(self, tree: mh.Tree) -> list[tuple[str, mh.Scenarios]]:
        """Each stage's set and its name. Stages that need the same periods share one."""
        periods = self.samples.values.shape[1]
        names: dict[tuple[int, ...], str] = {}
        sets: dict[tuple[int, ...], mh.Scenarios] = {}
        chains = []
        for stage in range(1, len(tree.periods) + 1):
            # The samples' periods repeat, like the months of a year.
            chain = tuple((t - 1) % periods for t in tree.periods_of(stage))
            in_graph = stage <= tree.graph_stages
            key = chain if in_graph else (-1, *sorted(chain)) if len(set(chain)) > 1 else chain[:1]
            if key not in sets:
                names[key], sets[key] = f"stage {stage}", self._set(chain, in_graph)
            chains.append(key)
        return [("all" if len(sets) == 1 else names[key], sets[key]) for key in chains]

    def _set(self, chain: Sequence[int], in_graph: bool) -> mh.Scenarios:
        samples = self.samples
        labels, weights = list(samples.labels), samples.probabilities
        size = len(labels) * len(self.states) * (len(chain) if in_graph else len(set(chain)))
        width = self.steps * len(samples.names) + len(self.assets)
        limits.SCENARIO_VALUES.check(
            size * max(width, 1), "scenarios under disruptions", "use fewer of either"
        )
        if in_graph:
            values = samples.values[:, list(chain)]
        else:  # a reference period is any one of the stage's periods
            periods, counts = np.unique(chain, return_counts=True)
            values = samples.values[:, periods].reshape(
                len(labels) * len(periods), 1, *samples.values.shape[2:]
            )
            weights = np.outer(weights, counts / len(chain)).ravel()
            if len(periods) > 1:
                labels = [f"{label}, period {period + 1}" for label in labels for period in periods]
        shape = (len(labels) * len(self.states), values.shape[1])
        arrays = {
            str(self.in_step(name, step)): np.repeat(values[:, :, step, column], len(self.states), axis=0)
            for column, name in enumerate(samples.names)
            for step in range(self.steps)
        }
        for asset, shares in zip(self.assets, self.available.T, strict=True):
            arrays[str(self.undisrupted(asset))] = np.broadcast_to(
                np.tile(shares, len(labels))[:, None], shape
            )
        labels = [f"{label}, {state}" if state else label for label in labels for state in self.states]
        return mh.Scenarios(arrays, np.outer(weights, self.chances).ravel(), periods=shape[1], labels=labels)
