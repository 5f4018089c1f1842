"""The problem file: a `Problem` as one JSON object."""

import hashlib
import json
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

from matheur import limits
from matheur.errors import InputError, within
from matheur.formats import problem_file_schema as schema
from matheur.formats.strict_json import dump_json, read_json
from matheur.formats.text import FilePath, write_text
from matheur.model.checks import MAX_MESSAGES
from matheur.model.coefficients import Formula, from_data
from matheur.model.corrections import salvage_varies, with_plain_salvage
from matheur.model.doubts import silenced
from matheur.model.elements import VALUE_FIELDS, Element, Precedence, as_credited
from matheur.model.fields import Floats, distribution, unknown
from matheur.model.problem import Problem
from matheur.model.risk import ECSD, TSD, CVaR
from matheur.model.scenarios import Scenarios
from matheur.model.statements import (
    Activity,
    Operation,
    OperationalConstraint,
    StrategicConstraint,
    Strategy,
    Terms,
    Variable,
)
from matheur.model.tree import Node, Tree

Record = dict[str, Any]

_PROFILES = {"tsd": TSD, "ecsd": ECSD, "cvar": CVaR}
_SETTINGS = {"name": "problem", "objective": "cost", "sense": "minimize", "metadata": {}}
_TREE_KEYS = ("periods", "graph_stages", "discount", "discounting", "probability_tolerance")
_COEFFICIENT_KEYS = {"lower", "upper", "rhs"}
_TERM_KEYS = {
    *VALUE_FIELDS,
    "requires",
    "level",
    "increase",
    "variables",
    "activities",
    "previous",
    "capacity",
}
_TOLERANCE = Tree.probability_tolerance


def read_problem(path: FilePath) -> Problem:
    """Read a problem file.

    Parameters
    ----------
    path : path
        A JSON file of format 1. An `InputError` names the file and the place of each fault.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import matheur as mh
    >>> mh.write_problem(mh.example("energy", size="small"), "energy.json")
    >>> len(mh.read_problem("energy.json").tree.nodes)
    3
    """
    document = read_json(path, schema.PROBLEM_FILE, schema.FORMAT)
    _check_metadata(document.get("metadata", {}), path)
    with within(path):
        return _problem(document)


def write_problem(problem: Problem, path: FilePath) -> None:
    """Write a file that `read_problem` turns back into the same problem.

    Parameters
    ----------
    problem : Problem
        Its metadata must be plain JSON data.
    path : path
        An earlier file is replaced only once the new one is whole.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 9, values={"cost": 2})
    >>> mh.write_problem(mh.Problem(mh.tree_from_branching([2]), [plant]), "plant.json")
    >>> mh.read_problem("plant.json").elements == (plant,)
    True
    """
    _check_metadata(problem.metadata, path)
    write_text(path, dump_json(_document(problem, _scenario_records)))


def fingerprint(problem: Problem, *, portable: bool = False) -> str:
    """A SHA-256 of all that a problem states, in its order. A `portable` one rounds the discount factors."""
    document = stated(problem, scenario_digest)
    if portable:
        document["discount"] = [f"{factor:.11e}" for factor in problem.tree.discount]
    return hashlib.sha256(json.dumps(document).encode()).hexdigest()


def stated(problem: Problem, describe: Callable[[Scenarios], Any]) -> Record:
    """The problem's document without its name and metadata. Stored fingerprints depend on its very text."""
    # Where no price changes along a path, the two kinds of salvage state one problem.
    elements = tuple(
        e if salvage_varies(e, problem.tree) else with_plain_salvage(e)
        for e in map(as_credited, problem.elements)
    )
    document = _document(problem, describe) | {"elements": _plain(elements)}
    return {key: part for key, part in document.items() if key not in ("name", "metadata")}


def scenario_numbers(scenarios: Scenarios) -> Floats:
    # NaN has many bit patterns, and zero has two.
    return np.append(scenarios.probabilities, np.nan_to_num(scenarios.values, nan=np.inf)) + 0.0


