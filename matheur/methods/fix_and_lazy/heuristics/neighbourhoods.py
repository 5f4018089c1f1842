"""The neighbourhoods of a plan: the bounds within which a trial may change its integer decisions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.model.fields import Flags, Floats
from matheur.program.linear import LinearModel
from matheur.program.program import Program, Role

# From a plan's values and the share of it to take back. Some have a size of their own.
Neighbourhood = Callable[[Floats, float], LinearModel]

SHORT_ROW = 3  # entries: a level, its parent's and a fixed charge, or a precedence


class Neighbourhoods:
    """Draws them at random. An *element* here is a decision's columns at all nodes, which share a name."""

    def __init__(self, program: Program, random: np.random.Generator) -> None:
        self.program, self.model, self._random = program, program.model, random
        self._decisions = self.model.integer & (program.column_role == Role.DECISION)
        self._floors = np.where(np.isfinite(self.model.lower), self.model.lower, 0.0)
        self._elements = np.unique(list(program.column_names), return_inverse=True)[1]
        pattern = sparse.csr_array(self.model.rows.matrix != 0, dtype=float)
        self._short_rows = pattern[np.diff(pattern.indptr) <= SHORT_ROW]

    def everything(self, values: Floats, size: float) -> LinearModel:
        return self.model

    def subtree(self, values: Floats, size: float) -> LinearModel:
        """Of a node other than the root, drawn by its probability."""
        program, weights = self.program, self.program.weight[1:] + 1e-12
        root = 1 + int(self._random.choice(len(weights), p=weights / weights.sum()))
        return self._fixed(values, ~np.isin(program.column_node, program.subtree(root)))

    def stage(self, values: Floats, size: float) -> LinearModel:
        """Its builds can then be put off, and those of the next stage brought forward."""
        depth = self.program.depth
        return self._fixed(values, depth[self.program.column_node] != self._random.integers(depth.max() + 1))

    def elements(self, values: Floats, size: float) -> LinearModel:
        """Some that are built, and all that are not."""
        return self._fixed(values, self._around(self._built(values)) & ~self._some_built(values, size))

    def without_a_unit(self, values: Floats, size: float) -> LinearModel:
        """One element loses its highest level, and some others are taken back. All may grow."""
        if not (built := self._built(values)).any():
            return self.model
        own = built & (self._elements == self._random.choice(np.unique(self._elements[built])))
        highest = own & (values > values[own].max() - 0.5)
        model = self.at_least(values, ~self._some_built(values, size) & ~self._around(own))
        return replace(model, upper=np.where(highest, np.round(values) - 1, model.upper))

    def at_least(self, values: Floats, kept: Flags | bool = True) -> LinearModel:
        return replace(self.model, lower=np.where(self._decisions & kept, np.round(values), self.model.lower))

    def units(self, values: Floats, size: float) -> int:
        """This share of the units that the plan could give up, summed over the nodes."""
        return int(np.ceil(size * (values - self._floors)[self._built(values)].sum()))

    def _fixed(self, values: Floats, kept: Flags) -> LinearModel:
        return self.model.fixed(kept & self._decisions, np.round(values[kept & self._decisions]))

    def _built(self, values: Floats) -> Flags:
        return self._decisions & (values > self._floors + 0.5)

    def _some_built(self, values: Floats, size: float) -> Flags:
        built = self._random.permutation(np.unique(self._elements[self._built(values)]))
        return self._around(np.isin(self._elements, built[: int(np.ceil(size * len(built)))]))

    def _around(self, columns: Flags) -> Flags:
        """All columns of their elements, and what short rows tie to those."""
        chosen = np.isin(self._elements, self._elements[columns])
        return chosen | ((self._short_rows @ chosen) @ self._short_rows > 0)
