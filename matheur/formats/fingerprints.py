"""Whether a stored result or checkpoint is of this problem, on whichever processor it was written.

The last bits of a computed number, such as a discount factor or an annuity, depend on the processor. So the
tolerant fingerprint hashes the cell of a fine grid in which each number lies. A number at a cell's edge could
fall on either side, so the writer joins those two cells, and lists them for the reader. Two problems with one
tolerant fingerprint differ only in numbers that are at most two cells apart.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from matheur.formats.last_digits import was_hashed
from matheur.formats.problem_file import fingerprint, scenario_numbers, stated
from matheur.model.corrections import by_earlier_rules
from matheur.model.fields import Ints
from matheur.model.problem import Problem

CELL = 1 << 18  # neighbouring floats: at most 6e-11 of their size, far below any solver's tolerance
EDGE = 64  # floats from the end of a cell. A power is off by one, and what is computed from it by a few.


def fingerprints(problem: Problem) -> dict[str, Any]:
    """The keys that tie a stored file to its problem."""
    outline, numbers = _split(problem)
    edges = [(places[(places + EDGE) % CELL < 2 * EDGE] + EDGE) // CELL for places in numbers]
    joined = np.unique(np.concatenate(edges))
    return {
        "fingerprint": fingerprint(problem),
        "tolerant_fingerprint": {
            "sha256": _digest(outline, numbers, joined),
            "joined": [f"{cell:x}" for cell in joined],
        },
    }


def is_of(problem: Problem, saved: Mapping[str, Any], *, rounded: bool) -> bool:
    """Whether a file with these keys is of this problem. `rounded` tells 1.1.0 from 1.0.0."""
    if saved["fingerprint"] == fingerprint(problem):
        return True
    if (tolerant := saved.get("tolerant_fingerprint")) is None:
        return was_hashed(problem, saved.get("portable_fingerprint", saved["fingerprint"]), rounded=rounded)
    joined = np.array(sorted(int(cell, 16) for cell in tolerant["joined"]), dtype=np.int64)
    return bool(tolerant["sha256"] == _digest(*_split(problem), joined))


def as_solved(problem: Problem, saved: Mapping[str, Any], *, rounded: bool) -> Problem | None:
    """What a file with these keys is of: the problem, the same by an earlier version's rules, or neither."""
    is_old = "tolerant_fingerprint" not in saved  # then a search in vain is slow, so the likelier goes first
    if not is_old and is_of(problem, saved, rounded=rounded):
        return problem
    if (earlier := by_earlier_rules(problem)) is not None and is_of(earlier, saved, rounded=rounded):
        return earlier
    return problem if is_old and is_of(problem, saved, rounded=rounded) else None


def checkpoint_is_of(problem: Problem, header: Mapping[str, Any]) -> Problem | None:
    return as_solved(problem, header, rounded=header["format"] > 1)


def _split(problem: Problem) -> tuple[str, list[Ints]]:
    """All but the numbers, and each number's place among the floats. Round numbers lie in mid-cell."""
    texts: list[str] = []

    def taken(text: str) -> int:
        texts.append(text)
        return 0

    document = json.dumps(stated(problem, lambda each: [each.labels, each.parameters, each.periods]))
    outline = json.loads(document, parse_int=taken, parse_float=taken)
    arrays = [np.array(texts, dtype=float) + 0.0, *map(scenario_numbers, problem.scenarios.values())]
    return json.dumps(outline), [array.view(np.int64) + CELL // 2 for array in arrays]


def _digest(outline: str, numbers: list[Ints], joined: Ints) -> str:
    digest = hashlib.sha256(outline.encode())
    for places in numbers:
        cells = places // CELL
        if len(joined):
            cells -= joined.take(np.searchsorted(joined, cells), mode="clip") == cells
        digest.update(cells.astype("<i8").tobytes())
    return digest.hexdigest()
