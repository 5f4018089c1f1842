"""Tables as people save them: CSV files, sheets of a workbook and DataFrames, read against a schema."""

from matheur.formats.tables.grids import Source, find_tables
from matheur.formats.tables.reader import read_table, read_tables
from matheur.formats.tables.schema import Column, Product, Row, Schema, Table, TableOptions, plain_name

__all__ = [
    "Column",
    "Product",
    "Row",
    "Schema",
    "Source",
    "Table",
    "TableOptions",
    "find_tables",
    "plain_name",
    "read_table",
    "read_tables",
]
