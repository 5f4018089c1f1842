"""Whether a plan was made for this problem's tree. Equal names may stand for other futures."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from matheur.errors import InputError
from matheur.model.coefficients import parameters_in
from matheur.model.problem import Problem
from matheur.presentation.labels import stage_starts

SAME = 1e-6  # relative for parameters, and absolute for probabilities


def outline(problem: Problem) -> dict[str, Any]:
    """The tree as `result.json` holds it. Of the parameters, it has those in which siblings differ."""
    tree, formulation = problem.tree, set(problem.metadata.names("auxiliary", "parameters"))
    seen: dict[tuple[str | None, str], float] = {}
    differing = {
        (node.parent, name)
        for node in tree.nodes
        for name, value in node.parameters.items()
        if seen.setdefault((node.parent, name), value) != value and name not in formulation
    }
    return {
        "periods": np.diff(stage_starts(problem)).tolist(),  # a network's own periods are its snapshots
        "nodes": {
            node.name: {
                "parent": node.parent,
                "probability": float(weight),
                "parameters": {
                    k: value for k, value in node.parameters.items() if (node.parent, k) in differing
                },
            }
            for node, weight in zip(tree.nodes, tree.weight, strict=True)
        },
    }


def saved_outline(saved: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """That of a stored result. Where its `result.json` has none, its tables tell most of it."""
    if "tree" in saved:
        return dict(saved["tree"])
    nodes: dict[str, dict[str, Any]] = {name: {} for name in saved["plan"]}
    for file in sorted({"builds.csv", "costs.csv"} & set(saved.get("files", ()))):
        with suppress(OSError, ValueError, KeyError):  # a table that was deleted or edited tells nothing
            table = pd.read_csv(folder / file, dtype={"node": str}, keep_default_na=False)
            known = table.drop_duplicates("node").set_index("node").filter(["stage", "probability", "start"])
            for name, facts in known.astype(float).to_dict("index").items():
                nodes.get(name if name in nodes else name.removeprefix("'"), {}).update(facts)
    if all({"stage", "probability"} <= own.keys() for own in nodes.values()):
        _add_parents(nodes)
    return {"nodes": nodes}


def _add_parents(nodes: dict[str, dict[str, Any]]) -> None:
    """A stage's nodes stand in the order of their parents, whose probabilities they share out."""
    parents: list[tuple[str, float]] = []
    for stage in sorted({own["stage"] for own in nodes.values()}):
        names = [name for name, own in nodes.items() if own["stage"] == stage]
        ends = list(zip(names, accumulate(nodes[name]["probability"] for name in names), strict=True))
        for name, end in ends:
            if parents and (share := nodes[name]["probability"]) > 0.01:  # sums may be off by 0.002
                nodes[name]["parent"] = next(
                    (p for p, last in parents if end - share / 2 < last), parents[-1][0]
                )
        parents = ends


def require_same_tree(theirs: Mapping[str, Any], problem: Problem, place: object) -> None:
    """Refuse a plan whose `outline` differs. Today's decisions alone fit any tree."""
    if len(theirs["nodes"]) > 1 and (fault := next(_differences(theirs, problem), None)):
        raise InputError(
            f"{place}: this plan was made for another tree: {fault}. To keep today's decisions and plan the "
            "rest anew, give a table of the root's levels; to match the nodes by name all the same, give a "
            "copy of the plan's table"
        )


def _differences(theirs: Mapping[str, Any], problem: Problem) -> Iterator[str]:
    tree, nodes = problem.tree, theirs["nodes"]
    yield from (f"its node {name!r} is not in this one" for name in nodes if name not in tree.index)
    yield from (f"it lacks the node {name!r}" for name in tree.names if name not in nodes)
    ours, is_timed = outline(problem), "pypsa" not in problem.metadata  # fresh weather changes the snapshots
    if list(theirs.get("periods", ours["periods"])) != ours["periods"]:
        yield f"its stages have {list(theirs['periods'])} periods, and these {ours['periods']}"
    changed = []
    for node, stage, weight in zip(tree.nodes, tree.stage.tolist(), tree.weight, strict=True):
        own, at = nodes[node.name], f"node {node.name!r}"
        if own.get("stage", stage) != stage:
            yield f"{at} was in stage {own['stage']:g}, and is in stage {stage}"
        if abs(own.get("probability", weight) - weight) > SAME:
            yield f"{at} had a probability of {own['probability']:.6g}, and has one of {weight:.6g}"
        if own.get("parent", node.parent) != node.parent:
            yield f"{at} followed {own['parent']!r}, and follows {node.parent!r}"
        if is_timed and own.get("start", start := tree.periods_of(stage)[0]) != start:
            yield f"{at} began in period {own['start']:g}, and begins in period {start}"
        for name, value in own.get("parameters", {}).items():
            if not np.isclose(now := node.parameters.get(name, value), value, rtol=SAME, atol=0):
                changed.append((name, f"{at} had {name} = {value:.6g}, and has {now:.6g}"))
        for name in (
            ours["nodes"][node.name]["parameters"].keys() - own["parameters"] if "parameters" in own else ()
        ):
            changed.append((name, f"{at} had its siblings' {name}, and now has its own"))
    physical = _physical_parameters(problem) if changed else set()
    yield from (fault for name, fault in changed if name in physical)


def _physical_parameters(problem: Problem) -> set[str]:
    """Those that operation must meet, such as demand. Under other prices or budgets it is the same future."""
    coefficients = [c for a in problem.operation.activities for c in (a.lower, a.upper, *a.requires.values())]
    for row in problem.operation.constraints:
        parts = row.activities, row.previous, row.capacity, row.variables
        coefficients += [row.rhs, *(c for part in parts for c in part.values())]
    return {name for coefficient in coefficients for name in parameters_in(coefficient)}
