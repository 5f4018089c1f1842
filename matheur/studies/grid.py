"""A sweep's grid, checked and expanded into points."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any

from matheur.domains.budgets import with_parameters
from matheur.errors import InputError
from matheur.methods.base import Method
from matheur.model.checks import MAX_MESSAGES
from matheur.model.fields import number, unknown
from matheur.model.problem import Problem
from matheur.model.risk import RiskProfile
from matheur.sources import Loaded, Source, read_source
from matheur.tracking.tracker import FINGERPRINT, describe_problem

MAX_POINTS = 100_000
_GROUPS = ("method", "parameters", "arguments")


def digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Point:
    """`values` are the grid's, by key. `key` names the solve: it changes with the problem and the method."""

    values: dict[str, Any]
    method: Method
    key: str
    parameters: dict[str, Any]  # these two describe the problem to MLflow
    tags: dict[str, str]

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.values.items())


class Grid:
    """Every combination of some values. Each problem is built at once, to find bad values early."""

    def __init__(
        self,
        source: Source,
        axes: Mapping[str, Any],
        method: Method | str | Mapping[str, Any] | None,
        arguments: Mapping[str, Any] | None,
    ) -> None:
        self._source, self._arguments = source, dict(arguments or {})
        self._method = {"name": method} if isinstance(method, str) else method or {}
        self._last: tuple[str, Loaded] | None = None
        self._risk: Mapping[str, Sequence[RiskProfile]] = axes.get("risk", {})
        self.axes = {key: _values(key, values) for key, values in axes.items()}
        if not 0 < (count := math.prod(map(len, self.axes.values()))) <= MAX_POINTS or not axes:
            raise InputError(
                f"grid: it has {count if axes else 0:,} points; give between 1 and {MAX_POINTS:,}"
            )
        # Arguments vary slowest, so that each problem is read once.
        order = sorted(self.axes, key=lambda key: not key.startswith("arguments."))
        described: dict[str, Any] = {}
        faults: dict[str, str] = {}
        self.points: list[Point] = []
        for combination in product(*(self.axes[key] for key in order)):
            values = dict.fromkeys(self.axes) | dict(zip(order, combination, strict=True))
            try:
                self.points.append(self._point(values, described))
            except InputError as error:
                where = ", ".join(f"{key}={value!r}" for key, value in values.items())
                for message in error.messages:
                    faults.setdefault(message, f"grid: at {where}: {message}")
                if len(faults) >= MAX_MESSAGES:
                    break
        if faults:
            raise InputError(*faults.values())

    def problem(self, values: Mapping[str, Any]) -> Problem:
        problem = self._loaded(values).problem
        if parameters := _group(values, "parameters"):
            known = {name: None for node in problem.tree.nodes for name in node.parameters}
            for name, value in parameters.items():
                number(value, f"parameters.{name}")
                if name not in known:
                    raise InputError(unknown("node parameter", name, known))
            problem = with_parameters(problem, parameters)
        return problem.replace(risk=self._risk[values["risk"]]) if "risk" in values else problem

    def _loaded(self, values: Mapping[str, Any]) -> Loaded:
        arguments = self._arguments | _group(values, "arguments")
        if self._last is None or self._last[0] != digest(arguments):
            self._last = digest(arguments), read_source(self._source, arguments)
        return self._last[1]

    def _method_at(self, values: Mapping[str, Any]) -> Method:
        base, varied, loaded = self._method, _group(values, "method"), self._loaded(values)
        if not isinstance(base, Method):
            return loaded.method(**{**base, **varied})
        own = {field.name: getattr(base, field.name) for field in fields(base)}
        if varied.keys() <= own.keys():
            return replace(base, **varied)  # it may be the user's own class, which has no registered name
        return replace(loaded, settings={"name": base.name, **own}).method(**varied)

    def _point(self, values: dict[str, Any], described: dict[str, Any]) -> Point:
        method = self._method_at(values)
        variant = digest({key: value for key, value in values.items() if not key.startswith("method.")})
        if variant not in described:
            described[variant] = describe_problem(self.problem(values))
        parameters, tags = described[variant]
        # Folders from before there were strategies name none, and their points are still done.
        settings = {
            key: value for key, value in method.settings.items() if (key, value) != ("strategy", "auto")
        }
        return Point(values, method, digest(tags[FINGERPRINT], method.name, settings), parameters, tags)


def _group(values: Mapping[str, Any], group: str) -> dict[str, Any]:
    return {
        key.removeprefix(f"{group}."): value for key, value in values.items() if key.startswith(f"{group}.")
    }


def _values(key: str, given: Any) -> list[Any]:
    group, _, name = str(key).partition(".")
    if key == "risk":
        lists = given.values() if isinstance(given, Mapping) else [None]
        if not all(
            isinstance(p, list | tuple) and all(isinstance(one, RiskProfile) for one in p) for p in lists
        ):
            raise InputError("grid: risk must map names to lists of profiles, such as {'neutral': []}")
    elif group not in _GROUPS or not name:
        raise InputError(
            f"grid: unknown key {key!r}; use method.NAME (such as method.name, method.gap or method.seed), "
            "parameters.NAME, arguments.NAME or risk"
        )
    elif isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"grid: {key} is {given!r}; it must be a list of values, such as [{given!r}]")
    values = given.tolist() if hasattr(given, "tolist") else list(given)
    if not values or len({digest(value) for value in values}) < len(values):
        raise InputError(f"grid: {key} is {values!r}; it must list at least one value, and none twice")
    return values
