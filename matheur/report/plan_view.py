"""What the page says about building: now, and later by branch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from matheur.model.fields import Flags, Floats, Ints
from matheur.presentation import answers
from matheur.presentation.decisions import Decisions, Group
from matheur.presentation.labels import stage_name, stage_years, start_name
from matheur.presentation.layout import amount, figure, listed, span
from matheur.report.colours import COLOURS, REST, coloured
from matheur.report.tables import Table, bars, table

MAX_NODES = 400  # in the stages that are drawn and listed; the page must stay small
MAX_CARDS = 12  # branches of the next stage that stand open
MAX_NEWS = 3  # parameters that are named for a branch
MAX_NAMED = 8  # technologies that are named for a branch
MAX_LEADING = 5  # builds that the page's first sentence names
MAX_ITEMS = 30  # elements that are named for a branch
MAX_LABELLED = 9  # nodes in a row of the tree's picture
LATER_COLUMNS = 4


@dataclass(frozen=True)
class Branch:
    name: str
    probability: float
    news: str
    builds: list[tuple[str, str, str]]  # name, amount, colour
    elements: str  # the same one by one, where `builds` are sums
    children: list["Branch"]


@dataclass(frozen=True)
class Column:
    """A node in the tree's picture. Sizes are shares of the picture's width, and of the tallest column."""

    name: str
    hint: str
    width: float
    parts: list[tuple[float, str]]  # height, colour


@dataclass(frozen=True)
class Row:
    title: str
    start: str
    height: float
    extent: str
    columns: list[Column]
    labelled: bool


class PlanView:
    def __init__(self, decisions: Decisions) -> None:
        self.decisions, self.problem, self.tree = decisions, decisions.problem, decisions.tree
        self.groups = list(coloured(decisions.groups))
        self.colour = {k: colour for group, colour in self.groups for k in group.members}
        self.summed = any(len(group.members) > 1 for group in decisions.groups)
        self.stages = int(np.count_nonzero(np.cumsum(np.bincount(self.tree.stage)[1:]) <= MAX_NODES))
        self.nodes = int(np.count_nonzero(self.tree.stage <= self.stages))

    @cached_property
    def now(self) -> Table:
        return self._now(answers.built_now(self.decisions))

    @cached_property
    def now_by_element(self) -> Table | None:
        groups = answers.built_now(self.decisions, len(self.problem.elements))
        return self._now(groups) if len(groups) > answers.MAX_NOW else None

    @cached_property
    def now_named(self) -> list[tuple[str, str]]:
        """Where `now` has sums: the members of each, the largest first."""
        added, elements = self.decisions.added[0], self.problem.elements
        return [
            (
                group.name,
                listed([elements[k].name for k in sorted(group.members, key=lambda k: -added[k])], MAX_NAMED),
            )
            for group in answers.built_now(self.decisions)[:MAX_NAMED]
            if self.now_by_element is not None
        ]

    def _now(self, groups: Sequence[Group]) -> Table:
        spent = [float(group.total(self.decisions.investment[0])) for group in groups]
        colours = [self.colour[group.members[0]] for group in groups]
        return table(answers.now_table(self.decisions, groups), bars(spent, colours) if any(spent) else ())

    @cached_property
    def now_by_place(self) -> Table | None:
        """Place x technology, the largest investment first."""
        decisions, built = self.decisions, np.flatnonzero(self.decisions.added[0])
        if self.now_by_element is None:
            return None
        rows = pd.DataFrame(
            {
                "place": [decisions.places[k] for k in built],
                "kind": [_headed(decisions.technologies[k], decisions.units[k]) for k in built],
                "added": decisions.added[0, built],
                "spent": decisions.investment[0, built],
            }
        ).query("place != ''")
        if not 1 < rows["place"].nunique() < len(rows):
            return None
        rows = rows.sort_values("spent", ascending=False, kind="stable")
        order = rows.groupby("place", sort=False)["spent"].sum().sort_values(ascending=False, kind="stable")
        grid = rows.pivot_table("added", "place", "kind", aggfunc="sum", sort=False).loc[order.index]
        return table(grid.map(amount, na_action="ignore").reset_index(allow_duplicates=True))

    @cached_property
    def free(self) -> Table:
        return table(answers.free_table(self.decisions))

    @property
    def decision(self) -> str:
        """What is built now, in a sentence."""
        decisions, problem = self.decisions, self.problem
        when = f"now, in {start_name(problem, 1)}" if stage_years(problem) else "now"

        def named(chosen: Flags) -> str:
            groups = decisions.grouped(chosen & (decisions.added[0] > 0), decisions.investment[0])
            names = (
                f"{own.name.removesuffix(' retired')} ({answers.increase(decisions, own, 0)})"
                for own in groups
            )
            return listed([name.removesuffix(" (1)") for name in names], MAX_LEADING)

        built, retired = named(~decisions.retires), named(decisions.retires)
        return (
            f"Build {when}: {built}." if built else f"Build nothing {when}."
        ) + f" Retire: {retired}." * bool(retired)

    @property
    def investment_now(self) -> float:
        return float(self.decisions.investment[0].sum())

    @cached_property
    def later(self) -> Table:
        if len(self.tree.periods) == 1:
            return table(answers.scheduled_table(self.decisions))
        return table(answers.later_table(self.decisions, LATER_COLUMNS))

    @property
    def next_start(self) -> str:
        return start_name(self.problem, 2)

    @cached_property
    def branches(self) -> list[Branch]:
        return self._branch(0).children

    @property
    def few_branches(self) -> bool:
        return len(self.branches) <= MAX_CARDS

    def _branch(self, node: int) -> Branch:
        decisions, added = self.decisions, self.decisions.added[node]
        builds = [
            (group.name, answers.increase(decisions, group, node), colour)
            for group, colour in self.groups
            if group.total(added)
        ]
        if (rest := len(builds) - MAX_NAMED) > 1:
            builds[MAX_NAMED:] = [(f"and {rest} more", "", REST)]
        singles = [
            f"{group.name} {answers.increase(decisions, group, node)}"
            for group in decisions.grouped(added > 0, decisions.investment[node], len(added))
            if self.summed and self.tree.stage[node] == 2
        ]
        children = np.flatnonzero(self.tree.parent[: self.nodes] == node).tolist()
        return Branch(
            self.tree.names[node],
            float(self.tree.weight[node]),
            news(decisions, node),
            builds,
            listed(singles, MAX_ITEMS),
            [self._branch(child) for child in children],
        )

    @cached_property
    def measure(self) -> tuple[str, str, Floats]:
        """What technologies can be added up in: its name, its unit, and node x element."""
        decisions = self.decisions
        units = {group.unit for group in decisions.groups}
        if (len(units) == 1 and "" not in units) or not (decisions.investment > 0).any():
            return "capacity added", min(units) if len(units) == 1 else "", decisions.added
        return "investment", decisions.money, decisions.investment.clip(0)

    @cached_property
    def key(self) -> list[tuple[str, str]]:
        seen = [(group.name, colour) for group, colour in self.groups if group.total(self.measure[2]).any()]
        named = [(name, colour) for name, colour in seen if colour != REST]
        return named + (
            [(listed([name for name, _ in seen[len(named) :]], 2), REST)] if seen != named else []
        )

    @cached_property
    def picture(self) -> list[Row]:
        """The tree from the top down. Each node stands above its children, as wide as all of them."""
        tree, (_, unit, values) = self.tree, self.measure
        shades = [*COLOURS, REST]
        parts = np.zeros((len(values), len(shades)))
        for group, colour in self.groups:
            parts[:, shades.index(colour)] += group.total(values)
        totals = parts.sum(axis=1)
        if self.stages < 2 or not totals[1 : self.nodes].any():
            return []
        leaves: Ints = np.array([tree.paths[leaf] for leaf in np.flatnonzero(tree.stage == self.stages)])
        widths, rows = np.bincount(leaves.ravel()) / len(leaves), []
        for stage in range(1, self.stages + 1):
            nodes = np.flatnonzero(tree.stage == stage)
            top = totals[nodes].max()
            columns = [
                Column(
                    tree.names[node],
                    f"{tree.names[node]}: {amount(totals[node], unit)}. {news(self.decisions, node)}",
                    widths[node],
                    [(part / top, shade) for part, shade in zip(parts[node], shades, strict=True) if part],
                )
                for node in nodes.tolist()
            ]
            extent, height = span(totals[nodes].min(), top, unit), top / totals[: self.nodes].max()
            title = stage_name(self.problem, stage).capitalize() if stage > 1 else "Now"
            start = (
                "" if stage == 1 or stage_years(self.problem) else f"from {start_name(self.problem, stage)}"
            )
            rows.append(Row(title, start, height, extent, columns, len(nodes) <= MAX_LABELLED))
        return rows

    @cached_property
    def in_service(self) -> Table | None:
        """Expected capacity in each stage's last operational period, with its range over the futures."""
        decisions, tree, timeline = self.decisions, self.tree, self.decisions.timeline
        ends = [tree.operational_periods(stage)[-1:] for stage in tree.stage]
        levels = np.vstack([timeline.built(n, end) + timeline.existing(end) for n, end in enumerate(ends)])
        capacity = np.where(levels > 1e-9, levels, 0) * decisions.sizes
        groups = decisions.grouped(capacity.any(axis=0) & ~decisions.free, tree.weight @ decisions.investment)
        cells = {"": [_headed(group.name, group.unit) for group in groups]}
        for stage in np.unique(np.linspace(1, len(tree.periods), 6).round().astype(int)).tolist():
            weights = tree.weight[tree.stage == stage]
            totals = [group.total(capacity[tree.stage == stage]) for group in groups]
            cells[stage_name(self.problem, stage)] = [_ranged(own, weights) for own in totals]
        return table(pd.DataFrame(cells)) if groups else None


def news(decisions: Decisions, node: int) -> str:
    return listed([f"{name} {figure(value, 3)}" for name, value in decisions.news(node).items()], MAX_NEWS)


def _headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _ranged(values: Floats, weights: Floats) -> str:
    mean, extent = amount(float(weights @ values)), span(values.min(), values.max())
    return mean if " to " not in extent else f"{mean} ({extent})"
