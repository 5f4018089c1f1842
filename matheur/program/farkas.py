"""The proof that a program is infeasible, in a form that keeps the names of its rows."""

from typing import NamedTuple

from matheur.model.fields import Floats
from matheur.program.assemble import Assembly


class FarkasRay(NamedTuple):
    """Multipliers of a model's rows whose sum no point within the bounds can meet (Farkas)."""

    model: Assembly
    ray: Floats
