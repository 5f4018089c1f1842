"""Recognise a program whose nodes each choose one 0-1 *state*, tied to the parent's alone."""

from dataclasses import dataclass

import numpy as np

from matheur.methods.fix_and_lazy.tactics.enumeration.states import TOLERANCE, enumerate_states
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline

MAX_COLUMNS = 400  # of one node
MAX_ROWS = 5000
MAX_STATES = 2_000_000
MAX_NODE_STATES = 50_000_000  # nodes times states


@dataclass(frozen=True, eq=False)
class Transition:
    """The rows of one node, as `own @ state + parent @ parent's state <= upper`."""

    own: Floats
    parent: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Design:
    """The states that the rows common to all nodes allow, and what else each node asks."""

    columns: Ints  # node x position: the program's column
    states: Flags  # position x state
    steps: Flags  # the positions that never fall from parent to child
    transitions: list[Transition]

    def times(self, vector: Floats) -> Floats:
        """A linear function's value at every state."""
        total = np.zeros(self.states.shape[1])
        for position in np.flatnonzero(vector):
            total += vector[position] * self.states[position]
        return total


def find_design(program: Program, deadline: Deadline) -> Design | None:
    """None unless all decisions are 0-1, operation sees its own node's alone, and the states are few."""
    model, count = program.model, len(program.parent)
    decisions = np.flatnonzero(program.column_role == Role.DECISION)
    sizes = np.bincount(program.column_node[decisions], minlength=count)
    if (
        len(program.operations) < count
        or len(decisions) + count != model.width  # beside them, only each node's operational cost
        or not (model.integer & (model.lower >= 0) & (model.upper <= 1))[decisions].all()
        or not 0 < sizes.min() == sizes.max() <= MAX_COLUMNS
        or len(model.rows) > MAX_ROWS * count
        or (program.row_node < 0).any()
    ):
        return None
    columns = decisions[np.argsort(program.column_node[decisions], kind="stable")].reshape(count, -1)
    tables = [_rows_of(program, columns, node) for node in range(count)]
    links = all(np.isin(o.link_matrix.indices, columns[node]).all() for node, o in program.operations.items())
    if not links or any(table is None for table in tables):
        return None

    width = columns.shape[1]
    rows = [{row.tobytes(): row for row in table} for table in tables if table is not None]
    rises = np.hstack([-np.eye(width), np.eye(width), np.zeros((width, 1))]) + 0.0
    steps = np.array([all(rise.tobytes() in own for own in rows[1:]) for rise in rises])
    common = {key: row for key, row in rows[0].items() if all(key in own for own in rows[1:])}
    shared = np.array(list(common.values())).reshape(-1, 2 * width + 1)
    states = enumerate_states(
        shared[:, :width], shared[:, -1], min(MAX_STATES, MAX_NODE_STATES // count), deadline
    )
    if states is None or not states.size:
        return None
    known = {*common, *(rise.tobytes() for rise in rises[steps])}
    rests = [
        np.array([row for key, row in own.items() if key not in known]).reshape(-1, 2 * width + 1)
        for own in rows
    ]
    return Design(
        columns,
        states,
        steps,
        [Transition(r[:, :width], r[:, width:-1], r[:, -1] + TOLERANCE) for r in rests],
    )


def _rows_of(program: Program, columns: Ints, node: int) -> Floats | None:
    """A node's rows and bounds as (own, parent, upper) side by side. None if they refer to anything else."""
    model, own, parent = program.model, columns[node], program.parent[node]
    rows = model.rows[program.row_node == node]
    near = np.append(own, columns[parent]) if parent >= 0 else own
    if not np.isin(rows.matrix.indices, near).all():
        return None
    matrix = np.zeros((len(rows) + len(own), 2 * len(own)))
    matrix[: len(rows), : len(near)] = rows.matrix[:, near].toarray()
    matrix[len(rows) :, : len(own)] = np.eye(len(own))
    lower, upper = np.append(rows.lower, model.lower[own]), np.append(rows.upper, model.upper[own])
    table = np.vstack([np.column_stack([matrix, upper]), -np.column_stack([matrix, lower])]) + 0.0
    return table[np.maximum(table[:, :-1], 0).sum(axis=1) > table[:, -1]]  # the others always hold
