"""What a question about a plan returns."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from matheur.presentation import summary
from matheur.presentation.exhibit import Exhibit, frame
from matheur.result import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis:
    """The answer to one question about a plan. `write_report` shows it with its chart.

    `ranges`, `regret`, `waiting_cost`, `stochastic_value`, `simulate`, `diff`, `earnings` and `read_analysis`
    make it.

    Attributes
    ----------
    question : str
        The name of the command that asks it, such as "ranges".
    settings : mapping
        What it was asked with.
    figures : mapping
        Its main numbers by name, as MLflow gets them.
    seconds : float
        The wall time.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> result = mh.solve(mh.Problem(mh.tree_from_branching([]), [plant]), "full")
    >>> analysis = mh.ranges(result)
    >>> analysis.question, analysis.table["built"].tolist()
    ('ranges', ['always'])
    """

    question: str
    settings: Mapping[str, Any]
    figures: Mapping[str, float]
    seconds: float
    result_digest: str  # of the result that it is about
    frames: Mapping[str, pd.DataFrame]
    exhibit: Exhibit

    @property
    def table(self) -> pd.DataFrame:
        """The main table. The function that made the analysis lists its columns."""
        return next(iter(self.frames.values())).copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        """All its tables by name, the main one first."""
        return {name: table.copy() for name, table in self.frames.items()}

    def summary(self) -> str:
        """The finding and its figures, as text."""
        return summary.as_text(*self._overview())

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write `analysis.json`, and each table as CSV. `read_analysis` reads it back.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier analysis in it is replaced.

        Returns
        -------
        Path
            The folder.
        """
        from matheur.saved.analyses import write_analysis

        return write_analysis(self, folder)

    def __repr__(self) -> str:
        return f"Analysis({self.question!r}, {self.seconds:.1f} s)"

    def _repr_html_(self) -> str:
        return summary.as_html(*self._overview())

    def _overview(self) -> tuple[str, dict[str, str], dict[str, pd.DataFrame]]:
        exhibit = self.exhibit
        facts = {name: text for name, text in (("Finding", exhibit.finding), ("Note", exhibit.note)) if text}
        tables = {"Figures": exhibit.cells, **exhibit.details}
        return exhibit.heading, facts, {heading: frame(cells) for heading, cells in tables.items()}


def digest_of(result: Result) -> str:
    return solve_digest(result.objective, result.bound, result.seconds)


def solve_digest(*figures: float | None) -> str:
    """Tells one solve from another, by figures that are saved to the last digit. Equal plans would not."""
    exact = [None if figure is None else float(figure).hex() for figure in figures]
    return hashlib.sha256(repr(exact).encode()).hexdigest()[:16]
