"""Infrastructure elements: what may be built (section 2.4 of the paper)."""

import math
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, Literal

from matheur.errors import InputError
from matheur.model.coefficients import Coefficients, coefficients
from matheur.model.fields import ROUND_OFF, FrozenDict, assign, choice, number, text, whole

VALUE_FIELDS = ("values", "fixed_charge", "upkeep", "salvage", "salvage_at_cost")


class _AtCost(FrozenDict[str, Any]):
    """A `CaseElement`'s `salvage_at_cost`, as long as nobody has replaced it."""


class _Shown(FrozenDict[str, Any]):
    """Its `salvage` likewise, which only shows the same credit."""


@dataclass(frozen=True)
class Element:
    """Something to build: whole units of `capacity` each (binary), or any amount up to it (continuous).

    An element's *level* at a node is what the plan has started by then and not yet retired: a number of
    units, or a capacity. The five mappings go from a function's name to a coefficient.

    Parameters
    ----------
    name : str
        Distinct among the elements.
    type : {"binary", "continuous"}
        Whole units, or any amount.
    capacity : float
        That of one unit, or the most that may stand.
    values : mapping, optional
        For each unit of increase.
    latency : int, default 0
        Periods from the start of construction to service.
    min_step, max_step : float, optional
        An increase of a continuous element is 0 or lies between them.
    units : int, default 1
        How many identical units of a binary element may stand at once.
    existing : float, default 0
        Capacity in service from the start, outside the level.
    retirement : int, optional
        The first period without the existing capacity.
    lifetime : int, optional
        Periods of service. What has retired leaves the level, and may be built again.
    fixed_charge : mapping, optional
        Once at each node with an increase.
    upkeep : mapping, optional
        For each period, and each unit of level in service, existing capacity included.
    salvage : mapping, optional
        Subtracted at the horizon for each unit built, times the share of its life that is left. It sees the
        parameters of the last stage, like a price of scrap.
    salvage_at_cost : mapping, optional
        The same, but at the parameters of the node that built the unit, like a share of what was paid.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Element("turbine", "binary", 400, units=3, latency=2, values={"cost": 380}).max_level
    3
    """

    name: str
    type: Literal["binary", "continuous"]
    capacity: float
    _: KW_ONLY
    values: Coefficients = field(default_factory=dict)
    latency: int = 0
    min_step: float = 0.0
    max_step: float | None = None
    units: int = 1
    existing: float = 0.0
    retirement: int | None = None
    lifetime: int | None = None
    fixed_charge: Coefficients = field(default_factory=dict)
    upkeep: Coefficients = field(default_factory=dict)
    salvage: Coefficients = field(default_factory=dict)
    salvage_at_cost: Coefficients = field(default_factory=dict)

    def __post_init__(self) -> None:
        place = f"element {text(self.name, 'the name of an element')!r}"
        if self.type == "integer":
            raise InputError(
                f"{place}: type is 'integer'; for up to n whole units, use 'binary' with units=n"
            )
        choice(self.type, f"{place}: type", ("binary", "continuous"))
        if isinstance(self.salvage, _Shown) and self.salvage_at_cost:  # both are copies from a CaseElement
            assign(self, salvage={})
        assign(
            self,
            capacity=number(self.capacity, f"{place}: capacity", 0),
            latency=whole(self.latency, f"{place}: latency"),
            min_step=number(self.min_step, f"{place}: min_step", 0),
            units=whole(self.units, f"{place}: units"),
            existing=number(self.existing, f"{place}: existing", 0),
            **{key: coefficients(getattr(self, key), f"{place}: {key}") for key in VALUE_FIELDS},
        )
        assign(
            self, **{k: None for k in ("retirement", "lifetime", "max_step") if getattr(self, k) == math.inf}
        )
        for key in ("retirement", "lifetime"):
            if getattr(self, key) is not None:
                assign(self, **{key: whole(getattr(self, key), f"{place}: {key}", 1)})
        if self.max_step is not None:
            assign(self, max_step=number(self.max_step, f"{place}: max_step", self.min_step))
        if self.min_step > self.capacity * (1 + ROUND_OFF):
            raise InputError(f"{place}: min_step {self.min_step:g} is above capacity {self.capacity:g}")
        if self.type == "continuous" and self.units != 1:
            raise InputError(f"{place}: only a binary element has units; raise its capacity instead")
        if (
            self.type == "binary"
            and self.max_step is not None
            and self.max_step < self.capacity * (1 - ROUND_OFF)
        ):
            raise InputError(f"{place}: a binary element is built whole; drop max_step or make it continuous")
        if self.type == "binary" and self.existing and not self.capacity:
            raise InputError(f"{place}: existing capacity needs a unit's capacity above 0")

    @property
    def has_existing(self) -> bool:
        """Whether it exists from the start. Round-off in place of 0 must not waive a precedence."""
        return self.existing > ROUND_OFF * min(self.capacity, 1.0)

    @property
    def max_level(self) -> float:
        return self.units if self.type == "binary" else self.capacity

    @property
    def max_increase(self) -> float:
        if self.type == "binary" or self.max_step is None:
            return self.max_level
        return min(self.max_step, self.capacity)

    @property
    def capacity_per_level(self) -> float:
        return self.capacity if self.type == "binary" else 1.0


class CaseElement(Element):
    """An element of a case whose salvage is a share of a price that has a parameter.

    Programs find that one credit under both `salvage` and `salvage_at_cost`, and may edit either. A new
    `salvage` takes its place, with the usual meaning. Whatever values elements must take them `as_credited`.
    """

    def __post_init__(self) -> None:
        kept = isinstance(self.salvage, _Shown), isinstance(self.salvage_at_cost, _AtCost)
        if kept == (False, True):
            assign(self, salvage_at_cost={})
        is_one = kept[0] or (not kept[1] and self.salvage == self.salvage_at_cost)
        super().__post_init__()
        if is_one:
            assign(self, salvage=_Shown(self.salvage_at_cost), salvage_at_cost=_AtCost(self.salvage_at_cost))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Element) and as_credited(self) == as_credited(other)


def as_credited(element: Element) -> Element:
    """The plain element, in which each mapping counts."""
    if not isinstance(element, CaseElement):
        return element
    return Element(**{own.name: getattr(element, own.name) for own in fields(Element)})


@dataclass(frozen=True)
class Precedence:
    """One element may start only where another is available, (4) and (6).

    Parameters
    ----------
    before, after : str
        The names of the two elements.
    ratio : float, optional
        Required if `before` is continuous: `after` adds at most this times its available capacity.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Precedence("substation", "wind farm", ratio=1.2)
    Precedence(before='substation', after='wind farm', ratio=1.2)
    """

    before: str
    after: str
    ratio: float | None = None

    def __post_init__(self) -> None:
        if self.ratio is not None:
            place = f"precedence of {self.before!r} before {self.after!r}: ratio"
            assign(self, ratio=number(self.ratio, place, 0))
