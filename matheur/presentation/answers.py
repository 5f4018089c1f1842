"""The small tables that answer a planner's questions, in the summary and in the report. Cells are text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from matheur.model.discounting import undiscounted
from matheur.model.problem import Problem
from matheur.presentation.decisions import Decisions, Group
from matheur.presentation.labels import auxiliary, unit_of, with_unit
from matheur.presentation.layout import amount, figure, listed, percent, span

MAX_NOW = 12  # elements that are listed one by one
MAX_DRIVERS = 2
VALUE_DIGITS = 4
SCALES = ((1e11, 1e9, "billion"), (1e7, 1e6, "million"))  # from this size on, a row counts in these
NOISE = 1e-9  # relative to a table's largest value: what a solver leaves where it means zero


def built_now(decisions: Decisions, most: int = MAX_NOW) -> list[Group]:
    return decisions.grouped(decisions.added[0] > 0, decisions.investment[0], most)


def increase(decisions: Decisions, group: Group, node: int) -> str:
    """What a node adds, such as "3.5 GW" or, for whole units of one element, "2 x 0.3 GW"."""
    (first, *others), total = group.members, float(group.total(decisions.added[node]))
    units, size = round(decisions.increases[node, first]), decisions.sizes[first]
    if not others and decisions.problem.elements[first].type == "binary" and units > 1 and size != 1:
        return f"{units:,} x {amount(size, group.unit)}"
    return amount(total, group.unit)


def now_table(decisions: Decisions, groups: Sequence[Group]) -> pd.DataFrame:
    problem, spent = decisions.problem, decisions.investment[0]
    table = pd.DataFrame(
        {
            _kind(decisions, groups): [group.name for group in groups],
            "build": [increase(decisions, group, 0) for group in groups],
        }
    )
    if (standing := np.minimum(decisions.standing, decisions.added[0])).any():
        table["of which stands"] = [amount(float(group.total(standing)), group.unit) for group in groups]
    sites = [f"{len(group.members):,}" for group in groups]
    if set(sites) - {"1"} and sites != list(table["build"]):
        table["sites"] = sites
    if spent.any():
        heading = with_unit(problem, problem.objective) if problem.sense == "minimize" else "investment"
        table[heading] = [amount(float(group.total(spent)), "", VALUE_DIGITS) for group in groups]
    waits = [decisions.timeline.latency[group.members] for group in groups]
    if any(own.any() for own in waits):
        table["ready in period"] = [span(1 + own.min(), 1 + own.max()) for own in waits]
    return table


def later_table(decisions: Decisions, columns: int) -> pd.DataFrame:
    """The least and the most that any future adds, by stage. The last column takes all remaining stages."""
    last, later = len(decisions.tree.periods), decisions.added[1:]
    groups = [group for group in decisions.groups if group.total(later).any()]
    starts = range(2, last + 1)[:columns]
    table = pd.DataFrame({_kind(decisions, groups): [group.name for group in groups]})
    for start in starts:
        stages = range(start, (last if start == starts[-1] else start) + 1)
        totals = [(decisions.over_stages(group, stages), group.unit) for group in groups]
        heading = f"stage {start}" if len(stages) == 1 else f"stages {start}-{last}"
        table[heading] = [span(own.min(), own.max(), unit) if own.any() else "-" for own, unit in totals]
    if len(decisions.tree.nodes) > last:
        table["more with"] = [_dependence(decisions, group) for group in groups]
    return table


def _dependence(decisions: Decisions, group: Group) -> str:
    if (drivers := decisions.drivers(group)) is None:
        return "(same in all)" if decisions.alike(group) else "(as much, at other sites)"
    named = [f"{'high' if sign > 0 else 'low'} {name}" for name, sign in drivers]
    return listed(named, MAX_DRIVERS) or "(no one factor)"


def _kind(decisions: Decisions, groups: Sequence[Group]) -> str:
    elements = decisions.problem.elements
    return "element" if all(g.name == elements[g.members[0]].name for g in groups) else "technology"


def variable_table(problem: Problem, variables: pd.DataFrame) -> pd.DataFrame:
    """The root's strategic variables, other than auxiliary ones and those at 0."""
    root = variables.iloc[0].dropna()
    root = root[(root.abs() > NOISE) & ~root.index.isin(auxiliary(problem, "variables"))]
    return pd.DataFrame({"variable": root.index, "value": [figure(value, 6) for value in root]})


