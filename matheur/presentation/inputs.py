"""A problem's inputs as a flat list of named figures, by which two runs are compared."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from itertools import compress, islice
from typing import Any

import numpy as np

from matheur.model.coefficients import Formula
from matheur.model.elements import as_credited
from matheur.model.problem import Problem
from matheur.presentation.free import free_elements
from matheur.presentation.labels import auxiliary

MAX_FIGURES = 5000  # of each kind of input
_STEP = re.compile(r"(?:,\d+(?=\]$)|\[\d+\]$|(?<=.)_\d+$)")

INCIDENTAL = "no decision"  # it marks free capacity and auxiliary variables

Figures = Iterator[tuple[str, float | str]]


def stem(name: str) -> str:
    """A name without the number at its end, which as a rule counts time steps."""
    return _STEP.sub("", name)


def input_figures(problem: Problem) -> dict[str, float | str]:
    """Of statements that differ only in their step, the first stands for all."""
    tree, operation, strategy = problem.tree, problem.operation, problem.strategy
    kinds: list[Iterable[tuple[str, float | str]]] = [
        [
            ("objective", f"{problem.sense} {problem.objective}"),
            ("horizon: periods", ", ".join(map(str, tree.periods))),
            ("horizon: graph stages", float(tree.graph_stages)),
            ("horizon: discounting", tree.discounting),
            ("horizon: last discount factor", tree.discount[-1]),
        ],
        _statements("element", ((element.name, as_credited(element)) for element in problem.elements)),
        ((f"{name}: {INCIDENTAL}", "yes") for name in _incidental(problem)),
        _statements("node", ((node.name, node) for node in tree.nodes)),
        _scenarios(problem),
        _statements("risk profile", ((str(k), profile) for k, profile in enumerate(problem.risk, 1))),
        _statements(
            "precedence", ((f"{rule.before} before {rule.after}", rule) for rule in problem.precedence)
        ),
        _statements("variable", ((variable.name, variable) for variable in strategy.variables)),
        _statements(
            "strategic constraint", ((r.name or str(k), r) for k, r in enumerate(strategy.constraints, 1))
        ),
        _statements("activity", _firsts(operation.activities)),
        _statements("operational constraint", _firsts(operation.constraints)),
    ]
    return {name: value for kind in kinds for name, value in islice(kind, MAX_FIGURES)}


def _incidental(problem: Problem) -> list[str]:
    free = compress((element.name for element in problem.elements), free_elements(problem))
    return [*free, *sorted(auxiliary(problem, "variables"))]


def _firsts(statements: Iterable[Any]) -> Iterator[tuple[str, Any]]:
    seen = set()
    for position, statement in enumerate(statements, 1):
        if (name := stem(statement.name) or str(position)) not in seen:
            seen.add(name)
            yield name, statement


def _statements(kind: str, named: Iterable[tuple[str, Any]]) -> Figures:
    counts: dict[str, int] = {}
    for name, statement in named:
        counts[name] = counts.get(name, 0) + 1
        label = f"{kind} {name}" + f" ({counts[name]})" * (counts[name] > 1)
        for field in fields(statement):
            if field.name != "name" and (value := getattr(statement, field.name)) != field.default:
                yield from _flat(f"{label}: {field.name}", value)


def _flat(name: str, value: Any) -> Figures:
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _flat(f"{name}[{key}]", part)
    elif isinstance(value, float | int) and not isinstance(value, bool) and np.isfinite(value):
        yield name, float(value)
    elif value is not None:
        yield name, ", ".join(map(str, value)) if name.endswith(": stages") else _written(value)


def _written(value: Any) -> str:
    if isinstance(value, Formula):
        return f"{value.operator}({', '.join(map(_written, value.arguments))})"
    if isinstance(value, tuple):
        return " * ".join(map(_written, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _scenarios(problem: Problem) -> Figures:
    for name, own in problem.scenarios.items():
        yield f"scenarios {name}: count", float(len(own))
        series: dict[str, list[int]] = {}
        for column, parameter in enumerate(own.parameters):
            series.setdefault(stem(parameter), []).append(column)
        for parameter, columns in series.items():
            if len(values := own.values[:, :, columns][known := ~np.isnan(own.values[:, :, columns])]):
                weights = np.broadcast_to(own.probabilities[:, None, None], known.shape)[known]
                figures = {
                    "mean": weights @ values / (weights.sum() or 1),
                    "root mean square": np.sqrt(weights @ values**2 / (weights.sum() or 1)),
                    "least": values.min(),
                    "most": values.max(),
                }
                yield from ((f"scenarios {name}: {key} {parameter}", float(x)) for key, x in figures.items())