def scenario_digest(scenarios: Scenarios) -> list[Any]:
    content = hashlib.sha256(scenario_numbers(scenarios).astype("<f8").tobytes()).hexdigest()
    return [scenarios.labels, scenarios.parameters, scenarios.periods, content]


def _check_metadata(metadata: Mapping[str, Any], path: FilePath) -> None:
    try:
        json.dumps(metadata, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: metadata must be plain JSON data: {error}") from None


def _problem(document: Record) -> Problem:
    faults: list[str] = []

    def attempt(place: str, build: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return build(*arguments)
        except InputError as error:
            faults.extend(error.within(place).messages)
        if len(faults) >= MAX_MESSAGES:
            raise InputError(*faults)

    def section(key: str, kind: type) -> list[Any]:
        return [attempt(f"{key}[{k}]", _build, kind, item) for k, item in enumerate(document.get(key, ()))]

    limits.NODES.check(len(document["nodes"]), "nodes")
    nodes, elements = section("nodes", Node), section("elements", Element)
    precedence = section("precedence", Precedence)
    strategy = section("strategic_constraints", StrategicConstraint), section("variables", Variable)
    operation = section("activities", Activity), section("operational_constraints", OperationalConstraint)
    positions = [item.pop("position", math.inf) for key in _PROFILES for item in document.get(key, ())]
    profiles = [profile for key, kind in _PROFILES.items() for profile in section(key, kind)]

    users = {node["scenarios"]: f" (used by node {node['name']!r})" for node in reversed(document["nodes"])}
    tolerances = document.get("scenario_tolerances", {})
    sets = {}
    for name, records in document["scenario_sets"].items():
        try:
            place = f"scenario_sets[{name!r}]{users.get(name, '')}"
            sets[name] = _scenarios(records, tolerances.get(name, _TOLERANCE), place)
        except InputError as error:
            faults.extend(error.messages)
        limits.SCENARIO_VALUES.check(sum(s.values.size for s in sets.values()), "scenario_sets")
    known = document["scenario_sets"]
    faults += [
        f"scenario_tolerances: {unknown('set', name, known)}" for name in tolerances if name not in known
    ]
    if faults:
        raise InputError(*faults[:MAX_MESSAGES])
    with silenced():  # a file is read as its format defines it
        return Problem(
            Tree(nodes, **{key: document[key] for key in _TREE_KEYS if key in document}),
            elements,
            sets,
            Operation(*operation),
            strategy=Strategy(*strategy),
            precedence=precedence,
            risk=[profiles[k] for k in sorted(range(len(profiles)), key=positions.__getitem__)],
            **{key: document[key] for key in _SETTINGS if key in document},
        )


def _build(kind: type, record: Record) -> Any:
    for key, value in record.items():
        if key in _COEFFICIENT_KEYS:
            record[key] = from_data(value)
        elif key in _TERM_KEYS and isinstance(value, dict):
            value |= {name: from_data(term) for name, term in value.items() if type(term) in (list, dict)}
        elif key == "ancestors":
            record[key] = {_stage(stage): _build(Terms, terms) for stage, terms in value.items()}
    return kind(**record)


def _stage(key: str) -> int:
    if not (key.isascii() and key.isdigit() and key[0] != "0" and len(key) < 10):
        raise InputError(f'ancestors: the key {key!r} must be the number of a stage, such as "1"')
    return int(key)


def _scenarios(records: list[Record], tolerance: float, place: str) -> Scenarios:
    limits.SCENARIOS.check(len(records), place)
    periods = len(records[0]["periods"])
    for position, record in enumerate(records):
        if len(record["periods"]) != periods:
            raise InputError(
                f"{place}: scenario {position + 1} has {len(record['periods'])} period(s) and the first has "
                f"{periods}; all must have the same number"
            )
    rows = [period for record in records for period in record["periods"]]
    names = list(dict.fromkeys(name for row in rows for name in row))
    limits.SCENARIO_VALUES.check(len(rows) * len(names), place)
    values = np.array([list(map(row.get, names)) for row in rows], dtype=float)  # what is absent becomes NaN
    values = values.reshape(len(records), periods, len(names))
    probabilities = distribution([record["probability"] for record in records], place, tolerance)
    labels = [record.get("name", str(number)) for number, record in enumerate(records, 1)]
    with within(place):
        arrays = {name: values[:, :, column] for column, name in enumerate(names)}
        return Scenarios(
            arrays, probabilities, periods=periods, labels=labels, probability_tolerance=tolerance
        )


def _document(problem: Problem, describe: Callable[[Scenarios], Any]) -> Record:
    tree = _record(problem.tree, schema.ProblemFile.__required_keys__)
    del tree["nodes"]
    sets = problem.scenarios.items()
    document = {
        "format": schema.FORMAT,
        **{key: getattr(problem, key) for key, usual in _SETTINGS.items() if getattr(problem, key) != usual},
        **tree,
        "nodes": [_record(node, schema.Node.__required_keys__) for node in problem.tree.nodes],
        "elements": _plain(tuple(map(as_credited, problem.elements))),
        "precedence": _plain(problem.precedence),
        "variables": _plain(problem.strategy.variables),
        "strategic_constraints": _plain(problem.strategy.constraints),
        "activities": _plain(problem.operation.activities),
        "operational_constraints": _plain(problem.operation.constraints),
        **_profile_records(problem),
        "scenario_tolerances": {
            name: s.probability_tolerance for name, s in sets if s.probability_tolerance != _TOLERANCE
        },
        "scenario_sets": {name: describe(scenarios) for name, scenarios in sets},
    }
    return {
        key: value for key, value in document.items() if value or key in schema.ProblemFile.__required_keys__
    }


def _profile_records(problem: Problem) -> dict[str, list[Record]]:
    """The profiles by kind. They carry their positions only if grouping would change their order."""
    keys = [key for profile in problem.risk for key, kind in _PROFILES.items() if isinstance(profile, kind)]
    grouped = keys == sorted(keys, key=list(_PROFILES).index)
    records: dict[str, list[Record]] = {key: [] for key in _PROFILES}
    for position, (key, profile) in enumerate(zip(keys, problem.risk, strict=True), 1):
        record = _record(profile, schema.TSD.__required_keys__) if key == "tsd" else _record(profile)
        if "node" in record or record.get("over") == "paths":
            record.pop("over", None)
        records[key].append(record if grouped else {**record, "position": position})
    return records


def _scenario_records(scenarios: Scenarios) -> list[Record]:
    values = np.where(np.isnan(scenarios.values), np.array(None), scenarios.values).tolist()
    return [
        {
            **({} if label == str(position + 1) else {"name": label}),
            "probability": float(scenarios.probabilities[position]),
            "periods": [dict(zip(scenarios.parameters, row, strict=True)) for row in values[position]],
        }
        for position, label in enumerate(scenarios.labels)
    ]


@cache
def _defaults(kind: Any) -> Record:
    """A class's fields with their defaults: the name first, and a row's sense and right-hand side last."""
    ordered = sorted(fields(kind), key=lambda f: (f.name != "name", f.name in ("sense", "rhs")))
    return {f.name: f.default if f.default_factory is MISSING else f.default_factory() for f in ordered}


def _record(item: Any, required: Collection[str] = ()) -> Record:
    """An object's fields, without the optional ones that are at their defaults."""
    return {
        key: _plain(value)
        for key, default in _defaults(type(item)).items()  # type: ignore[arg-type]
        if (value := getattr(item, key)) != default or key in required
    }


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else value
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(part) for key, part in value.items()}
    if isinstance(value, Formula):
        return {value.operator: _plain(value.arguments)}
    if isinstance(value, np.generic):
        return value.item()
    return _record(value) if is_dataclass(value) else value
