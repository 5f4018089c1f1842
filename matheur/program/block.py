"""An operational block: one sparse template for all scenarios, plus the entries that vary."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class ScenarioMatrix:
    """A sparse matrix for each scenario. Entries at one place add up."""

    constant: sparse.csr_array
    rows: Ints  # of the entries that vary
    columns: Ints
    values: Floats  # scenario x varying entry

    @staticmethod
    def certain(matrix: sparse.sparray, scenarios: int = 1) -> "ScenarioMatrix":
        nowhere = np.empty(0, dtype=np.int64)
        return ScenarioMatrix(sparse.csr_array(matrix), nowhere, nowhere, np.empty((scenarios, 0)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.constant.shape

    @property
    def varies(self) -> bool:
        return len(self.rows) > 0

    @cached_property
    def _into_rows(self) -> sparse.csr_array:
        return indicator(self.rows, self.shape[0])

    @cached_property
    def _into_columns(self) -> sparse.csr_array:
        return indicator(self.columns, self.shape[1])

    def __getitem__(self, rows: Ints) -> "ScenarioMatrix":
        """Some rows, in time that does not grow with the rest."""
        varying = self._into_rows[rows].tocoo()
        places = varying.row.astype(np.int64), self.columns[varying.col]
        return ScenarioMatrix(self.constant[rows], *places, self.values[:, varying.col])

    def combined(self, weights: sparse.csr_array) -> "ScenarioMatrix":
        """Each scenario's `weights @ matrix`."""
        varying = weights[:, self.rows].tocoo()
        places = varying.row.astype(np.int64), self.columns[varying.col]
        return ScenarioMatrix(weights @ self.constant, *places, self.values[:, varying.col] * varying.data)

    def at(self, scenario: int) -> sparse.csr_array:
        varying = sparse.csr_array((self.values[scenario], (self.rows, self.columns)), shape=self.shape)
        return self.constant + varying

    def times(self, vectors: Floats) -> Floats:
        """Each scenario's matrix times one vector, or times its own row of `vectors`: scenario x row."""
        varying = self._into_rows @ (self.values * vectors[..., self.columns]).T
        return varying.T + (self.constant @ vectors.T).T

    def transposed_times(self, vectors: Floats, owner: Ints) -> Floats:
        """Row `owner[s]` of `vectors` times the matrix of scenario s: scenario x column."""
        varying = self._into_columns @ (self.values * vectors[:, self.rows][owner]).T
        return varying.T + (self.constant.T @ vectors.T).T[owner]

    def mixed(self, weights: sparse.csr_array) -> "ScenarioMatrix":
        return replace(self, values=weights @ self.values)

    def stacked(self, row_step: int, column_step: int, weights: Floats | None = None) -> sparse.csr_array:
        """All scenarios' matrices in one, each shifted by the steps from the one before."""
        count, constant = len(self.values), self.constant.tocoo()
        values = np.hstack([np.broadcast_to(constant.data, (count, constant.nnz)), self.values])
        if weights is not None:
            values = values * weights[:, None]
        shift = np.arange(count)[:, None]
        rows = np.concatenate([constant.row, self.rows]) + shift * row_step
        columns = np.concatenate([constant.col, self.columns]) + shift * column_step
        shape = (self.shape[0] + (count - 1) * row_step, self.shape[1] + (count - 1) * column_step)
        matrix = sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def pattern(self) -> sparse.csr_array:
        """Positive wherever some scenario has an entry."""
        varying = sparse.csr_array((np.ones(len(self.rows)), (self.rows, self.columns)), shape=self.shape)
        return abs(self.constant) + varying


