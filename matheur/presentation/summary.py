"""A result on one screen, as text and as HTML."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from matheur.model.discounting import quantities
from matheur.model.problem import Problem
from matheur.presentation import answers
from matheur.presentation.decisions import Decisions
from matheur.presentation.labels import assumed_units, is_discounted, stage_years, start_name, unit_of
from matheur.presentation.layout import figure, numeric, percent, table_lines, terminal_width, wrap
from matheur.presentation.tables import profile_table
from matheur.presentation.totals import Totals

MAX_ROWS = 20
LATER_COLUMNS = 2  # the next stage, and all that follow
MAX_SIDE_VARIABLES = 6  # beside elements; more of them are a formulation's helpers, and left to the report
INDENT = "  "

Sections = dict[str, pd.DataFrame]  # by heading


def facts(
    problem: Problem, objective: float | None, bound: float | None, gap: float | None, reason: str
) -> dict[str, str]:
    def valued(value: float) -> str:
        return f"{figure(value)} {unit_of(problem, problem.objective)}".rstrip()

    aim = problem.objective
    if aim in quantities(problem) and is_discounted(problem, aim):  # nobody would expect that
        aim = f"discounted {aim}"
    lines = {
        "Objective": objective is not None and f"{valued(objective)} ({problem.sense} {aim})",
        "Bound": valued(bound) if bound is not None else objective is not None and "none proved",
        "Gap": gap is not None and percent(gap),
        "Reason": reason,
        "Units": objective is not None and units_note(problem),
    }
    return {name: text for name, text in lines.items() if isinstance(text, str) and text}


def units_note(problem: Problem) -> str:
    assumed = " and ".join(f"{name} in {unit}" for name, unit in assumed_units(problem).items())
    return assumed and f"not stated, so read as {assumed}"


def sections(decisions: Decisions, variables: pd.DataFrame, totals: Totals | None) -> Sections:
    problem, shown = decisions.problem, _plan_sections(decisions, variables)
    if totals is not None:
        shown[f"Expected values{answers.basis(totals)}"] = answers.expected_table(totals)
        if len(problem.tree.nodes) > len(problem.tree.periods) or len(problem.scenarios_at(-1)) > 1:
            shown.update([answers.risk_table(totals)])  # a single outcome has none
        if problem.risk:
            limits = answers.limit_table(problem, profile_table(problem, totals.stated))
            shown["Risk profiles, each at its worst node"] = limits
    return shown


def _plan_sections(decisions: Decisions, variables: pd.DataFrame) -> Sections:
    problem = decisions.problem
    variables = answers.variable_table(problem, variables)
    if not problem.elements:
        return {"Decide now": variables}
    when = f", in {start_name(problem, 1)}" if stage_years(problem) else ""
    verb = "Build and retire" if decisions.added[0, decisions.retires].any() else "Build"
    shown = {f"{verb} now{when}": answers.now_table(decisions, answers.built_now(decisions))}
    if len(free := answers.free_table(decisions)):
        shown["Free capacity, used as needed"] = free
    if 0 < len(variables) <= MAX_SIDE_VARIABLES:
        shown["Also decide now"] = variables
    if len(problem.tree.periods) > 1:
        branches = len(problem.tree.nodes) > len(problem.tree.periods)
        heading = "Build later, depending on the future" if branches else "Build later"
        shown[heading] = answers.later_table(decisions, LATER_COLUMNS)
    elif decisions.scheduled.any():
        shown["Build later"] = answers.scheduled_table(decisions)
    return shown


def as_text(title: str, facts: Mapping[str, str], sections: Sections, width: int | None = None) -> str:
    """Lines of at most `width` columns, by default the terminal's."""
    width = width or terminal_width()
    lines = wrap(title, width)
    for name, text in facts.items():
        lines += wrap(text, width, f"{INDENT}{name:<10} ")
    for heading, table in sections.items():
        cells = _cells(table).to_numpy().tolist()
        right = [k > 0 and numeric(column) for k, column in enumerate(zip(*cells, strict=True))]
        rows = [list(map(str, table.columns)), *cells]
        body = [] if table.empty else list(table_lines(rows, width - len(INDENT), right))
        body += filter(None, [_footer(table)])
        lines += ["", *wrap(heading, width), *((INDENT + row).rstrip() for row in body)]
    return "\n".join(lines)


def as_html(title: str, facts: Mapping[str, str], sections: Sections) -> str:
    listed = "<br>".join(f"<b>{escape(name)}</b> {escape(text)}" for name, text in facts.items())
    parts = [f"<h4>{escape(title)}</h4><p>{listed}</p>"]
    for heading, table in sections.items():
        body = "" if table.empty else _cells(table).rename_axis(columns=None).to_html(index=False, border=0)
        parts.append(f"<h5>{escape(heading)}</h5>{body}<p>{_footer(table)}</p>")
    return f"<div>{''.join(parts)}</div>"


def cell(value: Any, digits: int = 6) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return figure(value, digits) if isinstance(value, float) and abs(value) < float("inf") else str(value)


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    return table.head(MAX_ROWS).astype(object).map(cell)


def _footer(table: pd.DataFrame) -> str:
    rest = len(table) - MAX_ROWS
    return "nothing" if table.empty else f"and {rest} more rows" if rest > 0 else ""
