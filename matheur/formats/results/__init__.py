"""The result folder: `result.json`, tables as CSV, and the operation as arrays."""

from matheur.formats.results.reading import read_result
from matheur.formats.results.writing import write_result

__all__ = ["read_result", "write_result"]
