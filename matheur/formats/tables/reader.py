"""Reading the tables of a model together: their layouts, then their units, then their cells."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import pandas as pd

from matheur.errors import InputError
from matheur.formats.tables.cells import carrier_of
from matheur.formats.tables.columns import Typing
from matheur.formats.tables.conversion import Conversion, Measured
from matheur.formats.tables.faults import abridged, cross_faults
from matheur.formats.tables.layout import Layout
from matheur.formats.tables.parameters import Parameter, Parameters, factors
from matheur.formats.tables.schema import Schema, Table, TableOptions, plain_name
from matheur.formats.tables.sources import Source, load_grid
from matheur.model.fields import some, unknown


class Tables(dict[str, Table]):
    """Tables by name, with the `units` that they are in, and which given parameters are `unused`."""

    units: dict[str, str]
    unused: list[str]


def read_table(source: Source, schema: Schema, *, options: TableOptions | None = None) -> pd.DataFrame:
    """One table as a DataFrame.

    Parameters
    ----------
    source
        A DataFrame, or the path of a text file or a workbook.
    schema
        The table's columns.
    options
        What the file leaves open.

    Returns
    -------
    pandas.DataFrame
        The typed columns, indexed by the numbers that the rows have in the file.

    Examples
    --------
    >>> from matheur.formats.tables import Column
    >>> schema = Schema("lines", [Column("loss", "number", unit="share")])
    >>> read_table(pd.DataFrame({"Loss [%]": ["2,5"]}), schema)["loss"].tolist()
    [0.025]
    """
    table = read_tables({schema.name: source}, [schema], options=options)[schema.name]
    return pd.DataFrame(table.columns, index=pd.Index(table.numbers, name="row"))


def read_tables(
    sources: Mapping[str, Source],
    schemas: Sequence[Schema],
    *,
    options: TableOptions | None = None,
    parameters: Iterable[str] | Mapping[str, Sequence[float]] = (),
    capacity: str = "amount",
) -> Tables:
    """A table for each schema, empty where an optional one is not given. Raises all faults at once.

    Parameters
    ----------
    sources
        Each table's DataFrame or file, by name.
    schemas
        The tables' columns. Products may name the further columns of any table before their own.
    options
        What the files leave open.
    parameters
        Further names that products may use, with the values that each takes where these are known.
    capacity
        What a capacity measures: "power", or an "amount" of anything.

    Returns
    -------
    Tables
        The typed tables by name, in one unit each of power, money and mass.

    Examples
    --------
    >>> from matheur.formats.tables import Column
    >>> schema = Schema("zones", [Column("demand", "product")])
    >>> zones = pd.DataFrame({"demand": ["9 * Growth"]})
    >>> read_tables({"zones": zones}, [schema], parameters=["growth"])["zones"].columns
    {'demand': [(9.0, 'growth')]}
    """
    options, known = options or TableOptions(), Parameters(parameters)
    faults: dict[str, list[str]] = {schema.name: [] for schema in schemas}
    layouts = {}
    for schema in schemas:
        try:
            if schema.name in sources:
                layout = layouts[schema.name] = Layout(
                    load_grid(sources[schema.name], schema, options), schema
                )
                faults[schema.name] += [*layout.faults, *_declare(layout, known)]
            elif schema.required:
                raise InputError(f"the table {schema.name!r} is missing; it needs {schema.needs}")
        except InputError as error:
            faults[schema.name] += error.messages
            known.complete &= schema.others is None
    unread = {name for name in faults if faults[name] and name not in layouts}
    measured = [m for layout in layouts.values() for m in _measured(layout, known, capacity)]
    conversion = Conversion(measured, capacity, options.units)

    conversion.faults += _mixed_currencies(layouts.values())

    tables = Tables(
        {s.name: Table(s.name, columns={column.name: [] for column in s.columns}) for s in schemas}
    )
    for name in list(layouts):
        typing = Typing(layouts.pop(name), options, known, conversion)
        tables[name] = typing.table
        faults[name] += typing.faults
        if typing.layout.schema.columns[0].name in typing.lacking:
            unread.add(name)
    found = [unknown("table", name, list(faults)) for name in sources if name not in faults]
    found += [fault for own in faults.values() for fault in own] + conversion.faults
    for schema in schemas:
        for column in schema.columns:
            if (column.refers or column.unlike) and unread.isdisjoint(column.refers):
                found += abridged(cross_faults(tables[schema.name], column, tables))
    for table in tables.values():
        if not table and (wanted := [name for name in table.others if known.exact[name].used]):
            found.append(
                f"{table.place}: it has a header and no rows, but other tables use {some(wanted)}; "
                "add the rows"
            )
    if found:
        raise InputError(*found)
    for table in tables.values():
        table.unused = [name for name in table.others if not known.exact[name].used]
        table.per_step = {n: known.exact[n].scaled for n in table.others if known.exact[n].per_step}
    further = {name for table in tables.values() for name in (*table.others, *table.labels)}
    tables.units = conversion.labels() | dict(options.units)
    tables.unused = [name for name, p in known.exact.items() if not p.used and name not in further]
    return tables


def _declare(layout: Layout, known: Parameters) -> Iterator[str]:
    """Make a table's further columns known as parameters, and yield the clashes."""
    for column, given in layout.given.items():
        if column not in layout.schema.columns:
            if (
                column.name in known.exact
                if layout.schema.indexed
                else plain_name(column.name) in known.plain
            ):
                place = f"{layout.table.place}, column {column.name}"
                yield f"{place}: the tree has this parameter too; rename one"
            known.add(Parameter(column.name, column.varies, given.unit))


def _mixed_currencies(layouts: Iterable[Layout]) -> list[str]:
    """Cells may carry a currency's sign, but only one."""
    places: dict[str, str] = {}
    for layout in layouts:
        for column, given in layout.given.items():
            if "money" in (column.unit or ""):
                for sign in set("".join(given.texts)) & set("€$£¥"):
                    places.setdefault(sign, f"{layout.table.place}, column {column.name} has cells in {sign}")
    remedy = "; convert the values to one currency"
    return [", but ".join(sorted(places.values())) + remedy] if len(places) > 1 else []


def _measured(layout: Layout, known: Parameters, capacity: str) -> Iterator[Measured]:
    """The units in which a table's columns hold their values."""
    for column, given in layout.given.items():
        if column.unit is None or all(cell is None for cell in given.cells):
            continue
        place = f"{layout.table.place}, column {column.name}"
        texts = sorted(given.texts) if column.kind == "product" else []
        carriers = {text: carrier_of(column, known.named_in(text), capacity) for text in texts}
        by_hand = {text for text in texts if {"0.001", "0,001", "1e-3", "1e-6"} & set(factors(text))}
        for name, unit in {
            p.name: p.unit for text, p in carriers.items() if p and text not in by_hand
        }.items():
            yield Measured(f"{place} ({name})", column, unit)
        if given.unit or not all(carriers.get(cell) for cell in given.cells if cell is not None):
            yield Measured(place, column, given.unit)
