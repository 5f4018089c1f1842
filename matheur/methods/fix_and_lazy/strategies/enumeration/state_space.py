"""Recognise a program whose nodes each choose a 0-1 *state*, and share out its rows.

Rows on 0-1 decisions that all nodes have define the states. Other rows on a node's state and its parent's
are *transitions*. All the rest, risk rows above all, are *side rows*, which the recursion cannot hold.

Where the states are too many, only the minimal ones are enumerated: those without a prerequisite, such as a
station, that nothing needs yet. A plan may still build one early, so there a state is only a lower bound on
the column. Its rows become side rows, and transitions keep what follows from them.
"""

from dataclasses import dataclass, replace

import numpy as np

from matheur.methods.fix_and_lazy.strategies.enumeration.states import (
    TOLERANCE,
    States,
    enumerate_states,
    prerequisites,
)
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline

MAX_POSITIONS = 800  # 0-1 decisions of one node; its rows are held as a dense table
MAX_ROWS = 8000  # on them
IDLE_FACTOR = 8  # at least so many times as many states are expected with idle prerequisites as without


@dataclass(frozen=True, eq=False)
class Transition:
    """The rows of one node, as `own @ state + parent @ parent's state <= upper`."""

    own: Floats
    parent: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The states that the rows common to all nodes allow, and what else each node asks."""

    columns: Ints  # node x position: the program's column
    states: States
    steps: Flags  # the positions whose column never falls from parent to child
    minimal: Flags  # the positions whose column may be 1 where the state has 0
    transitions: list[Transition]
    side_rows: Flags  # of the program
    restriction: "StateSpace | None" = None  # the plans that build no minimal position early


def state_columns(program: Program) -> Ints | None:
    """The 0-1 decisions as node x position, if every node has operation and as many as any other."""
    model, count = program.model, len(program.parent)
    binary = (program.column_role == Role.DECISION) & model.integer & (model.lower >= 0) & (model.upper <= 1)
    columns = np.flatnonzero(binary)
    sizes = np.bincount(program.column_node[columns], minlength=count)
    if len(program.operations) < count or not 0 < sizes.min() == sizes.max() <= MAX_POSITIONS:
        return None
    return columns[np.argsort(program.column_node[columns], kind="stable")].reshape(count, -1)


def find_state_space(program: Program, columns: Ints, most: int, deadline: Deadline) -> StateSpace | None:
    """None if the states are more than `most`, or there is none."""
    count, width = columns.shape
    held = [_rows_on_states(program, columns, node) for node in range(count)]
    if max(map(len, held)) > MAX_ROWS:
        return None
    tables = [_table(program, columns, node, rows) for node, rows in enumerate(held)]
    keyed = [{row.tobytes(): row for row in table} for table in tables]
    rises = np.hstack([-np.eye(width), np.eye(width), np.zeros((width, 1))]) + 0.0
    steps = np.array([all(rise.tobytes() in own for own in keyed[1:]) for rise in rises])
    common = {key: row for key, row in keyed[0].items() if all(key in own for own in keyed[1:])}
    known = {*common, *(rise.tobytes() for rise in rises[steps])}
    rests = [_stacked([row for key, row in own.items() if key not in known], width) for own in keyed]
    totals, loosest = _cumulative_budgets(program, tables, steps)

    shared = _stacked([*common.values(), *loosest], width)
    matrix, upper = shared[:, :width], shared[:, -1]
    minimal = prerequisites(matrix)
    if (states := enumerate_states(matrix, upper, most, deadline, minimal)) is None or not len(states):
        return None
    has_room = minimal.any() and IDLE_FACTOR * len(states) <= most
    if has_room and (complete := enumerate_states(matrix, upper, most, deadline)) is not None:
        states, minimal = complete, np.zeros_like(minimal)

    side_rows = np.ones(len(program.model.rows), dtype=bool)
    side_rows[np.concatenate(held)] = False
    none = np.zeros_like(minimal)
    space = StateSpace(columns, states, steps, none, [_transition(rest, none) for rest in rests], side_rows)
    if not minimal.any():
        return space
    rests = [np.vstack([rest, _stacked(own, width)]) for rest, own in zip(rests, totals, strict=True)]
    return replace(
        space,
        minimal=minimal,
        transitions=[_transition(rest, minimal) for rest in rests],
        side_rows=side_rows
        | (abs(program.model.rows.matrix[:, columns[:, minimal].ravel()]).sum(axis=1) > 0),
        restriction=space,
    )


def _rows_on_states(program: Program, columns: Ints, node: int) -> Ints:
    """A node's rows that refer to nothing but its state and its parent's."""
    rows, elsewhere = np.flatnonzero(program.row_node == node), np.ones(program.model.width)
    elsewhere[columns[[node, max(0, program.parent[node])]]] = 0
    return rows[abs(program.model.rows.matrix[rows]) @ elsewhere == 0]


def _table(program: Program, columns: Ints, node: int, held: Ints) -> Floats:
    """These rows and the node's bounds as (own, parent, upper), each scaled to a largest coefficient of 1."""
    model, own, parent = program.model, columns[node], program.parent[node]
    rows, near = model.rows[held], np.append(own, columns[parent]) if parent >= 0 else own
    matrix = np.zeros((len(rows) + len(own), 2 * len(own)))
    matrix[: len(rows), : len(near)] = rows.matrix[:, near].toarray()
    matrix[len(rows) :, : len(own)] = np.eye(len(own))
    lower, upper = np.append(rows.lower, model.lower[own]), np.append(rows.upper, model.upper[own])
    table = _binding(np.vstack([np.column_stack([matrix, upper]), -np.column_stack([matrix, lower])]))
    sizes = np.abs(table[:, :-1]).max(axis=1, keepdims=True)
    return table / np.where(sizes > 0, sizes, 1) + 0.0


