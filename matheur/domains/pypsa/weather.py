"""Weather years, which become the scenarios of one stochastic network."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from matheur.domains.pypsa.attributes import HONOURED
from matheur.domains.pypsa.csv_folder import read_series
from matheur.domains.pypsa.files import own_network
from matheur.domains.pypsa.library import Network, copy_of, inputs_of
from matheur.errors import InputError, within
from matheur.model.fields import Floats, some, unknown
from matheur.model.scenarios import Scenarios


def with_weather(pypsa: Any, network: Network, weather: Mapping[Any, Any], probabilities: Any) -> Network:
    """The network with a scenario for each year. A year is a network, its file, or series to replace."""
    if not isinstance(weather, Mapping) or not weather:
        raise InputError('weather must map names to years, as in {"2019": "network-2019.nc"}')
    if network.has_scenarios:
        raise InputError("weather: the network has scenarios already; give one of the two")
    chances = Scenarios({"year": np.zeros(len(weather))}, probabilities, labels=list(weather))
    years = {}
    for label, given in zip(chances.labels, weather.values(), strict=True):
        with within(f"weather {label!r}"):
            years[label] = _year(pypsa, network, given)
    return with_scenarios(network, years, chances.probabilities)


def with_scenarios(network: Network, years: Mapping[str, Network], probabilities: Floats) -> Network:
    """A copy of a plain network, with the data of one of these in each scenario."""
    merged = copy_of(network)
    curves = [(c.piecewise, dict(c.piecewise)) for c in merged.components.values()]
    for held, _ in curves:  # PyPSA refuses scenarios beside curves. Here all scenarios share them.
        held.clear()
    merged.set_scenarios(dict(zip(years, probabilities.tolist(), strict=True)))
    for held, frames in curves:
        held.update(frames)
    for name in HONOURED:
        component, own = merged.c[name], {label: year.c[name] for label, year in years.items()}
        if component.static.empty:
            continue
        order = network.c[name].static.index
        component.static = pd.concat({k: c.static.loc[order] for k, c in own.items()}, names=["scenario"])
        blank = pd.DataFrame(index=network.snapshots, columns=order[:0], dtype=float)
        for attribute in component.dynamic:
            frames = {k: c.dynamic.get(attribute, blank).set_axis(blank.index) for k, c in own.items()}
            component.dynamic[attribute] = pd.concat(frames, names=["scenario", "name"], axis=1)
    return merged


def _year(pypsa: Any, network: Network, given: Any) -> Network:
    if (
        isinstance(given, str | os.PathLike)
        and os.path.isdir(given)
        and not Path(given, "buses.csv").exists()
    ):
        if not (files := sorted(file for file in Path(given).iterdir() if file.suffix.lower() == ".csv")):
            raise InputError(f"{given}: it holds no series; add files such as generators-p_max_pu.csv")
        given = {file.stem.lower(): read_series(file) for file in files}
    if isinstance(given, Mapping):
        year = copy_of(network)
        for key, frame in given.items():
            _replace_series(year, str(key), frame)
        return year
    year = own_network(pypsa, given)
    if year.has_scenarios:
        raise InputError("it has scenarios of its own; give a plain network")
    _require_length(len(year.snapshots), network, "it")
    for table in ("snapshot_weightings", "investment_period_weightings"):
        own, wanted = getattr(year, table), getattr(network, table)
        if own.shape != wanted.shape or not np.allclose(
            own[wanted.columns].to_numpy(float), wanted.to_numpy(float)
        ):
            raise InputError(f"its {table} differ from the network's; make them equal")
    for name in HONOURED:
        if len(odd := year.c[name].static.index.symmetric_difference(network.c[name].static.index)):
            raise InputError(
                f"{name} {some(odd)} is not in both it and the network; give both the same assets"
            )
        if _curves(year.c[name]) != _curves(network.c[name]):
            raise InputError(f"its piecewise data of {name} differ from the network's; make them equal")
    return year


def _curves(component: Any) -> dict[Any, list[float]]:
    return {
        (attribute, key): points
        for attribute, frame in component.piecewise.items()
        for key, column in frame.items()
        if (points := column.dropna().tolist())
    }


def _replace_series(network: Network, key: str, frame: Any) -> None:
    """`key` is spelled as in `generators_t.p_max_pu`, or as PyPSA's file `generators-p_max_pu`."""
    known = {
        f"{c.list_name}_t.{attribute}": (c, attribute)
        for c in network.components
        for attribute in inputs_of(c).index.intersection(list(c.dynamic))
    }
    if (name := key.replace("-", "_t.", 1)) not in known:
        raise InputError(unknown("series", name, known))
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{key} is a {type(frame).__name__}; give a DataFrame with a column for each asset")
    component, attribute = known[name]
    _require_length(len(frame), network, key)
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.is_monotonic_increasing:
        raise InputError(f"{key}: its rows are out of order, and are matched by position; sort them")
    frame = frame.rename(columns=str).set_axis(network.snapshots)
    if len(strays := frame.columns.difference(component.static.index)):
        raise InputError(f"{key}: {unknown(component.name, strays[0], component.static.index.tolist())}")
    kept = component.dynamic[attribute].drop(columns=frame.columns, errors="ignore")
    component.dynamic[attribute] = pd.concat([kept, frame], axis=1).rename_axis(columns="name")


def _require_length(length: int, network: Network, what: str) -> None:
    if length != len(network.snapshots):
        raise InputError(
            f"{what} has {length} snapshots, and the network {len(network.snapshots)}; "
            "give all years the same number, as by dropping 29 February"
        )