def value_cells(values: pd.DataFrame) -> pd.DataFrame:
    """Each row's numbers as text. A row is in one unit, so its largest value says what is noise."""
    sizes = values.abs()
    clean = values.mask(sizes.le(NOISE * sizes.max(axis=1), axis=0), 0.0)
    return clean.map(lambda value: amount(value, "", VALUE_DIGITS))


def expected_table(problem: Problem, costs: pd.DataFrame) -> pd.DataFrame:
    parts = costs.pivot_table("expected", "function", "part", aggfunc="sum", fill_value=0.0, sort=False)
    is_risk = parts.columns.str.startswith("CVaR of")
    table = parts.loc[:, ~is_risk].assign(total=parts.loc[:, ~is_risk].sum(axis=1))
    if is_risk.any():  # a weight on risk is no cost that anyone pays
        table["with CVaR"] = parts.sum(axis=1)
    return _by_function(problem, table)


def risk_table(problem: Problem, risk: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """A heading and the figures: over whole paths, or over the last scenarios where there is one path."""
    last = len(problem.tree.periods)
    paths = np.count_nonzero(problem.tree.stage == last)
    over = "paths" if paths > 1 else "scenarios"
    what = f"the {paths:,} paths of the tree" if paths > 1 else "the last stage's scenarios, operation only"
    rows = risk[(risk["over"] == over) & (risk["stage"] == last)].set_index("function")
    level = percent(risk["level"].iloc[0])
    figures = rows[["mean", "worst", "CVaR", "VaR", "deviation"]]
    named = figures.rename(columns={name: f"{name} {level}" for name in ("VaR", "CVaR")})
    return f"Risk over {what}", _by_function(problem, named)


def _by_function(problem: Problem, values: pd.DataFrame) -> pd.DataFrame:
    """A row for each function. Its scale is named once, beside its unit, to keep the columns narrow."""
    labels, scales = [], []
    for function, largest in values.abs().max(axis=1).items():
        scale, word = next((large[1:] for large in SCALES if large[0] <= largest < 1e15), (1.0, ""))
        unit = f"{word} {unit_of(problem, function)}".strip()
        label = f"{function} ({unit})" if unit else function
        labels.append(f"{label}, undiscounted" if function in undiscounted(problem) else label)
        scales.append(scale)
    table = value_cells(values.div(scales, axis=0)).set_axis(labels)
    return table.rename_axis(index="function", columns=None).reset_index()


def limit_table(problem: Problem, profiles: pd.DataFrame) -> pd.DataFrame:
    """Each figure of each risk profile, at the node where it is worst."""
    signs = {profile.label: problem.sign(profile.function) for profile in problem.risk}
    rows, before = [], ""
    keys = ["profile", "threshold", "level", "figure", "limit"]
    for (label, threshold, level, name, limit), own in profiles.groupby(keys, sort=False, dropna=False):
        worst = own["value"].min() if name == "CVaR" and signs[label] < 0 else own["value"].max()
        title = f"{label}, " + (percent(level) if name == "CVaR" else f"threshold {amount(threshold, '', 5)}")
        value, most = (
            ""
            if pd.isna(x)
            else percent(x)
            if name == "probability"
            else amount(round(x, 9), "", VALUE_DIGITS)
            for x in (worst, limit)
        )
        met = "" if pd.isna(limit) else "yes" if own["met"].all() else "NO"
        rows.append(("" if title == before else title, name, value, most, met))
        before = title
    return pd.DataFrame(rows, columns=["profile", "figure", "value", "limit", "met"])
