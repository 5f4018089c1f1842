"""A network's data, asset by asset, as arrays that broadcast to scenario x snapshot."""

from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.library import Network
from matheur.errors import InputError, warn
from matheur.model.fields import Flags, Floats, Ints, some, unknown

Values: TypeAlias = Any  # a NumPy number, or an array of (1 or scenarios) x (1 or snapshots)
ONLY_SCENARIO = "base"
OUTAGED = "matheur_outaged"  # a column of branches: whether an outage takes each out in its scenario


class Curve(NamedTuple):
    """The breakpoints of a piecewise attribute."""

    x: Floats
    y: Floats


def condensed(values: Any) -> Values:
    """A single number where all are equal, which is much quicker to work with."""
    first = values.flat[0]
    return first if values.size == 1 or (values == first).all() else values


class NetworkData:
    """The scenarios, snapshots and assets of a network whose dependent values have been calculated."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.scenarios: list[str] = list(network.scenarios) or [ONLY_SCENARIO]
        self.probabilities = network.scenario_weightings["weight"].tolist() or [1.0]
        self.shape = (len(self.scenarios), len(network.snapshots))
        self.periods: list[int] = network.investment_periods.tolist()
        # A network without investment periods counts as having one.
        self.period_of = (
            network.investment_periods.get_indexer(network.snapshots.get_level_values(0))[None]
            if self.periods
            else np.zeros((1, self.shape[1]), dtype=int)
        )
        if (np.diff(self.period_of) < 0).any():
            raise InputError("snapshots: the investment periods are out of order; sort the snapshots")
        self.first = np.arange(self.shape[1])[None] == 0
        self.period_starts = np.diff(self.period_of, prepend=-1) != 0
        self.period_ends = np.diff(self.period_of, append=-1) != 0
        self.stage_years: Ints | None = None  # when each stage begins, if assets come and go on a tree
        self._tables: dict[str, _Table] = {}

    def weights(self, kind: str) -> Values:
        """The snapshot weightings `objective`, `generators` or `stores`."""
        return condensed(_finite(self.network.snapshot_weightings, kind, "snapshot_weightings")[None])

    def period_weights(self, kind: str) -> Any:
        """The `objective` or `years` weighting of each investment period."""
        if not self.periods:
            return np.ones(1)
        return _finite(self.network.investment_period_weightings, kind, "investment_period_weightings")

    def horizon_weights(self, kind: str, period_kind: str) -> Values:
        """Snapshot weightings times those of their investment periods."""
        return condensed(self.weights(kind) * self.period_weights(period_kind)[self.period_of])

    def table(self, component: str) -> "_Table":
        if component not in self._tables:
            self._tables[component] = _Table(self, self.network.c[component])
        return self._tables[component]

    def assets(self, *components: str) -> list["Asset"]:
        """The assets of these kinds, less those that are switched off."""
        return [asset for component in components for asset in self.table(component).assets]


def _finite(table: pd.DataFrame, column: str, place: str) -> Any:
    if column not in table:
        raise InputError(f"{place}: the column {column!r} is missing; add it")
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(float)
    if not (sound := np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{place}: {column} at {table.index[sound.argmin()]} must be a number of at least 0")
    return values


class _Table:
    """All assets of one component. Columns are fetched once, since pandas is slow on single cells."""

    def __init__(self, data: NetworkData, component: Any) -> None:
        self.data, self.component = data, component
        self.names = component.static.index.unique("name") if len(component.static) else pd.Index([])
        self._index = self.names
        if data.network.has_scenarios and len(self.names):
            self._index = pd.MultiIndex.from_product([data.scenarios, self.names])
        if len(self._index) != len(component.static):
            raise InputError(
                f"{component.name}: a name is there twice, or is not in every scenario; give each once"
            )
        self._static = component.static.reindex(self._index) if len(self.names) else component.static
        self._columns: dict[str, Any] = {}
        self._series: dict[str, tuple[Any, Any] | None] = {}
        self.optional = set(component.defaults.index[component.defaults["default"].isna()])
        for attribute, curves in component.piecewise.items():
            if not curves.empty and len(strays := curves.columns.unique(0).difference(self.names)):
                warn(f"there is no {component.name} {some(strays)}, so its piecewise {attribute} is unused")

    @cached_property
    def assets(self) -> list["Asset"]:
        assets = [Asset(self, position) for position in range(len(self.names))]
        return [asset for asset in assets if not self.has("active") or asset.common("active")]

    @cached_property
    def periodized_cost(self) -> Any:
        return self._by_scenario(self.component.periodized_cost.to_series())

    @cached_property
    def capital_cost(self) -> Any:
        return self._by_scenario(self.component.capital_cost)

    def has(self, attribute: str) -> bool:
        return attribute in self._static.columns

    def static(self, attribute: str) -> Any:
        """Scenario x asset."""
        if attribute not in self._columns:
            self._columns[attribute] = self._static[attribute].to_numpy().reshape(self.data.shape[0], -1)
        return self._columns[attribute]

    def series(self, attribute: str) -> tuple[Any, Any] | None:
        """The series as column x snapshot, and each scenario's and asset's column or -1."""
        if attribute not in self._series:
            frame, self._series[attribute] = self.component.dynamic.get(attribute), None
            if frame is not None and not frame.empty:
                place = f"{self.component.list_name}_t.{attribute}"
                if frame.columns.has_duplicates:
                    twice = frame.columns[frame.columns.duplicated()][0]
                    raise InputError(f"{place}: {twice!r} has two columns; keep one")
                if not frame.index.equals(self.data.network.snapshots):
                    frame = frame.reindex(self.data.network.snapshots)
                try:
                    values = frame.to_numpy(float).T
                except (TypeError, ValueError) as error:
                    raise InputError(f"{place}: {error}; a series must hold numbers") from None
                if len(strays := frame.columns.difference(self._index)):
                    warn(
                        f"{place}: there is no {self.component.name} {some(strays)}, so its series is unused"
                    )
                columns = frame.columns.get_indexer(self._index).reshape(self.data.shape[0], -1)
                self._series[attribute] = values, columns
        return self._series[attribute]

    def _by_scenario(self, values: pd.Series) -> Any:
        if values.index.nlevels > 1:
            values = values.reorder_levels(["scenario", "name"])
        return values.reindex(self._index).to_numpy(float).reshape(self.data.shape[0], -1)


class Asset:
    """One row of a component's table. `asset["p_max_pu"]` is its series, or else its static value."""

    def __init__(self, table: _Table, position: int) -> None:
        self.table, self.position, self.data = table, position, table.data
        self.component, self.name = str(table.component.name), str(table.names[position])
        self.label = f"{self.component} {self.name}"
        self.nominal = NOMINAL.get(self.component, "")

    def __getitem__(self, attribute: str) -> Values:
        try:
            values = self.table.static(attribute)[:, self.position, None].astype(float)
        except (TypeError, ValueError):
            raise self.fault(f"{attribute} must be a number") from None
        if (series := self.table.series(attribute)) and (columns := series[1][:, self.position]).max() >= 0:
            values = np.where(columns[:, None] >= 0, series[0][columns], values)
        if not (blank := np.isnan(values)).any():
            return condensed(values)
        if attribute in self.table.optional:
            return np.float64(np.nan) if blank.all() else values
        if (missing := blank & self.active).any():
            snapshot = self.data.network.snapshots[int(missing.any(axis=0).argmax())]
            raise self.fault(f"{attribute} is blank at snapshot {snapshot}; give a number")
        return np.where(blank, 0.0, values)

    def common(self, attribute: str) -> Any:
        """A static value that the scenarios must share."""
        first, *others = self.table.static(attribute)[:, self.position].tolist()
        if any(other != first and not (pd.isna(other) and pd.isna(first)) for other in others):
            raise self.fault(f"{attribute} differs between scenarios, which is not supported; make it equal")
        return first

    def curve(self, attribute: str) -> Curve | None:
        """None unless the attribute is piecewise."""
        curves = self.table.component.piecewise.get(attribute)
        if curves is None or curves.empty or self.name not in curves.columns:
            return None
        if (points := curves[self.name].dropna(how="all")).empty:
            return None
        x, y = points.drop(columns=attribute).to_numpy(float).ravel(), points[attribute].to_numpy(float)
        if len(x) < 2 or not np.isfinite([x, y]).all() or np.any(np.diff(x) <= 0):
            raise self.fault(
                f"its piecewise {attribute} needs two or more finite breakpoints, each beyond the last"
            )
        return Curve(x, y)

    def bus(self, attribute: str = "bus") -> str:
        if (name := self.common(attribute)) not in (buses := self.data.table("Bus").names):
            raise self.fault(f"{attribute}: {unknown('bus', name, buses.tolist())}")
        return str(name)

    def named(self, what: str) -> str:
        return f"{self.label}: {what}"

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.component} {self.name!r}: {message}")

    @cached_property
    def carrier(self) -> str:
        return str(self.common("carrier")) if self.table.has("carrier") else ""

    @cached_property
    def extendable(self) -> bool:
        return bool(self.common(f"{self.nominal}_extendable"))

    @cached_property
    def module(self) -> float:
        """The size of a module, or 0."""
        return max(0.0, float(self.common(f"{self.nominal}_mod")))

    @cached_property
    def in_periods(self) -> Flags:
        """The investment periods in which it stands."""
        if not self.data.periods or not self.table.has("build_year"):
            return np.ones(len(self.data.periods) or 1, dtype=bool)
        built, years = self.common("build_year"), np.array(self.data.periods)
        return (built <= years) & (years < built + self.common("lifetime"))

    @cached_property
    def active(self) -> Values:
        return np.True_ if self.in_periods.all() else self.in_periods[self.data.period_of]

    def stands_in(self, years: Ints) -> Flags:
        """On a tree. An extendable asset stays from its `build_year` on, as each increase has a life."""
        built, lifetime = (
            self.table.static(key)[:, self.position, None] for key in ("build_year", "lifetime")
        )
        stands = (built <= years) & ((years < built + lifetime) | (built == 0) | self.extendable)
        if (stands != stands[0]).any():
            raise self.fault("build_year or lifetime differs between scenarios; make them equal")
        return stands[0]

    @cached_property
    def in_stages(self) -> Flags:
        years = self.data.stage_years
        return np.ones(1, dtype=bool) if years is None else self.stands_in(years)

    @cached_property
    def service(self) -> tuple[str, ...]:
        """The parameter of the nodes that is 1 where it stands, unless it does so everywhere."""
        if self.in_stages.all():
            return ()
        stages = np.flatnonzero(self.in_stages) + 1
        return (f"in service in stages {stages[0]} to {stages[-1]}" if len(stages) else "never in service",)
