"""Ready models that turn a planner's tables into a `Problem`: energy, rapid transit and supply chains."""

from matheur.domains.domain import Domain
from matheur.domains.energy import ENERGY
from matheur.domains.supply import SUPPLY
from matheur.domains.transit import TRANSIT

DOMAINS: dict[str, Domain] = {domain.name: domain for domain in (ENERGY, TRANSIT, SUPPLY)}

energy_problem = ENERGY.problem
transit_problem = TRANSIT.problem
supply_problem = SUPPLY.problem

__all__ = ["DOMAINS", "Domain", "energy_problem", "supply_problem", "transit_problem"]
