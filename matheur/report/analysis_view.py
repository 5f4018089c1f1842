"""How the page shows the answers to questions about a plan, and where."""

from collections.abc import Sequence
from dataclasses import dataclass

from matheur.analysis import Analysis, digest_of
from matheur.errors import InputError
from matheur.presentation.exhibit import Exhibit, frame
from matheur.report.tables import Table, table
from matheur.result import Result

CHARTED = 14  # rows; the table of all is folded away
# The part of the page that holds each question, in their order. Any other goes last.
PARTS = {
    "ranges": "sure",
    "regret": "sure",
    "simulate": "sure",
    "waiting": "why",
    "value": "why",
    "earnings": "more",
    "diff": "more",
}


@dataclass(frozen=True)
class AnalysisView:
    question: str
    exhibit: Exhibit
    table: Table
    details: dict[str, Table]


def analysis_views(result: Result, analyses: Sequence[Analysis]) -> dict[str, list[AnalysisView]]:
    views: dict[str, list[AnalysisView]] = {part: [] for part in PARTS.values()}
    for analysis in analyses:
        if not isinstance(analysis, Analysis):
            raise InputError(
                f"analyses holds a {type(analysis).__name__}; give what ranges or its like returned"
            )
        if analysis.result_digest != digest_of(result):
            raise InputError(f"analyses: {analysis.question!r} is about another result; ask it of this one")
    ranks = {question: rank for rank, question in enumerate(PARTS)}
    for analysis in sorted(analyses, key=lambda own: ranks.get(own.question, len(ranks))):
        exhibit = analysis.exhibit
        whole = frame(exhibit.cells)
        details = {f"All {len(whole):,} rows": table(whole)} if len(whole) > CHARTED else {}
        details |= {heading: table(frame(cells)) for heading, cells in exhibit.details.items()}
        view = AnalysisView(analysis.question, exhibit, table(whole.head(CHARTED)), details)
        views[PARTS.get(analysis.question, "more")].append(view)
    return views
