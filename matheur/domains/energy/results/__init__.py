"""The results of the energy model in planners' terms."""

from matheur.domains.energy.results.tables import EnergyResults, energy_tables

__all__ = ["EnergyResults", "energy_tables"]
