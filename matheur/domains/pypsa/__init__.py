"""PyPSA networks in and out. PyPSA itself is imported only when a network is read or written.

The meaning of each attribute follows the optimisation model of PyPSA 1.4 (https://pypsa.org).
"""

from matheur.domains.pypsa.problem import from_pypsa
from matheur.domains.pypsa.solved import to_pypsa

__all__ = ["from_pypsa", "to_pypsa"]
