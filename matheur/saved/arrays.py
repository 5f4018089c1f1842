"""A result's operation, or else its outcomes, in an `.npz` archive that holds no pickle."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import ZipFile, ZipInfo

import numpy as np

from matheur import limits
from matheur.errors import InputError
from matheur.formats.text import atomic_file
from matheur.model.fields import Floats, Ints, unknown
from matheur.model.problem import Problem
from matheur.saved.schema import FORMAT
from matheur.verification.outcomes import Outcomes

ARCHIVE_NAME = re.compile(r"(operation|outcomes)-[0-9a-f]{12}\.npz")
_INDEX = "index.json"


def positions(stored: Iterable[str], wanted: Sequence[str], kind: str) -> Ints:
    """Where each of the problem's names stands among the stored ones, which must be the same names."""
    place, known = {name: position for position, name in enumerate(stored)}, dict.fromkeys(wanted)
    faults = [unknown(kind, name, known) for name in [name for name in place if name not in known][:1]]
    faults += [f"{kind} {name!r} is missing" for name in wanted if name not in place][:1]
    if faults:
        raise InputError(f"{faults[0]} (is this the result of another problem?)")
    return np.array([place[name] for name in wanted], dtype=np.int64)


def operation_bytes(problem: Problem) -> int:
    sets = map(problem.scenarios_at, range(len(problem.tree.nodes)))
    return 8 * len(problem.operation.activities) * sum(len(each) * each.periods for each in sets)


def write_operation(problem: Problem, operation: Sequence[Floats], folder: Path) -> None:
    index = {
        "nodes": {node.name: node.scenarios for node in problem.tree.nodes},
        "scenarios": {name: scenarios.labels for name, scenarios in problem.scenarios.items()},
        "activities": [activity.name for activity in problem.operation.activities],
    }
    _write(folder, "operation", index, (operation[node] for node in range(len(problem.tree.nodes))))


def write_outcomes(outcomes: Outcomes, folder: Path) -> None:
    _write(folder, "outcomes", {}, _arrays(outcomes))


def read_outcomes(problem: Problem, path: Path) -> Outcomes:
    """The stored outcomes. They are in the order of the problem that was solved, so it must be this one."""
    outcomes = Outcomes.zeros(problem)
    with _reading(path), ZipFile(path) as archive:
        if f"{len(_arrays(outcomes)) - 1}.npy" not in archive.namelist():  # earlier releases saved no more
            outcomes = replace(outcomes, plain_by_scenario=None)
        for position, array in enumerate(_arrays(outcomes)):
            array[:] = _read(archive, position, array.shape)
    return outcomes


class StoredOperation(Sequence[Floats]):
    """Reads a node's operation when it is asked for, in the problem's order whatever the stored one."""

    def __init__(self, problem: Problem, path: Path) -> None:
        self._problem, self._path = problem, path
        with _reading(path):
            self._archive = ZipFile(path)  # kept open, so that it outlives a later save to the same folder
            limits.FILE_SIZE.check(self._archive.getinfo(_INDEX).file_size, _INDEX)
            index = json.loads(self._archive.read(_INDEX))
            self._nodes = positions(index["nodes"], problem.tree.names, "node")
            activities = [activity.name for activity in problem.operation.activities]
            self._activities = positions(index["activities"], activities, "activity")
            self._sets = [(index["nodes"][node.name], str(node.scenarios)) for node in problem.tree.nodes]
            self._scenarios = {
                (stored, own): positions(
                    index["scenarios"][stored], problem.scenarios[own].labels, "scenario"
                )
                for stored, own in set(self._sets)
            }

    def __len__(self) -> int:
        return len(self._nodes)

    def __getitem__(self, node: Any) -> Any:
        if isinstance(node, slice):
            return [self[position] for position in range(len(self))[node]]
        scenarios, periods = self._scenarios[self._sets[node]], self._problem.scenarios_at(node).periods
        with _reading(self._path):
            stored = _read(self._archive, self._nodes[node], (len(scenarios), periods, len(self._activities)))
            return stored.take(scenarios, axis=0).take(self._activities, axis=2)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self[:],)  # an open file does not pickle


def _arrays(outcomes: Outcomes) -> list[Floats]:
    by_scenario = [*outcomes.by_scenario, *outcomes.scenario_terms, *(outcomes.plain_by_scenario or ())]
    return [outcomes.by_node, outcomes.node_terms, *by_scenario]


def _write(folder: Path, kind: str, index: dict[str, Any], arrays: Iterable[Floats]) -> None:
    """The file is named for its content, so that it never replaces the one an earlier result needs."""
    with atomic_file(folder / kind) as file, ZipFile(file, "w") as archive:
        archive.writestr(ZipInfo(_INDEX), json.dumps({"format": FORMAT, **index}))
        for position, array in enumerate(arrays):
            with archive.open(ZipInfo(f"{position}.npy"), "w", force_zip64=True) as entry:
                np.lib.format.write_array(
                    entry, np.ascontiguousarray(array, "<f8"), (1, 0), allow_pickle=False
                )
        mark = hashlib.sha256(str([entry.CRC for entry in archive.infolist()]).encode()).hexdigest()
    (folder / kind).rename(folder / f"{kind}-{mark[:12]}.npz")


def _read(archive: ZipFile, position: int, shape: tuple[int, ...]) -> Floats:
    """An array of a known shape. The header is checked first, so a damaged one cannot exhaust memory."""
    with archive.open(f"{position}.npy") as entry:
        np.lib.format.read_magic(entry)
        stored, fortran, kind = np.lib.format.read_array_header_1_0(entry)
        if stored != shape or kind != "<f8":
            raise InputError(
                f"array {position} holds {kind} in shape {stored}; the problem needs floats in {shape}"
            )
        values = np.frombuffer(entry.read(8 * math.prod(shape)), kind)
        return values.reshape(shape, order="F" if fortran else "C")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.within(path) from None
    except Exception as error:  # zipfile, its codecs and NumPy's header parser raise a dozen kinds
        raise InputError(f"{path}: is damaged ({error}); delete it to work from the plan alone") from None
