"""What `matheur solve` adds for the energy model and for a PyPSA network: its tables in planners' terms."""

from pathlib import Path
from typing import TYPE_CHECKING

from matheur.cli.clock import Clock
from matheur.cli.output import say_verbatim
from matheur.errors import MatheurError, warn

if TYPE_CHECKING:
    import pandas as pd

    from matheur.result import Result

FOLDER = "energy"
TABLES = (
    "capacity_by_stage",
    "capacity",
    "energy_by_stage",
    "energy",
    "reliability",
    "policies",
    "prices",
    "curtailment_by_stage",
    "prices_by_stage",
    "shadow_prices_by_stage",
)
PRICE_SECONDS = 30  # with less time left, prices are solved for only if they are asked for


def write_tables(result: "Result", out: Path, prices: bool | None, clock: Clock) -> "dict[str, pd.DataFrame]":
    """Write and return the tables, in place of an earlier result's. Other models have none."""
    from matheur.formats.text import write_csv

    try:
        for name in TABLES if (out / FOLDER).is_dir() else ():
            (out / FOLDER / f"{name}.csv").unlink(missing_ok=True)
        tables = _tables(result, prices, clock)
        for name, table in tables.items():
            write_csv(table, out / FOLDER / f"{name}.csv")
    except (MatheurError, OSError) as error:  # the result is safe, and is what counts
        warn(f"the energy tables were not written: {error}")
        return {}
    return tables


def _tables(result: "Result", prices: bool | None, clock: Clock) -> "dict[str, pd.DataFrame]":
    from matheur.report.system_view import system_tables

    stopping = result.reason.startswith("interrupted") or (not prices and clock.spare < PRICE_SECONDS)
    if prices is not False and not stopping:
        try:
            clock.protecting = False  # an LP may take long, and the plan is saved
            return system_tables(result, prices)
        except (MatheurError, KeyboardInterrupt) as error:
            warn(f"no prices were found: {str(error) or 'interrupted'}")
        finally:
            clock.protecting = True
    return system_tables(result, prices=False)


def say_policies(result: "Result", tables: "dict[str, pd.DataFrame]") -> None:
    from matheur.presentation.summary import as_text
    from matheur.report.system_view import topics

    if "policies" in tables:
        (topic,) = topics(result.problem, {"policies": tables["policies"]})
        say_verbatim(
            as_text("", {}, {f"{topic.heading}, for one period and undiscounted": topic.table}).removeprefix(
                "\n"
            )
        )
