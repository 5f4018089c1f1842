"""The small tables that answer a planner's questions, in the summary and in the report. Cells are text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from matheur.model.problem import Problem
from matheur.model.stand_ins import unlimited
from matheur.presentation.decisions import Decisions, Group
from matheur.presentation.labels import auxiliary, limit_unit, policy_functions, stage_name, unit_of, year_of
from matheur.presentation.layout import amount, column_scale, figure, listed, percent, scaled_unit, span
from matheur.presentation.totals import Totals

MAX_NOW = 12  # elements that are listed one by one
MAX_NAMED = 4  # in a sentence
LEVEL = 0.95  # of VaR and CVaR
VALUE_DIGITS = 4
NOISE = 1e-7  # relative to a table's largest value: what a solver leaves where it means zero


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
    if any(stands := [float(group.total(decisions.standing)) for group in groups]):
        table["on top of"] = [amount(own, group.unit) for own, group in zip(stands, groups, strict=True)]
    sites = [f"{len(group.members):,}" for group in groups]
    if set(sites) - {"1"} and sites != list(table["build"]):
        table["sites"] = sites
    if spent.any():
        is_cost = problem.objective == "cost" and not decisions.annuities
        heading = "cost" if is_cost else "annuities" if decisions.annuities else "investment"
        heading += f" ({decisions.money})" if decisions.money else ""
        table[heading] = [amount(float(group.total(spent)), "", VALUE_DIGITS) for group in groups]
    waits = [decisions.timeline.latency[group.members] for group in groups]
    if any(own.any() for own in waits):
        heading = "ready in period" if year_of(problem, 1) is None else "ready in"
        table[heading] = [_ready(problem, [1 + int(own.min()), 1 + int(own.max())]) for own in waits]
    return table


def _ready(problem: Problem, periods: list[int]) -> str:
    return " to ".join(dict.fromkeys(str(int(year_of(problem, period) or period)) for period in periods))


def free_table(decisions: Decisions) -> pd.DataFrame:
    """What costs nothing, and how much of it may be used."""
    problem, is_open = decisions.problem, unlimited(decisions.problem)
    most = np.array([element.max_level for element in problem.elements]) * decisions.sizes
    groups = decisions.grouped(decisions.free & (most > 0), np.zeros(len(most)))
    limits = [
        "no limit" if is_open[group.members].any() else amount(float(group.total(most)), group.unit)
        for group in groups
    ]
    return pd.DataFrame({_kind(decisions, groups): [group.name for group in groups], "up to": limits})


def scheduled_table(decisions: Decisions) -> pd.DataFrame:
    """What a problem of one stage builds in later years."""
    groups = decisions.grouped(decisions.scheduled > 0, decisions.scheduled)
    table = pd.DataFrame({_kind(decisions, groups): [group.name for group in groups]})
    for year in np.unique(decisions.years[decisions.scheduled > 0]).tolist():
        totals = [(float(g.total(decisions.scheduled * (decisions.years == year))), g.unit) for g in groups]
        table[str(year)] = [amount(total, unit) if total else "-" for total, unit in totals]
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
        heading = stage_name(decisions.problem, start, stages[-1])
        table[heading] = [span(own.min(), own.max(), unit) if own.any() else "-" for own, unit in totals]
    return table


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


def shown_functions(problem: Problem) -> list[str]:
    """All but those that only state a policy, which has a table of its own."""
    hidden = policy_functions(problem).keys() - {profile.function for profile in problem.risk}
    return [function for function in problem.functions if function not in hidden]


def basis(totals: Totals) -> str:
    """Which figures are discounted, to follow a heading."""
    functions = shown_functions(totals.problem)
    discounted = [function for function in functions if totals.shows_discounted(function)]
    if discounted == functions:
        return ", discounted"
    named = " and ".join(discounted) if len(discounted) == 2 else listed(discounted, MAX_NAMED)
    return named and f", with only {named} discounted"


def expected_table(totals: Totals) -> pd.DataFrame:
    parts = totals.parts()
    table = parts.assign(total=parts.sum(axis=1))
    if terms := totals.risk_terms():  # a weight on risk is no cost that anyone pays
        table["with CVaR"] = table["total"] + sum(terms) * (table.index == totals.problem.objective)
    return _by_function(totals.problem, table)


def risk_table(totals: Totals) -> tuple[str, pd.DataFrame]:
    """A heading and the figures: over whole paths, or over the last scenarios where there is one path."""
    problem, risk = totals.problem, totals.risk(LEVEL)
    last = len(problem.tree.periods)
    paths = np.count_nonzero(problem.tree.stage == last)
    over = "paths" if paths > 1 else "scenarios"
    what = f"the {paths:,} paths of the tree" if paths > 1 else "the last stage's scenarios, operation only"
    rows = risk[(risk["over"] == over) & (risk["stage"] == last)].set_index("function")
    figures = rows[["mean", "worst", "CVaR", "VaR", "deviation"]]
    named = figures.rename(columns={name: f"{name} {percent(LEVEL)}" for name in ("VaR", "CVaR")})
    return f"Risk over {what}{basis(totals)}", _by_function(problem, named)


def scale_for(largest: float, unit: str) -> tuple[float, str]:
    """What to divide a row or a table by, and its unit then."""
    scale, word = column_scale(largest, billions_from=1e11)
    return scale, scaled_unit(word, unit)


def _by_function(problem: Problem, values: pd.DataFrame) -> pd.DataFrame:
    """A row for each function. Its scale is named once, beside its unit, to keep the columns narrow."""
    values, labels, scales = values.loc[shown_functions(problem)], [], []
    for function, largest in values.abs().max(axis=1).items():
        scale, unit = scale_for(largest, unit_of(problem, function))
        labels.append(f"{function} ({unit})" if unit else function)
        scales.append(scale)
    table = value_cells(values.div(scales, axis=0)).set_axis(labels)
    return table.rename_axis(index="function", columns=None).reset_index()


def limit_table(problem: Problem, profiles: pd.DataFrame) -> pd.DataFrame:
    """Each figure of each risk profile, at the node where it is worst."""
    signs = {profile.label: problem.sign(profile.function) for profile in problem.risk}
    units = {profile.label: limit_unit(problem, profile.function) for profile in problem.risk}
    rows, before = [], ""
    keys = ["profile", "threshold", "level", "figure", "limit"]
    for (label, threshold, level, name, limit), own in profiles.groupby(keys, sort=False, dropna=False):
        worst = own["value"].min() if name == "CVaR" and signs[label] < 0 else own["value"].max()
        title = f"{label}, " + (percent(level) if name == "CVaR" else f"threshold {amount(threshold, '', 5)}")
        title += f" ({units[label]})"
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
