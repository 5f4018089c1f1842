"""Read a saved result back, matching it to a problem by names."""

from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from matheur.errors import InputError, warn
from matheur.formats.fingerprints import as_solved
from matheur.formats.strict_json import read_json
from matheur.formats.text import FilePath
from matheur.model.corrections import earlier_rules
from matheur.model.fields import Flags, Floats
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.result import Result
from matheur.runtime.progress import Iteration
from matheur.runtime.statistics import Statistic
from matheur.saved.arrays import ARCHIVE_NAME, StoredOperation, positions, read_outcomes
from matheur.saved.schema import FILE_NAME, FORMAT, RESULT_FILE
from matheur.verification.timeline import variables_held


def read_result(folder: FilePath, problem: Problem) -> Result:
    """Read what `Result.save` wrote. `verify` tells whether it still holds.

    Parameters
    ----------
    folder : str or path
        The result's folder, or its `result.json`.
    problem : Problem
        What was solved. If it has changed since, the plan is read but the bound is dropped, with a warning:
        it was proved for another.

    Returns
    -------
    Result
        If an earlier version solved the same input under a rule that has since been corrected, the result's
        `problem` is the one that was solved then. Its figures hold for that alone, and its `reason` says so.

    Notes
    -----
    Nodes, elements, variables, scenarios and activities are matched by name, and other names are refused.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> folder = mh.solve(problem, "full").save("saved")
    >>> mh.verify(problem, mh.read_result(folder, problem)).ok
    True
    """
    folder = Path(folder)
    folder = folder.parent if folder.name == FILE_NAME and not folder.is_dir() else folder
    path = folder / FILE_NAME
    saved = read_json(path, RESULT_FILE, FORMAT)
    try:
        decisions = _decisions(saved, problem)
    except InputError as error:
        raise error.within(path) from None

    solved: Problem | None = problem
    if "fingerprint" in saved:
        solved = as_solved(problem, saved, rounded="portable_fingerprint" in saved)
    if solved is not None and solved is not problem:
        problem = solved
        note = (
            f"this result was solved under an earlier rule: {earlier_rules(solved)}. Its figures and its "
            "bound hold under that rule alone; solve again for those of the problem as it is built today"
        )
        warn(f"{path}: {note}")
        if note not in (reason := saved.get("reason", "")):  # it may have been saved again
            saved["reason"] = "; ".join(filter(None, [reason, note]))
    elif solved is None:
        reason = "the problem has changed since this result was saved, so its bound was dropped"
        warn(f"{path}: {reason}")
        status = "no-plan" if decisions is None else "stopped"
        saved |= {"status": status, "bound": None, "reason": reason, "iterations": [], "clusters": {}}
        saved.pop("statistics", None)

    operation = outcomes = None
    for name in filter(ARCHIVE_NAME.fullmatch, saved.get("files", ()) if decisions else ()):
        if not (folder / name).exists():
            warn(f"{folder / name} is missing, so only the plan was read")
        elif name.startswith("operation"):
            operation = StoredOperation(problem, folder / name)
        elif solved is not None:
            outcomes = read_outcomes(problem, folder / name)

    clusters = saved.get("clusters", {})
    for node, labels in clusters.items():
        if node not in problem.tree.index or len(labels) != len(
            problem.scenarios_at(problem.tree.index[node])
        ):
            raise InputError(f"{path}: clusters[{node!r}] must have a label for each scenario of such a node")
    return Result(
        problem=problem,
        method=saved.get("method", "unknown"),
        settings=saved.get("settings", {}),
        status=saved["status"],
        objective=saved["objective"],
        bound=saved["bound"],
        seconds=saved["seconds"],
        solution=None if decisions is None else Solution(*decisions, operation),
        outcomes=outcomes,
        iterations=tuple(Iteration(**row) for row in saved.get("iterations", ())),
        cluster_labels={node: np.array(labels) for node, labels in clusters.items()},
        reason=saved.get("reason", ""),
        contributions=tuple(Statistic(**row) for row in saved.get("statistics", ())),
    )


def _decisions(saved: Mapping[str, Any], problem: Problem) -> tuple[Floats, Floats] | None:
    """The levels and the strategic variables. Those of a file without `variables` are NaN."""
    has_plan = saved["status"] in ("solved", "stopped")
    if bool(saved["plan"]) != has_plan or (saved["objective"] is not None) != has_plan:
        needs = "both a plan and an objective" if has_plan else "null for the plan and the objective"
        raise InputError(f"a result with the status {saved['status']!r} must have {needs}")
    if not has_plan:
        return None
    nodes, elements = problem.tree.names, [element.name for element in problem.elements]
    levels = _table(saved, "plan", nodes, "element", elements, np.ones((len(nodes), len(elements)), bool))
    held = variables_held(problem)
    if not saved.get("variables"):
        return levels, np.full(held.shape, np.nan)
    return levels, _table(saved, "variables", nodes, "variable", problem.variable_names, held)


def _table(
    saved: Mapping[str, Any], key: str, nodes: Sequence[str], kind: str, names: Sequence[str], held: Flags
) -> Floats:
    """Node x name, from a mapping that must give just the values that are `held`."""
    table, place = np.full(held.shape, np.nan), key
    try:
        positions({**dict.fromkeys(compress(nodes, held.sum(axis=1) == 0)), **saved[key]}, nodes, "node")
        for row, node in enumerate(nodes):
            place, values = f"{key}[{node!r}]", saved[key].get(node, {})
            order = positions(values, list(compress(names, held[row])), kind)
            table[row, held[row]] = np.array(list(values.values()))[order]
    except InputError as error:
        raise error.within(place) from None
    return table
