"""Match a fingerprint of 1.0.0 or 1.1.0, which hashed last digits that depend on the processor.

The writer's digits are searched for, the likeliest first. No number moves by more than two floats, and only
the stored hash itself counts as a match, so the search cannot pass a problem that has really changed.
"""

import hashlib
import heapq
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

from matheur.formats.problem_file import scenario_digest, stated
from matheur.model.problem import Problem

NUMBER = re.compile(r"(?:(?<=[ \[])|(?<=[ \[]-))(\d+(?:\.\d+)?(?:e[-+]\d+)?)(?=[,\]}])")  # without its sign
COMPUTED = 15  # characters, from which a number is unlikely to have been typed
MAX_PERIODS = 1000  # beyond, exact powers are slow, and too many of them are in doubt
BUDGET = 2e8  # bytes to hash in one search: about a second
TRIES = 200, 20_000  # at least and at most

# Most libraries give the float nearest to a power. NumPy with AVX-512 gives the one below it more often than
# not where the power lies more than TURN of a step below the nearest, and the odds fall off at this SLOPE.
TURN, SLOPE = 0.445, 50
UNLIKELY = 6.0  # minus the log of the odds that any other computed number is one float off


class Change(NamedTuple):
    """Another text for some pieces of the document. Its `cost` is minus the log of its odds."""

    cost: float
    pieces: Sequence[int]
    text: str


def was_hashed(problem: Problem, sha256: str, *, rounded: bool) -> bool:
    """Whether some processor gives the problem this fingerprint. 1.1.0 `rounded` the discount factors."""
    document, factors = stated(problem, scenario_digest), problem.tree.discount
    pieces = NUMBER.split(json.dumps(document))
    first = 1 + next(k for k, piece in enumerate(pieces) if piece.endswith('"discount": ['))
    places = range(first, first + 2 * len(factors), 2)
    others = _other_numbers(pieces, places)

    def search(start: Sequence[str], changes: list[Change]) -> bool:
        pieces[places.start : places.stop : 2] = start
        tries = int(min(max(BUDGET / sum(map(len, pieces)), TRIES[0]), TRIES[1]))
        texts = islice(_changed(pieces, sorted(changes, key=lambda change: change.cost)), tries)
        return any(hashlib.sha256(text.encode()).hexdigest() == sha256 for text in texts)

    if rounded:
        return search([_rounded(factor) for factor in factors], others + _other_roundings(factors, places))
    if (base := _base(factors)) is None:
        near = [c for k, factor in zip(places, factors, strict=True) for c in _neighbours(factor, [k])]
        return search([_text(factor) for factor in factors], others + near)
    likeliest, changes = _with_avx512(base, places)
    nearest = [_text(base**-k) for k in range(len(factors))]
    return search(nearest, []) or search(likeliest, changes + others) or search(nearest, others)


def _changed(pieces: list[str], changes: Sequence[Change]) -> Iterator[str]:
    """The document under each set of the sorted changes, in the order of their total cost."""
    yield "".join(pieces)
    sets: list[tuple[float, tuple[int, ...]]] = [(changes[0].cost, (0,))] if changes else []
    while sets:
        cost, chosen = heapq.heappop(sets)
        own = pieces.copy()
        for change in chosen:
            for piece in changes[change].pieces:
                own[piece] = changes[change].text
        yield "".join(own)
        if (following := chosen[-1] + 1) < len(changes):
            cost += changes[following].cost
            heapq.heappush(sets, (cost, (*chosen, following)))
            heapq.heappush(sets, (cost - changes[chosen[-1]].cost, (*chosen[:-1], following)))


def _base(factors: Sequence[float]) -> float | None:
    """One plus the discount rate, if the factors are its powers."""
    if not 1 < len(factors) <= MAX_PERIODS or not 0.5 <= factors[1] <= 2:
        return None
    for base in (1 + round(1 / factors[1] - 1, 12), *(_moved(1 / factors[1], by) for by in (0, -1, 1))):
        if all(abs(base**-k - factor) <= math.ulp(factor) for k, factor in enumerate(factors)):
            return base
    return None


def _with_avx512(base: float, places: range) -> tuple[list[str], list[Change]]:
    """The likeliest discount factors there, and the changes that give the others."""
    likeliest, changes = [], []
    for k, place in enumerate(places):
        nearest = float(power := Fraction(base) ** -k)
        below = float((Fraction(nearest) - power) / Fraction(math.ulp(nearest)))
        usual, other = (_moved(nearest, -1), nearest) if below > TURN else (nearest, _moved(nearest, -1))
        likeliest.append(_text(usual))
        changes.append(Change(SLOPE * abs(below - TURN), [place], _text(other)))
        changes.append(Change(UNLIKELY / 2 + SLOPE * (below + 0.5), [place], _text(_moved(nearest, 1))))
    return likeliest, changes


def _other_numbers(pieces: Sequence[str], discount: range) -> list[Change]:
    """Equal numbers were computed alike, so they change together."""
    places = defaultdict(list)
    for place in range(1, len(pieces), 2):
        if len(pieces[place]) >= COMPUTED and place not in discount:
            places[pieces[place]].append(place)
    return [change for text, own in places.items() for change in _neighbours(float(text), own)]


def _other_roundings(factors: Sequence[float], discount: range) -> list[Change]:
    places = defaultdict(list)
    for place, factor in zip(discount, factors, strict=True):
        for text in {_rounded(_moved(factor, by)) for by in (-2, 2)} - {_rounded(factor)}:
            places[text].append(place)
    return [Change(1.0, own, text) for text, own in places.items()]


def _neighbours(number: float, pieces: Sequence[int]) -> list[Change]:
    return [Change(UNLIKELY + abs(by), pieces, _text(_moved(number, by))) for by in (-1, 1, -2, 2)]


def _moved(number: float, floats: int) -> float:
    for _ in range(abs(floats)):
        number = math.nextafter(number, floats * math.inf)
    return number


def _text(number: float) -> str:
    return repr(int(number) if number.is_integer() and number < 1e15 else number)


def _rounded(factor: float) -> str:
    return f'"{factor:.11e}"'
