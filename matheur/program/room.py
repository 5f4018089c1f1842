"""Give operational rows room for their round-off.

A closed arc leaves rows whose real terms are all 0. To the letter, a trace in one of them forces the arc
open, though the verifier would pass the plan without it. A bound must hold for that plan too.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.model.fields import Flags, Floats, Ints
from matheur.model.round_off import TRACE
from matheur.program.block import Block, ScenarioMatrix
from matheur.program.names import TimedNames
from matheur.program.program import Program

FAINT = 1e-4  # a smaller scaled entry may be a trace
SIZE, PEAK = 100.0, 1e4  # of a scaled quantity: generously, and ten times the largest ordinary size
LEAST_ROOM = 1e-9  # the solver's own tolerance gives more
MOST_ROOM = 8e-7  # of a floor: just within the verifier's tolerance
MOST_WORTH = 3e-4  # of a row's room at the highest price, in a scaled function


def with_room(program: Program) -> Sequence[Block]:
    """Its blocks as relaxations, in which rows are loosened by what their traces add."""
    blocks = list(program.blocks)
    for number, nodes in program.by_block(program.operations).items():
        whole = sum(abs(program.operations[node].link_matrix) @ program.model.integer for node in nodes)
        if np.any(whole):  # without integers, a trace of flow takes only a trace of capacity
            blocks[number] = _loosened(blocks[number], np.greater(whole, 0))
    return blocks


def _loosened(block: Block, is_switch: Flags) -> Block:
    """An equation becomes two rows, which interior-point methods take badly. So only those in need do."""
    assert block.floors is not None

    def traces(size: float) -> Floats:
        links = np.where(np.arange(block.links) == 0, 1.0, size)
        return _traces(block.matrix, np.full(block.width, size)) + _traces(block.rhs, links)

    dearest = np.abs(np.append(block.outputs.constant.data, block.outputs.values)).max(initial=1.0)
    room = traces(PEAK).clip(max=np.minimum(MOST_ROOM * block.floors, MOST_WORTH / dearest))
    # A row that integers can shut off gets all that the verifier allows, which lets each column pass its
    # bound too. An operation that uses so much may need a repair, so the sizes are less generous.
    can_idle = ~block.is_bound & ~((abs(block.rhs.at(0)) > FAINT) @ ~is_switch)
    allowed = MOST_ROOM * (block.floors + abs(block.matrix.at(0)) @ ~block.integer)
    room = np.maximum(room, can_idle * traces(SIZE).clip(max=allowed))
    room[room < LEAST_ROOM] = 0
    if room.any():
        room[block.equality & _absorbs(block, is_switch)] = 0
    if not room.any():
        return block
    split = np.flatnonzero(block.equality & (room > 0))
    rhs = _with_opposites(block.rhs, split)
    shift = sparse.csr_array(np.append(room, room[split])[:, None])
    shift.resize(rhs.shape)
    return replace(
        block,
        matrix=_with_opposites(block.matrix, split),
        rhs=replace(rhs, constant=rhs.constant - shift),
        equality=np.pad(block.equality & (room == 0), (0, len(split))),
        row_names=TimedNames(block.row_names, 1, tuple(block.row_names[row] for row in split.tolist())),
    )


def _absorbs(block: Block, is_switch: Flags) -> Flags:
    """The rows that have a real entry of each sign in columns that no integer can shut off."""
    matrix, sides = block.matrix.at(0), abs(block.rhs.at(0)) > FAINT
    stays = (sides @ is_switch) @ (abs(matrix) > FAINT) == 0
    return ((matrix > FAINT) @ stays) & ((matrix < -FAINT) @ stays)


def _traces(matrix: ScenarioMatrix, sizes: Floats) -> Floats:
    """What the traces of each row add up to, at these sizes of the columns."""
    constant, varying = abs(matrix.constant), np.abs(matrix.values)
    constant.data[constant.data > TRACE] = 0
    most = varying.max(axis=0, where=varying <= TRACE, initial=0)
    return constant @ sizes + np.bincount(matrix.rows, most * sizes[matrix.columns], matrix.shape[0])


def _with_opposites(matrix: ScenarioMatrix, rows: Ints) -> ScenarioMatrix:
    more = matrix[rows]
    return ScenarioMatrix(
        sparse.vstack([matrix.constant, -more.constant], format="csr"),
        np.append(matrix.rows, matrix.shape[0] + more.rows),
        np.append(matrix.columns, more.columns),
        np.hstack([matrix.values, -more.values]),
    )
