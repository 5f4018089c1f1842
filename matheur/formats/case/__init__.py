"""Case folders: a `case.toml` and the tables of one of the ready models."""

from matheur.formats.case.reader import Case, read_case
from matheur.formats.case.template import write_template

__all__ = ["Case", "read_case", "write_template"]
