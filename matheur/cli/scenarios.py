"""`--scenarios`: a problem on fresh scenarios."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from matheur.errors import within

if TYPE_CHECKING:
    from matheur.formats.tables import TableOptions
    from matheur.sources import Loaded

Scenarios = Annotated[
    str | None,
    Option("--scenarios", metavar="SOURCE", help="Take fresh scenarios from this table or other source."),
]
Decimal = Annotated[
    str | None, Option("--decimal", metavar="MARK", help="The table's decimal mark, if it is unclear.")
]
Encoding = Annotated[
    str | None, Option("--encoding", metavar="NAME", help="The table's code page, if it is not Unicode.")
]


def load_with(
    source: str, arguments: Mapping[str, Any], scenarios: str | None, options: "TableOptions"
) -> "Loaded":
    """The source, with the `scenarios` of a table or of another source in place of its own."""
    from matheur.formats.scenario_table import read_scenarios
    from matheur.formats.tables.sources import TEXT_SUFFIXES, WORKBOOK_SUFFIXES
    from matheur.model.times import with_scenarios_of
    from matheur.sources import Loaded, read_source

    loaded = read_source(source, arguments)
    if scenarios is None:
        return loaded
    with within("--scenarios"):
        if Path(scenarios).suffix.lower() not in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES):
            other = read_source(scenarios).problem
            problem = with_scenarios_of(loaded.problem, other.scenarios, other.metadata.get("times"))
        else:
            problem = with_scenarios_of(loaded.problem, read_scenarios(scenarios, loaded.problem, options))
    return Loaded(problem, loaded.settings)
