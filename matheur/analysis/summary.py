"""A result's tables, cut down for reading, as text and as HTML."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from matheur.model.problem import Problem

MAX_ROWS = 20
MAX_ITEMS = 8  # in one cell

Sections = dict[str, pd.DataFrame]  # by heading


def facts(
    problem: Problem, objective: float | None, bound: float | None, gap: float | None, reason: str
) -> dict[str, str]:
    lines = {
        "Objective": objective is not None and f"{objective:,.10g} ({problem.sense} {problem.objective})",
        "Bound": f"{bound:,.10g}" if bound is not None else objective is not None and "none proved",
        "Gap": gap is not None and f"{gap:.3%}",
        "Reason": reason,
    }
    return {name: text for name, text in lines.items() if isinstance(text, str) and text}


def sections(tables: Mapping[str, pd.DataFrame]) -> Sections:
    plan = _plan_sections(tables["builds"], tables["variables"]) if "plan" in tables else {}
    values = _value_sections(tables["costs"], tables["risk"], tables["profiles"]) if "costs" in tables else {}
    return plan | values


def _plan_sections(builds: pd.DataFrame, variables: pd.DataFrame) -> Sections:
    added = [
        f"{name} +{_cell(amount)}" for name, amount in zip(builds["element"], builds["increase"], strict=True)
    ]
    by_node = builds.assign(build=added).groupby(["node", "stage", "start", "probability"], sort=False)
    sections = {
        "What to build": by_node["build"].agg(_listed).reset_index().rename(columns={"start": "period"})
    }
    root = variables.iloc[0].dropna()
    if not root.empty:
        sections["Variables at the root, other than 0"] = root[root != 0].rename("value").reset_index()
    return sections


def _value_sections(costs: pd.DataFrame, risk: pd.DataFrame, profiles: pd.DataFrame) -> Sections:
    expected = costs.pivot_table("expected", "function", "part", aggfunc="sum", fill_value=0.0, sort=False)
    # A single path has no spread to show.
    branches = (costs.drop_duplicates("node")["stage"] == costs["stage"].max()).sum() > 1
    over, title = ("paths", "whole paths") if branches else ("scenarios", "the last stage's scenarios")
    whole = risk[(risk["over"] == over) & (risk["stage"] == risk["stage"].max())]
    sections = {
        "Expected values, discounted": expected.assign(total=expected.sum(axis=1)).reset_index(),
        f"Risk over {title}, VaR and CVaR at {risk['level'].iloc[0]:.0%}": whole.drop(
            columns=["over", "stage", "level"]
        ),
    }
    if not profiles.empty:
        sections["Risk profiles"] = profiles.dropna(axis=1, how="all")
    return sections


def as_text(title: str, facts: Mapping[str, str], sections: Sections) -> str:
    lines = [title, *(f"  {name:<10} {line}" for name, text in facts.items() for line in text.splitlines())]
    for heading, table in sections.items():
        cells = [list(table.columns), *_cells(table).to_numpy()]
        widths = [max(len(row[k]) for row in cells) for k in range(table.shape[1])]
        sides = [">" if kind.kind in "iuf" else "<" for kind in table.dtypes]
        rows = ["  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths, strict=True)) for row in cells]
        body = [*([] if table.empty else rows), _footer(table)]
        lines += ["", heading, *(f"  {row}".rstrip() for row in body if row)]
    return "\n".join(map(_printable, lines))


def as_html(title: str, facts: Mapping[str, str], sections: Sections) -> str:
    listed = "<br>".join(f"<b>{name}</b> {escape(text)}" for name, text in facts.items())
    parts = [f"<h4>{escape(title)}</h4><p>{listed}</p>"]
    for heading, table in sections.items():
        body = "" if table.empty else _cells(table).rename_axis(columns=None).to_html(index=False, border=0)
        parts.append(f"<h5>{heading}</h5>{body}<p>{_footer(table)}</p>")
    return f"<div>{''.join(parts)}</div>"


def _listed(items: pd.Series) -> str:
    rest = len(items) - MAX_ITEMS
    return ", ".join(items.iloc[:MAX_ITEMS]) + (f" and {rest} more" if rest > 0 else "")


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    return table.head(MAX_ROWS).astype(object).map(_cell)


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
    return str(value)


def _footer(table: pd.DataFrame) -> str:
    rest = len(table) - MAX_ROWS
    return "nothing" if table.empty else f"and {rest} more rows" if rest > 0 else ""


def _printable(line: str) -> str:
    """Names come from files, and must not send commands to a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line)
