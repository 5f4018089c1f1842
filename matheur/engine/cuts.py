"""A pool of cuts for one block, shared by all nodes that have the block."""

import numpy as np

from matheur.engine.responses import Response
from matheur.model.fields import Floats

COMBINED = 24  # how many of the best layers a cut is combined from


class CutPool:
    """Lower bounds on a block's expected cost, as slopes on its links, and cuts on the links' feasibility.

    A response gives a *layer*: one cut for each scenario and part. Taking the best of several layers in
    each scenario and part gives one row that is as tight, at the point asked for, as all their rows.
    """

    def __init__(self, links: int, max_bytes: int) -> None:
        self.cuts = np.empty((0, links))
        self.obstacles = np.empty((0, links))
        self._layers: dict[int, Floats] = {}  # by cut, the least recently useful first
        self._max_bytes = max_bytes

    def add(self, responses: list[Response]) -> None:
        useful = [response for response in responses if response.has_cut]
        for number, response in enumerate(useful, len(self.cuts)):
            # With prices, scenarios are tied to each other and cannot be taken from different layers.
            if not response.prices.any() and response.slopes.size > self.cuts.shape[1]:
                self._layers[number] = response.slopes.reshape(-1, self.cuts.shape[1])
                if len(self._layers) * response.slopes.nbytes > self._max_bytes:
                    del self._layers[next(iter(self._layers))]
        self.cuts = np.vstack([self.cuts, *(response.cut() for response in useful)])
        self.obstacles = np.vstack(
            [self.obstacles, *(cut for response in responses for cut in response.obstacles)]
        )

    def best(self, links: Floats) -> Floats:
        """The tightest cut at each row of `links`. None at all from an empty pool."""
        if not len(self.cuts):
            return self.cuts
        values = links @ self.cuts.T
        slopes = self.cuts[values.argmax(axis=1)]
        if len(self._layers) > 1:
            numbers = np.array(list(self._layers))
            ranked = numbers[np.argsort(-values[:, numbers], axis=1, kind="stable")[:, :COMBINED]]
            for row, (vector, chosen) in enumerate(zip(links, ranked.tolist(), strict=True)):
                layers = [self._layers[number] for number in chosen]
                winners = np.argmax([layer @ vector for layer in layers], axis=0)
                combined = sum(
                    (winners == rank) @ layers[rank] for rank in np.flatnonzero(np.bincount(winners))
                )
                if combined @ vector > slopes[row] @ vector:
                    slopes[row] = combined
                self._layers[chosen[0]] = self._layers.pop(chosen[0])
        return slopes
