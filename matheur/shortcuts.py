"""The one seam through which imports point upwards.

`Problem` and `Result` offer a few methods whose work belongs to the layers above them. They reach it
here alone, and import this module only when such a method is called.
"""

from matheur.formats.export import to_pyomo
from matheur.formats.results import write_result
from matheur.report.overview import problem_html

__all__ = ["problem_html", "to_pyomo", "write_result"]
