"""The result folder: `result.json`, tables as CSV, and the operation as arrays."""

from matheur.saved.reading import read_result

__all__ = ["read_result"]
