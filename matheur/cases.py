"""Reading a case folder, with all its faults at once."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, fields, replace
from itertools import pairwise
from math import isclose
from pathlib import Path
from typing import Any

from matheur.domains import DOMAINS
from matheur.domains.series import SCENARIOS, SERIES
from matheur.domains.time_units import SLACK, YEAR
from matheur.errors import InputError, within
from matheur.formats.case import FORMAT, HORIZON, TABLES, TOP, TREE, Keys, read_settings, sound_keys
from matheur.formats.tables import Column, Schema, Source, Table, TableOptions, Tables, read_tables
from matheur.formats.tables.conversion import check_declared
from matheur.formats.tables.parameters import values_in
from matheur.formats.tables.sources import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, Survey
from matheur.formats.text import FilePath
from matheur.methods.registry import method_named
from matheur.model.builders.trees import discount_factors, tree_from_branching
from matheur.model.corrections import noting, remember
from matheur.model.fields import CALENDAR_YEARS, number, text, unknown, whole
from matheur.model.metadata import Notes
from matheur.model.problem import Problem
from matheur.model.risk import ECSD, TSD, CVaR, RiskProfile
from matheur.model.tree import Node, Tree

CASE_FILE = "case.toml"
MODELS = [*DOMAINS, "pypsa"]
PROFILES: dict[str, Any] = {"tsd": TSD, "ecsd": ECSD, "cvar": CVaR}
NODES = Schema(
    "tree",
    [
        Column("node", required=True, aliases=["name"]),
        Column("parent", refers=["tree"]),
        Column("probability", "number", least=0, most=1, unit="share"),
        Column("budget", "number", least=0, unit="money"),
    ],
    key=["node"],
    others=Column("", "number", required=True),
)
CALENDAR: Keys = {  # under [horizon]. They only name the stages, so they go into the metadata.
    "first_year": (int, "a year such as 2030"),
    "years_per_period": (float, "a number such as 5 or 0.25"),
}
NETWORK_SETTINGS: Keys = {
    "network": (str, "the name of a .nc file or of a CSV folder, in quotes"),
    "weather": (dict[str, str], 'a section that gives each year its file or folder, as in 2019 = "2019.nc"'),
    "probabilities": (dict[str, float], "a section that gives each weather year a number"),
    "functions": (list[str], "a list of names"),
    "linearized_unit_commitment": (bool, "true or false"),
    "transmission_losses": (bool | int | dict[str, Any], "true, a number of tangents, or a section"),
    "outages": (str, "the name of a table's file, in quotes"),
}


@dataclass(frozen=True)
class Case:
    """What a case folder states.

    Parameters
    ----------
    problem
        Its problem.
    method
        The settings of its method, whose name stands under the key "name".

    Examples
    --------
    >>> import matheur as mh
    >>> from matheur.formats.case import write_template
    >>> _ = write_template("transit", "my-lines")
    >>> mh.read_case("my-lines").method["name"]
    'fix-and-lazy'
    """

    problem: Problem
    method: dict[str, Any]


class _Faults(list[str]):
    @contextmanager
    def at(self, place: object = None) -> Iterator[None]:
        """Note what goes wrong in a step, and go on with the next."""
        try:
            with within(place):
                yield
        except InputError as error:
            self.extend(error.messages)

    def sound(self, section: Mapping[str, Any], keys: Keys, place: object) -> dict[str, Any]:
        sound, faults = sound_keys(section, keys)
        self.extend(f"{place}: {fault}" for fault in faults)
        return sound


def read_case(
    folder: FilePath, *, arguments: Mapping[str, Any] | None = None, scenarios: Source | None = None
) -> Case:
    """Read a case folder, and raise all its faults at once.

    Parameters
    ----------
    folder
        The folder, or its `case.toml`.
    arguments
        Values that replace those of `case.toml`, by dotted key: `{"horizon.discount_rate": 0.03}`.
    scenarios
        A table or its file, read in place of the case's own `series` or `scenarios`.

    Returns
    -------
    Case
        The problem, and the settings of its method.

    Examples
    --------
    >>> import matheur as mh
    >>> from matheur.formats.case import write_template
    >>> _ = write_template("supply", "my-case")
    >>> mh.read_case("my-case").problem.metadata["understood"]["Series"][0]["periods"]
    4
    """
    path = _case_file(Path(folder))
    faults = _Faults()
    written = read_settings(path, arguments or {})
    top = faults.sound(written, TOP, path)
    if "format" not in written:
        faults.append(f"{path}: format is missing; begin the file with format = {FORMAT}")
    if top.get("model") not in MODELS:
        raise InputError(*faults, f"{path}: {unknown('model', written.get('model', ''), MODELS)}")
    domain = DOMAINS.get(top["model"])

    method = {"name": "fix-and-lazy", **top.get("method", {})}
    with faults.at(f"{path}, [method]"):
        method_named(text(method["name"], "name"), **{k: v for k, v in method.items() if k != "name"})
    with faults.at(f"{path}, [settings]"):
        settings = domain.settings_from(top.get("settings", {})) if domain else None
    risk = []
    for position, section in enumerate(top.get("risk", []), 1):
        with faults.at(f"{path}, [[risk]] {position}"):
            risk.append(read_profile(section))
    name = top.get("name") or path.resolve().parent.name
    if domain is None:
        if scenarios is not None:
            raise InputError(f"{path}: a network has no table of scenarios; give other weather years")
        with noting() as rules:
            problem = _network_problem(path, top, risk, name, faults)
        if rules:
            remember(problem, rules, lambda: _network_problem(path, top, risk, name, _Faults()))
        return Case(problem, method)
    survey = Survey(path.parent, [NODES.name, *(schema.name for schema in domain.schemas)])
    faults += survey.faults
    if scenarios is not None:
        survey.sources[SERIES.name if SERIES in domain.schemas else SCENARIOS.name] = scenarios
    tree, tables = _tree_and_tables(
        path, top, [NODES, *domain.schemas], domain.capacity, survey.sources, faults
    )
    if faults or tree is None:
        raise InputError(*faults)

    draft = domain.draft(tree, tables, settings, [other for other in survey.skipped if other != path.name])
    draft.notes |= _calendar(top, getattr(settings, "period_hours", YEAR))
    with within(path):
        return Case(draft.problem(name, top.get("description", ""), risk), method)


def _case_file(given: Path) -> Path:
    if given.suffix.lower() == ".toml" and given.is_file():
        return given
    # Windows ignores case, so a folder from there may spell the name in any.
    for path in (given / CASE_FILE, *sorted(given.glob("*"))):
        if path.name.lower() == CASE_FILE and path.is_file():
            return path
    raise InputError(f"{given}: there is no {CASE_FILE}; `matheur new MODEL FOLDER` writes a case")


def _network_problem(
    path: Path, top: Mapping[str, Any], risk: list[RiskProfile], name: str, faults: _Faults
) -> Problem:
    """The problem of a PyPSA network. Of the folder's files, only the tree's is a table."""
    from matheur.domains.pypsa import from_pypsa  # slow to import

    named = (path.with_name(NODES.name + suffix) for suffix in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES))
    sources = dict(zip([NODES.name], filter(Path.is_file, named), strict=False))
    has_tree = bool(sources or top.keys() & {"horizon", "tree", "parameters"})
    schemas = [replace(NODES, indexed=True)]
    tree = _tree_and_tables(path, top, schemas, "power", sources, faults)[0] if has_tree else None
    if faults:
        raise InputError(*faults)
    options, wrong = sound_keys(top.get("settings", {}), NETWORK_SETTINGS)
    if "network" not in top.get("settings", {}):
        wrong.append('network is missing; name its file or CSV folder, as in network = "network.nc"')
    with within(path):
        if wrong:
            raise InputError(*wrong).within("[settings]")
        if "weather" in options:
            options["weather"] = {label: path.parent / file for label, file in options["weather"].items()}
        if "outages" in options:
            options["outages"] = path.parent / options["outages"]
        if (calendar := _calendar(top)) and calendar["years_per_period"] == 1:
            options["first_year"] = calendar["first_year"]
        problem = from_pypsa(path.parent / options.pop("network"), tree=tree, risk=risk, **options)
        own = problem.metadata.at("first_year")
        if calendar and own is not None and calendar != {"first_year": own, "years_per_period": 1}:
            raise InputError(
                f"[horizon]: the network's investment periods give the years, from {own}; leave out "
                "first_year and years_per_period"
            )
        return problem.replace(name=name, metadata={**problem.metadata, **calendar})


def read_profile(section: Mapping[str, Any]) -> RiskProfile:
    given = dict(section)
    kind = str(given.pop("type", "")).lower()
    if kind not in PROFILES:
        raise InputError(unknown("type", kind, PROFILES))
    keys = {field.name: field.default is MISSING for field in fields(PROFILES[kind])}
    faults = [unknown("key", key, keys) for key in given if key not in keys]
    faults += [f"{key} is missing" for key, needed in keys.items() if needed and key not in given]
    if faults:
        raise InputError(*faults)
    for key in given.keys() & {"function", "node"}:
        text(given[key], key)
    return PROFILES[kind](**given)


def _tree_and_tables(
    path: Path,
    top: Mapping[str, Any],
    schemas: Sequence[Schema],
    capacity: str,
    sources: Mapping[str, Source],
    faults: _Faults,
) -> tuple[Tree | None, Tables]:
    """The first of the `schemas` is the tree's."""
    options = TableOptions()
    with faults.at(f"{path}, [tables]"):
        options = TableOptions(**faults.sound(top.get("tables", {}), TABLES, f"{path}, [tables]"))
    with faults.at(f"{path}, [units]"):
        check_declared(top.get("units", {}))
        options = replace(options, units=top.get("units", {}))

    before = len(faults)
    with faults.at(f"{path}, [horizon]"):
        horizon = _horizon(top.get("horizon", {}))
    branches = faults.sound(top.get("tree", {}), TREE, f"{path}, [tree]")
    if branches and "tree" in sources:
        faults.append(f"{path}, [tree]: the folder also has a table of the tree; keep one of the two")
    can_build, tree, tables = len(faults) == before, None, Tables()
    parameters = top.get("parameters", {})
    known: dict[str, list[float]] = {
        name: [] for name in (*branches.get("growth", ()), *branches.get("values", ()))
    }
    known = {name: [value] for name, value in parameters.items()} | known

    if can_build and "tree" not in sources:
        with faults.at(f"{path}, [horizon] and [tree]"):
            branching = branches.pop("branching", [1] * (len(horizon["periods"]) - 1))
            tree = tree_from_branching(branching, parameters=parameters, **branches, **horizon)
            known |= values_in(tree)
    with faults.at():
        tables = read_tables(sources, schemas, options=options, parameters=known, capacity=capacity)
    if can_build and "tree" in sources:
        with faults.at():
            # A fault in another table should not hide one in the shape of the tree.
            table = (tables or read_tables({"tree": sources["tree"]}, schemas[:1], options=options))["tree"]
            with faults.at(table.place):
                tree = Tree(_nodes(table, parameters), **horizon)
        faults[:] = dict.fromkeys(faults)
    return tree, tables


