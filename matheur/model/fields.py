"""Checks and conversions for the fields of model objects."""

import difflib
import math
import numbers
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from matheur.errors import InputError, warn

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

ROUND_OFF = 1e-7  # what single precision leaves. A number so far past its limit is taken to be at it.
CALENDAR_YEARS = range(1900, 2301)  # where periods are counted, such a number is likely a slip
_OPPOSITES = [
    *(("min", "max"), ("lower", "upper"), ("up", "down"), ("in", "out"), ("input", "output")),
    *(("inflow", "outflow"), ("charge", "discharge"), ("import", "export"), ("before", "after")),
]

K = TypeVar("K")
V = TypeVar("V")


class FrozenDict(dict[K, V]):
    """A dict that refuses changes and, unlike a mapping proxy, pickles."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("model objects are immutable: build a changed copy with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def assign(frozen: object, **fields: Any) -> None:
    """Store cleaned fields on a frozen dataclass while it is being built."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def text(value: Any, place: str) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{place} is {value!r}; it must be a text that is not empty")
    return str(value)


def number(value: Any, place: str, least: float = -math.inf, most: float = math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not -1e308 < cast(float, value) < 1e308
    ):
        raise InputError(f"{place} is {value!r}; it must be a finite number")
    if not least - ROUND_OFF <= float(value) <= most + ROUND_OFF:
        allowed = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise InputError(f"{place} is {float(value):g}; it must be {allowed}")
    return float(min(max(float(value), least), most))


def whole(value: Any, place: str, least: int = 0, most: float = math.inf) -> int:
    number(value, place, least, most)
    if abs(value - round(value)) > ROUND_OFF:
        raise InputError(f"{place} is {value!r}; it must be a whole number")
    return round(value)


def choice(value: Any, place: str, options: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{place} is {value!r}; it must be one of {', '.join(map(repr, options))}")


def unknown(kind: str, name: object, known: Collection[str]) -> str:
    """Say that a name is unknown, and offer the nearest known one or a short list."""
    alike = [other for other in known if other.casefold() == str(name).casefold()]
    close = alike or difflib.get_close_matches(str(name), list(known))
    if close := [other for other in close if not _opposed(str(name), other)]:
        return f"unknown {kind} {name!r}; did you mean {close[0]!r}?"
    if not known:
        return f"unknown {kind} {name!r}; none is defined"
    return f"unknown {kind} {name!r}; known are {some(known)}"


def _opposed(name: str, other: str) -> bool:
    """Whether two names are spelled alike and mean the opposite, as `min_new` and `max_new` do."""
    words = [
        set(re.split(r"[\W_]+", re.sub(r"(min|max)(imum|imal)?", r"_\1_", n.casefold())))
        for n in (name, other)
    ]
    return any(
        {a, b} & words[0] and {a, b} & words[1] and not {a, b} & words[0] & words[1] for a, b in _OPPOSITES
    )


def some(names: Collection[object]) -> str:
    """The first few names, for a message."""
    return ", ".join(map(repr, list(names)[:8])) + (", ..." if len(names) > 8 else "")


def require_distinct(names: Iterable[str], kind: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(*(f"{kind} {name!r} is defined twice; names must differ" for name in repeated))


def distribution(weights: Any, place: str, as_written: float = 1e-6) -> Floats:
    """Check probabilities. A sum within `as_written` of 1 is kept, and one within 0.02 is rescaled."""
    try:
        values = np.array(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{place}: probabilities must be numbers between 0 and 1") from None
    if (outside := ~((values >= -ROUND_OFF) & (values <= 1 + ROUND_OFF))).any():
        raise InputError(f"{place}: a probability is {values[outside][0]:g}; each must lie between 0 and 1")
    total = (values := values.clip(0, 1)).sum()
    if abs(total - 1) <= as_written + 1e-12:
        return values
    if abs(total - 1) > 0.02 + 1e-12:
        raise InputError(f"{place}: probabilities sum to {total:.6g}; they must sum to 1")
    warn(f"{place}: probabilities sum to {total:.6g}; rescaled to 1")
    return values / total
