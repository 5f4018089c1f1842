"""Which of a function's prices are ordinary, and which are penalties that may never be paid."""

from dataclasses import dataclass

import numpy as np

from matheur.model.fields import ROUND_OFF, Flags, Floats

STEEP = 1e3  # a term so many times the dearest ordinary one is a penalty
TYPICAL_PRICE = 10.0  # in a function's unit
MAX_PRICE_RATIO = 1e3  # of the price that sets a function's unit to a typical price per unit of output
MAX_LIFT = 1e7  # of the other prices for that price's sake: it may be a mere tie-break


@dataclass(frozen=True)
class Prices:
    """The sizes of one function. A term is a price times the typical size of what it is paid for."""

    unit: float = 1.0  # a power of two
    floor: float = 1.0  # the least that counts as the function's largest term in a tolerance
    ceiling: float = np.inf  # a term above it is a penalty
    steepest: float = 0.0  # the largest term of an activity


def prices_of(
    terms: Floats, prices: Floats, *, operational: Flags, continuous: Flags, slack: Flags
) -> Prices:
    """From a function's terms, and its `prices` for each scaled unit.

    A `slack` activity is in one row at most, as lost load is. It may cost anything, so it sets the unit
    only where nothing else has a price. Investment comes first: it is what the problem is about.
    """
    if not len(terms):
        return Prices()
    anchor = next((_median(terms[kind]) for kind in (~operational, ~slack) if kind.any()), terms.min())
    candidates = ~slack if (~slack).any() else terms <= STEEP * anchor
    above = np.unique(terms[candidates & (terms >= anchor)])
    dearest = above[np.argmax(np.append(above[1:], np.inf) > STEEP * above)]
    ordinary = (terms <= dearest) & (terms > ROUND_OFF * anchor)

    def typical(kind: Flags) -> float:
        own = prices[ordinary & kind]
        return float(np.median(np.unique(own))) if len(own) else np.inf

    # Beside the prices of whole plants, that of a unit of output must not sink into the tolerances.
    kinds = operational, operational & continuous, ~operational & continuous
    size, most = typical(ordinary), MAX_PRICE_RATIO * min(map(typical, kinds))
    unit = 2.0 ** round(np.log2(min(size, max(most, size / MAX_LIFT)) / TYPICAL_PRICE))
    floor = max(unit, min(1.0, _median(terms[ordinary])))
    return Prices(unit, floor, STEEP * dearest, terms[operational].max(initial=0))


def _median(values: Floats) -> float:
    """The lower one, which is one of the values."""
    return float(np.quantile(values, 0.5, method="lower"))