@dataclass(frozen=True, eq=False)
class Block:
    """A node's operation, as a function of its *links*. Nodes with equal data share a block.

    In each scenario the free columns z satisfy `matrix @ z >= rhs @ links`, with equality in the rows so
    marked. Bounds are rows too, and `links[0]` is 1, so a dual solution times `rhs` is a cut. The other
    links are capacities, inherited stocks, strategic variables and the node's own parameters.

    Row 0 of `outputs` is the cost. The expectation of each further row (a stock handed on, a function
    under a risk profile, a surplus) is held to its *target*. The targets are the last links.
    """

    probabilities: Floats
    matrix: ScenarioMatrix
    rhs: ScenarioMatrix
    equality: Flags
    outputs: ScenarioMatrix
    exact_target: Flags  # met with equality, rather than as an upper limit
    integer: Flags
    column_names: Sequence[str] = ()
    row_names: Sequence[str] = ()
    looser: Sequence[tuple[str, int]] = ()  # the digest and links before each tightening, for checkpoints
    floors: Floats | None = None  # of the stated rows: the size by which the verifier judges terms near 0

    @property
    def scenarios(self) -> int:
        return len(self.probabilities)

    @property
    def width(self) -> int:
        return len(self.integer)

    @property
    def links(self) -> int:
        return self.rhs.shape[1]

    @property
    def targets(self) -> int:
        return len(self.exact_target)

    @property
    def nonzeros(self) -> int:
        """Of one scenario's matrix and right-hand side."""
        return sum(part.constant.nnz + len(part.rows) for part in (self.matrix, self.rhs))

    @cached_property
    def digest(self) -> str:
        """Equal for blocks with equal numbers, for which the same cuts hold."""
        return self._digest(self.matrix, self.rhs, self.outputs)

    @cached_property
    def digest_without_costs(self) -> str:
        return self.digest if self.targets else self._digest(self.matrix, self.rhs)

    def _digest(self, *parts: ScenarioMatrix) -> str:
        digest = hashlib.sha256()
        for part in parts:
            entries = part.constant.tocoo()
            for array in (part.shape, *entries.coords, entries.data, part.rows, part.columns, part.values):
                digest.update(np.ascontiguousarray(array, dtype=float).tobytes())
        for array in (self.probabilities, self.equality, self.exact_target):
            digest.update(array.tobytes())
        return digest.hexdigest()[:32]

    @cached_property
    def is_bound(self) -> Flags:
        """The rows with one entry, the same in every scenario. Dividing by round-off would give no bound."""
        matrix = self.matrix.constant
        single = np.diff(matrix.indptr) == 1
        single[self.matrix.rows] = False
        single[single] = np.abs(matrix.data[matrix.indptr[:-1][single]]) > ROUND_OFF
        return single

    @cached_property
    def may_be_negative(self) -> Flags:
        """The columns that no row of their own keeps at 0 or above."""
        matrix = self.matrix.constant
        floors = self.is_bound & (np.diff(self.rhs.pattern().indptr) == 0)
        entries = matrix.indptr[:-1][floors]
        return ~np.isin(np.arange(self.width), matrix.indices[entries][matrix.data[entries] > 0])

    def costs(self) -> Floats:
        """Scenario x column."""
        first_row = np.eye(1, self.outputs.shape[0])
        return self.outputs.transposed_times(first_row, np.zeros(self.scenarios, dtype=np.int64))

    def nonnegative_outputs(self) -> Flags:
        """The outputs that are never negative, in any scenario."""
        outputs = self.outputs
        doubtful = (outputs.pattern() @ self.may_be_negative > 0) | ((outputs.constant < 0).sum(axis=1) > 0)
        doubtful[outputs.rows[(outputs.values < 0).any(axis=0)]] = True
        return ~doubtful

    def means(self, labels: Ints) -> "Block":
        """The block whose scenarios are the weighted means of the clusters 0, 1, ... of `labels`."""
        mass = np.bincount(labels, self.probabilities).astype(float)
        # A cluster without weight must still be feasible, so it takes its members' plain mean.
        weights = np.where(mass[labels] > 0, self.probabilities, 1.0)
        shares = weights / np.bincount(labels, weights)[labels]
        return self._mixed(indicator(labels, len(mass), shares), mass)

    def subset(self, scenarios: Ints) -> "Block":
        return self._mixed(indicator(scenarios, self.scenarios).T.tocsr(), self.probabilities[scenarios])

    def _mixed(self, weights: sparse.csr_array, probabilities: Floats) -> "Block":
        return replace(
            self,
            probabilities=probabilities,
            matrix=self.matrix.mixed(weights),
            rhs=self.rhs.mixed(weights),
            outputs=self.outputs.mixed(weights),
        )

    def with_integers(self, values: Floats) -> "Block":
        """The LP in which the integer columns are held at these values (scenario x column)."""
        whole = np.flatnonzero(self.integer)
        count, ties = len(whole), sparse.eye_array(self.width, format="csr")[whole]
        sides = sparse.csr_array((count, self.links)), np.arange(count), 0 * whole, values[:, whole]
        return replace(
            self,
            matrix=one_below_another([self.matrix, ScenarioMatrix.certain(ties, self.scenarios)]),
            rhs=one_below_another([self.rhs, ScenarioMatrix(*sides)]),
            equality=np.append(self.equality, np.ones(count, dtype=bool)),
            integer=np.zeros_like(self.integer),
        )

    def joint(self) -> "Block":
        """All scenarios side by side as a single one, whose last rows hold the outputs to their targets."""
        height, count = len(self.equality), self.targets
        expected = self.outputs.stacked(0, self.width, self.probabilities)
        targets = sparse.eye_array(count, self.links, k=self.links - count)
        return Block(
            np.ones(1),
            ScenarioMatrix.certain(sparse.vstack([self.matrix.stacked(height, self.width), -expected[1:]])),
            ScenarioMatrix.certain(sparse.vstack([self.rhs.stacked(height, 0), -targets])),
            np.concatenate([np.tile(self.equality, self.scenarios), self.exact_target]),
            ScenarioMatrix.certain(expected),
            self.exact_target,
            np.tile(self.integer, self.scenarios),
        )


def one_below_another(parts: list[ScenarioMatrix]) -> ScenarioMatrix:
    starts = np.cumsum([0, *(part.shape[0] for part in parts)])
    return ScenarioMatrix(
        sparse.vstack([part.constant for part in parts], format="csr"),
        np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.columns for part in parts]),
        np.hstack([part.values for part in parts]),
    )


def indicator(groups: Ints, count: int, weights: Floats | None = None) -> sparse.csr_array:
    """The matrix that sums a vector's entries by their group."""
    values = np.ones(len(groups)) if weights is None else weights
    return sparse.csr_array((values, (groups, np.arange(len(groups)))), shape=(count, len(groups)))
