"""What changed since the last run? Two results' inputs, builds, cost and risk, side by side."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from matheur.analysis import Analysis, solve_digest
from matheur.formats.text import FilePath
from matheur.presentation.exhibit import Exhibit, Scale, Stretch, chart
from matheur.presentation.layout import amount, listed, percent
from matheur.presentation.summary import cell
from matheur.result import FIXED, Result
from matheur.saved.record import record_of
from matheur.studies.questions.tracking import tracked

SAME = 1e-9  # relative
MAX_SHOWN = 12  # changed figures of each section, in the chart
MAX_NAMED = 3


def diff(before: Result | FilePath, after: Result | FilePath, *, track: bool | str = False) -> Analysis:
    """Two results side by side: their inputs, builds, cost and risk.

    Parameters
    ----------
    before, after : Result or path
        A result or its folder. They may be of different problems.
    track : bool or str, default False
        As in `ranges`.

    Returns
    -------
    Analysis
        Its table has a row for each `section` ("builds", "cost" or "risk") and `item`, with its value
        `before` and `after`, and the `change`. Builds are in capacity. The table "inputs" has the inputs
        that differ, as text. A folder from before release 1.7 does not hold its inputs.

    Examples
    --------
    >>> import matheur as mh
    >>> plants = [mh.Element("plant", "binary", 1, values={"cost": cost}) for cost in (-3, 2)]
    >>> old, new = (mh.solve(mh.Problem(mh.tree_from_branching([]), [plant]), "full") for plant in plants)
    >>> mh.diff(old, new).tables()["inputs"].to_numpy().tolist()
    [['element plant: values[cost]', '-3', '2']]
    """
    started, runs = time.monotonic(), [record_of(before), record_of(after)]
    old, new = map(_figures, runs)
    keys = sorted(dict.fromkeys([*old, *new]), key=lambda key: key[0])
    rows = []
    for key in keys:  # what one plan does not build is 0, and any other figure that it lacks is not known
        pair = [
            own.get(key, 0.0 if key[0] == "builds" and "builds" in run["figures"] else math.nan)
            for own, run in zip((old, new), runs, strict=True)
        ]
        rows.append((*key, *pair, 0.0 if _is_same(*pair) else pair[1] - pair[0]))
    table = pd.DataFrame(rows, columns=["section", "item", "before", "after", "change"])
    table = table.astype(dict.fromkeys(["before", "after", "change"], float))
    inputs, facts = _inputs(*runs), runs[1]
    analysis = Analysis(
        question="diff",
        settings={},
        figures={f"change.{row['item']}": row["change"] for row in table.to_dict("records")},
        seconds=time.monotonic() - started,
        result_digest=solve_digest(facts["objective"], facts["bound"], facts["seconds"]),
        frames={"diff": table, "inputs": inputs},
        exhibit=_exhibit(table, inputs, *runs),
    )
    return tracked(analysis, after if isinstance(after, Result) else None, track)


def _figures(record: Mapping[str, Any]) -> dict[tuple[str, str], float]:
    sections = {"builds": {}, "cost": {}, "risk": {}} | record["figures"]
    proved = {key: record[key] for key in ("objective", "bound") if record[key] is not None}
    sections["cost"] = proved | sections["cost"]
    return {(section, item): value for section, own in sections.items() for item, value in own.items()}


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, float | int) and isinstance(other, float | int):
        return math.isclose(one, other, rel_tol=SAME)
    return bool(one == other)


def _inputs(old: Mapping[str, Any], new: Mapping[str, Any]) -> pd.DataFrame:
    both = "inputs" in old and "inputs" in new
    pair = [
        {**(own["inputs"] if both else {}), **{f"method: {k}": x for k, x in own.get("settings", {}).items()}}
        for own in (old, new)
    ]
    rows = [
        (item, *(cell(own.get(item), 10) for own in pair))
        for item in dict.fromkeys([*pair[0], *pair[1]])
        if not _is_same(pair[0].get(item), pair[1].get(item))
    ]
    return pd.DataFrame(
        [row for row in rows if row[1] != row[2]], columns=["input", "before", "after"], dtype=str
    )


def _exhibit(
    table: pd.DataFrame, inputs: pd.DataFrame, old: Mapping[str, Any], new: Mapping[str, Any]
) -> Exhibit:
    changed = table[(table["change"] != 0) | (table["item"] == "objective")]
    sizes = changed[["before", "after"]].abs().max(axis=1)
    changed = changed.assign(share=changed["change"] / sizes.where(sizes > 0))
    changed = changed.sort_values("item", key=lambda items: items != "objective", kind="stable")
    cells, stretches = [["figure", "before", "after", "change"]], []
    for row in changed.groupby("section", sort=False).head(MAX_SHOWN).to_dict("records"):
        scale = Scale([row["before"], row["after"]], "")
        *sides, change = (scale.cell(row[key]) for key in ("before", "after", "change"))
        cells.append([scale.heading(row["item"]), *sides, "+" * (row["change"] > 0) + change])
        marks: list[Stretch] = [(0, row["share"], "solid" if row["share"] > 0 else "grey")]
        stretches.append(marks)
    now = [
        item.removesuffix(" now")
        for item in changed.query("section == 'builds'")["item"]
        if item.endswith(" now")
    ]
    builds = (
        f"Today's decisions differ in {listed(now, MAX_NAMED)}." if now else "Today's decisions are the same."
    )
    return Exhibit(
        "What changed since the last run?",
        " ".join(
            filter(
                None,
                [
                    _of_inputs(inputs, old, new),
                    builds * ("builds" in old["figures"].keys() & new["figures"].keys()),
                    _of_objective(old, new),
                ],
            )
        ),
        cells,
        chart(stretches),
        {"solid": "a rise", "grey": "a fall, as a share of the larger figure"},
        "Builds are in capacity. Plans within a gap of each other can differ much, even on the same inputs.",
        {"Inputs that differ": [list(inputs), *inputs.to_numpy().tolist()]} if len(inputs) else {},
    )


def _of_inputs(inputs: pd.DataFrame, old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    if own := [item for item in inputs["input"] if not item.startswith("method: ")]:
        return f"The inputs differ in {listed(own, MAX_NAMED)}."
    if any(key in old and old[key] == new.get(key) for key in ("fingerprint", "portable_fingerprint")):
        return "The problem is the same."
    if "inputs" in old and "inputs" in new:
        return "The problems differ in a detail that is not listed."
    return "The problems may differ, but a result from before release 1.7 does not hold its inputs."


def _of_objective(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    if old["objective"] is None or new["objective"] is None:
        return f"The status goes from {old['status']} to {new['status']}."
    if _is_same(old["objective"], new["objective"]):
        return "The objective is the same."
    change = new["objective"] - old["objective"]
    share = f" ({percent(abs(change / old['objective']))})" if old["objective"] else ""
    sentence = f"The objective {'rises' if change > 0 else 'falls'} by {amount(abs(change))}{share}"
    if any(own["bound"] is None or FIXED in own.get("settings", {}) for own in (old, new)):
        return f"{sentence}."
    lows, highs = np.sort([[own["objective"], own["bound"]] for own in (old, new)], axis=1).T
    return f"{sentence}, which is {'more' if lows.max() > highs.min() else 'no more'} than the gaps explain."
