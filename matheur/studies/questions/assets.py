"""Which decisions and activities make up an asset, and in which rows assets trade with each other.

An asset is an element or a variable, with the activities that it alone limits. Elements that limit the same
activities, as two sizes of one plant do, are one asset. Any other activity goes by its name.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from scipy.cluster.hierarchy import DisjointSet

from matheur.model.coefficients import Coefficient, evaluate
from matheur.model.problem import Problem
from matheur.model.statements import OperationalConstraint
from matheur.presentation.inputs import stem
from matheur.presentation.labels import auxiliary

Part = tuple[str, str]  # "activities", "capacity" or "variables", and a name
_INDEXED = re.compile(r"(.*?)\[(.*)\]", re.S)


def assets_of(problem: Problem) -> dict[Part, str]:
    """The name of the asset of each element, variable and activity."""
    hidden = auxiliary(problem, "variables")
    holdings = [("capacity", element.name) for element in problem.elements]
    holdings += [("variables", name) for name in problem.variable_names if name not in hidden]
    limits: dict[str, set[frozenset[Part]]] = defaultdict(set)
    for row in problem.operation.constraints:
        if owners := _limiting(row, hidden):
            for activity in row.activities:
                limits[activity].add(owners)
    for own in (own for own in problem.operation.activities if own.requires):
        limits[own.name] = {frozenset([("capacity", name)]) for name in own.requires}
    owned = {activity: min(own) for activity, own in limits.items() if len(own) == 1}

    groups = DisjointSet(holdings)
    for first, *others in set(owned.values()):
        for other in others:
            groups.merge(first, other)
    members = defaultdict(list)
    for part in holdings:
        members[groups[part]].append(part[1])
    assets = {part: " + ".join(members[groups[part]]) for part in holdings}
    named = {name: asset for (_, name), asset in assets.items()}
    for record in problem.metadata.records("energy", "assets"):
        named.setdefault(record.text("name"), record.text("name"))
    assets |= {("variables", name): _by_name(name, named) for name in hidden}
    for name in (activity.name for activity in problem.operation.activities):
        assets["activities", name] = assets[min(owned[name])] if name in owned else _by_name(name, named)
    return assets


def terms_of(row: OperationalConstraint) -> Iterable[tuple[str, Part, Coefficient]]:
    """Each term's field, what it is on, and its coefficient."""
    for field in ("activities", "previous", "capacity", "variables"):
        for name, coefficient in getattr(row, field).items():
            yield field, ("activities" if field == "previous" else field, name), coefficient


def markets(problem: Problem, assets: dict[Part, str]) -> list[int]:
    """The rows that join several assets, or that put a demand to one that is in no such row."""
    rows = problem.operation.constraints
    joined = [{assets[part] for _, part, _ in terms_of(row)} for row in rows]
    trades = Counter(asset for own in joined if len(own) > 1 for asset in own)

    def is_demand(row: OperationalConstraint) -> bool:
        return row.rhs != 0 and not row.previous and _sign(row.rhs) * _SIDES[row.sense] >= 0

    pairs = enumerate(zip(rows, joined, strict=True))
    return [k for k, (row, own) in pairs if len(own) > 1 or (own and not trades[min(own)] and is_demand(row))]


_SIDES = {">=": 1, "==": 0, "<=": -1}


def _limiting(row: OperationalConstraint, hidden: set[str]) -> frozenset[Part]:
    """The holdings of a row that holds a sum of activities within them."""
    held = [(part, c) for field, part, c in terms_of(row) if field in ("capacity", "variables")]
    held = [(part, c) for part, c in held if part[0] == "capacity" or part[1] not in hidden]
    if not held or row.previous or len(signs := set(map(_sign, row.activities.values()))) != 1:
        return frozenset()
    is_limit = (sign := signs.pop()) != _SIDES[row.sense] and any(_sign(c) == -sign for _, c in held)
    return frozenset(part for part, _ in held if is_limit)


def _sign(coefficient: Coefficient) -> int:
    """With each parameter taken to be above 0."""
    return -1 if evaluate(coefficient, defaultdict(lambda: 1.0)) < 0 else 1


def _by_name(name: str, known: dict[str, str]) -> str:
    """The known asset that stands before a colon or first in brackets, or else the name without its step."""
    plain = stem(name)
    owner, colon, _ = plain.rpartition(": ")
    indices = found[2] if (found := _INDEXED.fullmatch(plain)) else ""
    for key in (owner, indices, indices.partition(",")[0]):
        if key in known:
            return known[key]
    return owner if colon else plain