def _binding(table: Floats) -> Floats:
    """The rows that some 0-1 point violates."""
    return table[np.maximum(table[:, :-1], 0).sum(axis=1) > table[:, -1]]


def _stacked(rows: list[Floats], width: int) -> Floats:
    return np.array(rows).reshape(-1, 2 * width + 1)


def _cumulative_budgets(
    program: Program, tables: list[Floats], steps: Flags
) -> tuple[list[list[Floats]], list[Floats]]:
    """Each node's budgets summed along its path, and the loosest of these, which hold at every node.

    What stands at a node was bought on the path to it, at no less than its lowest price there.
    """
    width = len(steps)
    by_node: list[dict[bytes, Floats]] = []  # by the positions that the budget pays for
    for table, parent in zip(tables, program.parent, strict=True):
        own, before = table[:, :width], table[:, width:-1]
        is_budget = (own >= 0).all(axis=1) & ~own[:, ~steps].any(axis=1) & ((own > 0).sum(axis=1) > 1)
        totals = {}
        for row in table[is_budget & ((before == -own).all(axis=1) | (parent < 0))]:
            key, prices = (row[:width] > 0).tobytes(), np.pad(row[:width], (0, width))
            if parent < 0:
                totals[key] = row
            elif (earlier := by_node[parent].get(key)) is not None:
                totals[key] = np.append(np.minimum(prices, earlier[:-1]), row[-1] + earlier[-1])
        by_node.append(totals)
    everywhere = [
        np.array([own[key] for own in by_node]) for key in by_node[0] if all(key in o for o in by_node)
    ]
    loosest = [np.append(rows[:, :-1].min(axis=0), rows[:, -1].max()) for rows in everywhere]
    return [list(own.values()) for own in by_node], loosest if len(tables) > 1 else []


def _transition(table: Floats, minimal: Flags) -> Transition:
    """Rows that hold for states. A minimal position that would help a row counts as 1."""
    matrix, width = table[:, :-1], len(minimal)
    helps = np.where(np.tile(minimal, 2), np.minimum(matrix, 0), 0)
    table = _binding(np.column_stack([matrix - helps, table[:, -1] - helps.sum(axis=1)]))
    return Transition(table[:, :width], table[:, width:-1], table[:, -1] + TOLERANCE)
