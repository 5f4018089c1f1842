"""What the verifier finds wrong."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from matheur.model.fields import Floats

MAX_VIOLATIONS = 100
MAX_ALIKE = 20  # from one check, so that one kind of fault does not hide the others


@dataclass(frozen=True)
class Violation:
    """Something that does not hold, and where.

    Parameters
    ----------
    what : str
        The row, bound or limit.
    amount : float
        By how much it is missed. NaN where a value is missing or not a number.
    node, scenario : str, optional
        Where it is missed.
    period : int, optional
        And when.
    time : str, optional
        The date and hour, where the problem has them. Messages then give it in place of the period.

    Examples
    --------
    >>> import matheur as mh
    >>> print(mh.Violation("the budget", 2.5, node="boom"))
    node 'boom': the budget is violated by 2.5
    """

    what: str
    amount: float
    node: str | None = None
    scenario: str | None = None
    period: int | None = None
    time: str | None = None

    def __str__(self) -> str:
        places = {"node": self.node, "scenario": self.scenario, "period": None if self.time else self.period}
        named = [f"{kind} {name!r}" for kind, name in places.items() if name is not None]
        where = ", ".join(filter(None, [*named, self.time]))
        verdict = "" if np.isnan(self.amount) else f" is violated by {self.amount:.6g}"
        return f"{where}{where and ': '}{self.what}{verdict}"


@dataclass
class Findings:
    """The first violations found, and the count of all."""

    kept: list[Violation] = field(default_factory=list)
    count: int = 0

    def add(self, violation: Violation) -> None:
        self.add_many(np.zeros(1), lambda _: violation)

    def add_many(self, amounts: Floats, describe: Callable[[int], Violation]) -> None:
        """Count all, and keep the largest. `describe` takes a position in `amounts`."""
        self.count += len(amounts)
        room = min(MAX_ALIKE, MAX_VIOLATIONS - len(self.kept))
        self.kept += [describe(int(k)) for k in np.argsort(-amounts, kind="stable")[:room]]
