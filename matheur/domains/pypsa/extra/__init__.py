"""A user's `extra_functionality`: call it on PyPSA's own model, and state what it has changed there."""

from matheur.domains.pypsa.extra.calls import Calls, ExtraFunctionality, call_everywhere
from matheur.domains.pypsa.extra.columns import Columns
from matheur.domains.pypsa.extra.rows import state_rows

__all__ = ["Calls", "Columns", "ExtraFunctionality", "call_everywhere", "state_rows"]
