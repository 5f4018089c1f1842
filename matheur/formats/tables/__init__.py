"""Tables as people save them: CSV files, sheets of a workbook and DataFrames, read against a schema."""

from matheur.formats.tables.reader import Tables, read_table, read_tables
from matheur.formats.tables.schema import Column, Product, Row, Schema, Table, TableOptions, plain_name
from matheur.formats.tables.sources import Source

__all__ = [
    "Column",
    "Product",
    "Row",
    "Schema",
    "Source",
    "Table",
    "TableOptions",
    "Tables",
    "plain_name",
    "read_table",
    "read_tables",
]
