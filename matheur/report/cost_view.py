"""What the page says about cost and risk."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from matheur.presentation import answers
from matheur.presentation.decisions import Decisions
from matheur.presentation.labels import is_discounted, stage_name
from matheur.presentation.totals import Totals
from matheur.report.colours import BLUE, INK, REST
from matheur.report.plan_view import news
from matheur.report.tables import Table, bars, table

MAX_AMOUNTS = 4  # among the headline figures
MAX_STAGES = 6  # columns; with more stages only the totals are shown


@dataclass(frozen=True)
class Path:
    leaf: str
    value: float
    probability: float
    news: str  # what sets its last node apart


class CostView:
    def __init__(self, decisions: Decisions, totals: Totals, tables: Mapping[str, pd.DataFrame]) -> None:
        self.decisions, self.problem, self.totals = decisions, decisions.problem, totals
        self.costs = tables["costs"]
        self.risk_terms = bool(totals.risk_terms())
        self.discounted = is_discounted(self.problem, self.problem.objective)
        self.risk_heading, risk = answers.risk_table(totals)
        self.risk, self.basis = table(risk), answers.basis(totals)
        self.functions = table(answers.expected_table(totals))
        self.limits = table(answers.limit_table(self.problem, tables["profiles"]))

    @property
    def amounts(self) -> list[tuple[str, float, str]]:
        """The first physical amounts: each one's name, expected total and unit."""
        rows = self.totals.table().loc[answers.shown_functions(self.problem)].query("not discounted")
        own = rows.assign(expected=rows["expected"].round(6))[["expected", "unit"]]
        return list(own.head(MAX_AMOUNTS).itertuples(name=None))

    @cached_property
    def parts(self) -> Table:
        """Part x stage: the expected values that sum to the objective."""
        own = self.costs[self.costs["function"] == self.problem.objective]
        grid = own.pivot_table("expected", "part", "stage", aggfunc="sum", fill_value=0.0, sort=False)
        grid = grid.loc[own["part"].unique(), sorted(grid.columns)]
        grid.loc["total"] = grid.sum()
        totals = grid.sum(axis=1)
        stages = grid if 1 < grid.shape[1] <= MAX_STAGES else grid.iloc[:, :0]
        stages = stages.rename(columns=lambda stage: stage_name(self.problem, stage))
        cells = answers.value_cells(stages.assign(total=totals)).rename_axis(index="").reset_index()
        colours = [*(BLUE if total >= 0 else REST for total in totals.iloc[:-1]), INK]
        return table(cells, bars(totals.tolist(), colours))

    @cached_property
    def extremes(self) -> tuple[Path, Path] | None:
        """The best and the worst of the paths that can happen."""
        problem, tree = self.problem, self.problem.tree
        leaves = np.flatnonzero(tree.stage == len(tree.periods))
        values = self.totals.stated.over_paths(problem, problem.objective, len(tree.periods)).values
        paths = [
            (v, leaf) for v, leaf in zip(values.tolist(), leaves.tolist(), strict=True) if tree.weight[leaf]
        ]
        if len(paths) < 2:
            return None
        best, *_, worst = sorted(paths, reverse=problem.sign(problem.objective) < 0)
        return self._path(*best), self._path(*worst)

    def _path(self, value: float, leaf: int) -> Path:
        tree = self.problem.tree
        return Path(tree.names[leaf], value, float(tree.weight[leaf]), news(self.decisions, leaf))
