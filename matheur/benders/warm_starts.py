"""Remember the bases of large subproblems: the same node and scenario, a step later, needs few pivots."""

from collections.abc import Hashable

import numpy as np

from matheur.engine.bases import Basis
from matheur.model.fields import Ints

MAX_BYTES = 400 << 20


class WarmStarts:
    """By key, the last basis of each scenario's cluster, which the parts of a split cluster inherit."""

    def __init__(self) -> None:
        self._bases: dict[Hashable, dict[int, Basis]] = {}
        self._bytes = 0

    def get(self, key: Hashable, scenarios: Ints, labels: Ints) -> list[Basis | None]:
        """A basis for each of the clusters into which `labels` puts these scenarios."""
        known = self._bases.get(key, {})
        return [known.get(first) for first in scenarios[np.unique(labels, return_index=True)[1]].tolist()]

    def put(self, key: Hashable, scenarios: Ints, labels: Ints, bases: list[Basis | None]) -> None:
        known = self._bases.setdefault(key, {})
        for scenario, cluster in zip(scenarios.tolist(), labels.tolist(), strict=True) if bases else ():
            if (basis := bases[cluster]) is not None and (scenario in known or self._bytes < MAX_BYTES):
                self._bytes += basis.nbytes * (scenario not in known)
                known[scenario] = basis
