"""Activities and rows that are stated once, and written out for every step of a period.

A coefficient names a series as the tables do, `load`, and step 7 then sees `load[7]`. Time is a ring:
the first step follows the last.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import chain, repeat
from typing import Any, NamedTuple, TypeAlias

from matheur.domains.assets import Asset, plus, times
from matheur.domains.draft import Draft
from matheur.model.coefficients import Coefficient, Formula
from matheur.model.fields import FrozenDict
from matheur.model.statements import Activity, OperationalConstraint, Sense, variations

Stepwise: TypeAlias = Coefficient | list[Coefficient]  # the same in every step, or one for each


@dataclass(eq=False)
class Family:
    """An activity in each step, named `prefix` + step + "]". Its `values` may grow until it is written."""

    prefix: str
    count: int
    values: dict[str, Stepwise] = field(default_factory=dict)
    fields: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        return [f"{self.prefix}{step}]" for step in range(self.count)]

    def before(self, steps: int = 1) -> "Family | Earlier":
        return Earlier(self, steps % self.count) if steps % self.count else self


class Earlier(NamedTuple):
    """A family as it was some steps before."""

    family: Family
    steps: int

    @property
    def names(self) -> list[str]:
        return self.family.names[-self.steps :] + self.family.names[: -self.steps]


class Once(NamedTuple):
    """An activity that a period has only one of, as each step sees it."""

    name: str
    steps: int

    @property
    def names(self) -> list[str]:
        return [self.name] * self.steps


class Online(NamedTuple):
    """The capacity that runs: a number of units of one size."""

    units: Family
    size: float


Terms: TypeAlias = Sequence[tuple[Family | Earlier | Once, Stepwise]]


def each(function: Callable[..., Any], *arguments: Any) -> Any:
    """A function of stepwise values, which is itself a list only if one of them is."""
    if not any(isinstance(argument, list) for argument in arguments):
        return function(*arguments)
    return list(map(cache(function), *(a if isinstance(a, list) else repeat(a) for a in arguments)))


def product(*factors: Stepwise) -> Stepwise:
    return each(times, *factors)


class Steps:
    """`weight` is the hours of a period that a step stands for, and `length` the hours that it lasts."""

    def __init__(self, draft: Draft, weights: Sequence[float], lengths: Sequence[float]) -> None:
        self.draft, self.count = draft, len(weights)
        self.weights, self.lengths = list(weights), list(lengths)
        self.weight: Any = weights[0] if len(set(weights)) == 1 else self.weights
        self.length: Any = lengths[0] if len(set(lengths)) == 1 else self.lengths
        self._series = set(draft.uncertainty.samples.names)
        self._known: dict[Coefficient, Stepwise] = {}
        # Groups of statements in their order. The members of a group take turns, step by step.
        self._activities: list[list[Family | Activity]] = []
        self._rows: list[list[Sequence[OperationalConstraint]]] = []
        self._together = False

    @contextmanager
    def together(self) -> Iterator[None]:
        """What is stated within is written step by step, rather than family by family."""
        self._activities.append([])
        self._rows.append([])
        self._together = True
        yield
        self._together = False

    def activity(
        self,
        kind: str,
        owner: str,
        *,
        within: Asset | Online | None = None,
        share: Stepwise = 1.0,
        values: Mapping[str, Stepwise] | None = None,
        **fields: Any,
    ) -> Family:
        """An activity in each step, which takes at most `share` of the capacity that it is `within`."""
        family = Family(self._prefix("activity", kind, owner), self.count, dict(values or {}), fields)
        self._add(self._activities, family)
        if isinstance(within, Asset) and within.retired is None:
            if within.element is None:
                fields["upper"] = product(within.existing, share)
            else:
                fields["requires"] = {within.element.name: share}
        elif within is not None:
            self.limit(f"max_{kind}", owner, [(family, 1.0)], within, share)
        return family

    def row(
        self,
        kind: str,
        owner: str,
        terms: Terms,
        sense: Sense,
        rhs: Stepwise,
        capacity: Mapping[str, Stepwise] | None = None,
    ) -> str:
        """A row in each step. Returns how their names begin."""
        prefix = self._prefix("row", kind, owner)
        summed: dict[Family | Earlier | Once, Stepwise] = {}
        for family, factor in terms:  # in a short ring, an earlier step may be this one
            summed[family] = each(plus, summed[family], factor) if family in summed else factor
            if summed[family] == 0 and factor != 0:
                del summed[family]
        names = zip(*(family.names for family in summed), strict=True) if summed else [()] * self.count
        factors = zip(*map(self.listed, summed.values()), strict=True) if summed else [()] * self.count
        columns: dict[str, Any] = {
            "name": Family(prefix, self.count).names,
            "activities": list(map(FrozenDict, map(zip, names, factors))),
            "rhs": self.listed(rhs),
            "capacity": self._mappings(capacity or {}),
        }
        first = OperationalConstraint(sense=sense, **{key: own[0] for key, own in columns.items()})
        self._add(self._rows, variations(first, **columns))
        return prefix

    def limit(self, kind: str, owner: str, terms: Terms, within: Asset | Online, share: Stepwise) -> None:
        """Keep a sum of activities at or below `share` times a capacity."""
        if isinstance(within, Online):
            self.row(kind, owner, [*terms, (within.units, product(-within.size, share))], "<=", 0.0)
            return
        capacity = {} if within.element is None else {within.element.name: product(-1.0, share)}
        rhs = product(within.existing, share) if within.element is None else 0.0
        if within.retired is not None:
            capacity[within.retired.name] = product(within.stands, share)
        self.row(kind, owner, terms, "<=", rhs, capacity)

    def once(self, statement: Activity | OperationalConstraint) -> str:
        """Add what a period has only one of."""
        if isinstance(statement, Activity):
            self._activities.append([statement])
        else:
            self._rows.append([[statement]])
        return statement.name

    def listed(self, value: Stepwise) -> list[Coefficient]:
        """A coefficient as each step sees it."""
        if isinstance(value, list):
            return [
                seen[step] if isinstance(seen := self._seen(own), list) else seen
                for step, own in enumerate(value)
            ]
        return seen if isinstance(seen := self._seen(value), list) else [seen] * self.count

    def before(self, value: Stepwise) -> list[Coefficient]:
        """A coefficient as the step before each saw it."""
        listed = self.listed(value)
        return listed[-1:] + listed[:-1]

    def write(self) -> None:
        for group in self._activities:
            members = [self._written(each) if isinstance(each, Family) else [each] for each in group]
            self.draft.activities += chain.from_iterable(zip(*members, strict=True))
        for rows in self._rows:
            self.draft.constraints += chain.from_iterable(zip(*rows, strict=True))

    def _add(self, groups: list[list[Any]], member: Any) -> None:
        if self._together:
            groups[-1].append(member)
        else:
            groups.append([member])

    def _prefix(self, space: str, kind: str, owner: str) -> str:
        return self.draft.unique(space, f"{kind}[{owner}") + ","

    def _seen(self, value: Coefficient) -> Stepwise:
        if isinstance(value, float | int):
            return float(value)
        if value not in self._known:
            self._known[value] = value
            if isinstance(value, str):
                if value in self._series:
                    self._known[value] = [self.draft.uncertainty.in_step(value, k) for k in range(self.count)]
                return self._known[value]
            parts = value.arguments if isinstance(value, Formula) else value
            if any(isinstance(self._seen(part), list) for part in parts):
                own: list[Any] = list(zip(*map(self.listed, parts), strict=True))
                self._known[value] = (
                    list(variations(value, arguments=own)) if isinstance(value, Formula) else own
                )
        return self._known[value]

    def _mappings(self, terms: Mapping[str, Stepwise]) -> list[Mapping[str, Coefficient]]:
        if not any(
            isinstance(value, list) or isinstance(self._seen(value), list) for value in terms.values()
        ):
            return [FrozenDict({name: self.listed(value)[0] for name, value in terms.items()})] * self.count
        return list(
            map(FrozenDict, map(zip, repeat(terms), zip(*map(self.listed, terms.values()), strict=True)))
        )

    def _written(self, family: Family) -> list[Activity]:
        values = {
            f: value for f, value in family.values.items() if any(own != 0 for own in self.listed(value))
        }
        columns: dict[str, Any] = {"name": family.names, "values": self._mappings(values)}
        fields = dict(family.fields)
        if "requires" in fields:
            columns["requires"] = self._mappings(fields.pop("requires"))
        if fields.get("upper") is not None:
            columns["upper"] = self.listed(fields.pop("upper"))
        return variations(Activity(**fields, **{key: own[0] for key, own in columns.items()}), **columns)