def _horizon(section: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Tree` beside its nodes."""
    horizon, faults = sound_keys(section, {**HORIZON, **CALENDAR})
    if not section.get("periods"):
        faults.append("periods is missing; give each stage's length, as in periods = [5, 5, 10]")
    years = horizon.get("periods", [])
    lengths = [later - earlier for earlier, later in pairwise(years)]
    if lengths and min(lengths) > 0 and all(year in CALENDAR_YEARS for year in years):
        faults.append(
            f"periods = {years} looks like calendar years, but it gives each stage's length; "
            f"write periods = {[*lengths, lengths[-1]]} and first_year = {years[0]}"
        )
    if {"discount", "discount_rate"} <= horizon.keys():
        faults.append("give discount_rate or discount, not both")
    if "years_per_period" in section and "first_year" not in section:
        faults.append("years_per_period needs first_year; give both, or neither")
    if faults:
        raise InputError(*faults)
    whole(horizon.pop("first_year", CALENDAR_YEARS[0]), "first_year", CALENDAR_YEARS[0], CALENDAR_YEARS[-1])
    number(horizon.pop("years_per_period", 1), "years_per_period", 1e-4, 1000)
    if "discount_rate" in horizon:
        horizon["discount"] = discount_factors(horizon.pop("discount_rate"), sum(horizon["periods"]))
    return horizon


def _calendar(top: Mapping[str, Any], period_hours: float = YEAR) -> Notes:
    """When the horizon begins, and how long a period is. Its keys have been checked."""
    horizon = top.get("horizon", {})
    if "first_year" not in horizon:
        return {}
    years = period_hours / YEAR
    usual = round(years) if isclose(years, round(years), rel_tol=SLACK) else years
    return {"first_year": horizon["first_year"], "years_per_period": horizon.get("years_per_period", usual)}


def _nodes(table: Table, parameters: Mapping[str, float]) -> list[Node]:
    siblings = Counter(table.columns["parent"])
    nodes, faults = [], []
    for position, row in enumerate(table):
        if row["probability"] is None and siblings[row["parent"]] > 1 and row["parent"] is not None:
            faults.append(f"row {table.numbers[position]}, column probability: the value is missing")
        own = {name: row[name] for name in ("budget", *table.others) if row[name] is not None}
        probability = 1.0 if row["probability"] is None else row["probability"]
        nodes.append(Node(row["node"], row["parent"], probability, {**parameters, **own}))
    if faults:
        raise InputError(*faults)
    return nodes
