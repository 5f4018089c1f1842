"""Generation, storage, conversion and transmission planning. docs/energy.md gives the mathematics."""

from matheur.domains.energy.model import ENERGY

__all__ = ["ENERGY"]
