"""Keep round-off from misleading a solver. What is taken out of a row is given back as room."""

from dataclasses import replace

import numpy as np

from matheur.engine.big_m import DROPPED, ROOM, owners, propagated, with_data
from matheur.engine.highs import Options
from matheur.model import fitting
from matheur.model.fields import ROUND_OFF, Floats
from matheur.program.linear import LinearModel, Rows
from matheur.program.room import FAINT

NOISE = 1e-13  # of a row's largest entry
MOST_ROOM = 1e-3  # of the least entry in a row of integers, so that a big M lets no unit through
WIDEST = 1e-3  # the most that a MIP's row is loosened by, to be rid of one trace
SMALL = 20_000  # nonzeros, up to which a solver does well without presolve
THIN = 100  # traces, of whose room the width of a row may be made


def has_traces(model: LinearModel) -> bool:
    sizes = np.abs(model.rows.matrix.data)
    return bool(((sizes > 0) & (sizes <= ROOM)).any())


def without_traces(model: LinearModel, *, faint_too: bool = False) -> LinearModel:
    """The model without the entries that can add next to nothing. Their rows are loosened by that much.

    A solver takes them at their word: with y <= 1, `y - 1e-12 x = 1` leaves no room for any x. In a row
    without a side all other terms can be 0, and there even a `FAINT` entry misleads branch and bound.
    """
    rows, matrix = model.rows, model.rows.matrix
    sizes, owner = np.abs(matrix.data), owners(matrix)
    # The solver's tolerance does not grow with an equation's side, as round-off does.
    little = np.maximum(ROOM, ROUND_OFF * np.where(rows.lower == rows.upper, np.abs(rows.lower), 0))[owner]
    if not (dust := (sizes <= little) & (sizes > 0)).any():
        return model
    # Round-off on columns without bounds would hide what the rest of their rows implies.
    boxed = replace(model, lower=model.lower.clip(-1 / NOISE), upper=model.upper.clip(max=1 / NOISE))
    reach = sizes * np.abs(propagated(boxed)).max(axis=0)[matrix.indices]
    slight = dust & (reach <= little)
    if faint_too:
        has_no_side = np.minimum(np.abs(rows.lower), np.abs(rows.upper)) <= FAINT
        slight |= has_no_side[owner] & (sizes <= FAINT) & (reach <= WIDEST)
        lower, upper = (np.where((s > 0) & (s <= FAINT), 0.0, s) for s in (rows.lower, -rows.upper))
        rows = Rows(matrix, lower, -upper)  # a side can be a trace too, if only that of a fixed column
    room = np.bincount(owner[slight], reach[slight], len(rows))
    kept = with_data(matrix, np.where(slight, 0.0, matrix.data))
    return replace(model, rows=Rows(kept, rows.lower - room, rows.upper + room))


def with_room_for_integers(model: LinearModel) -> LinearModel:
    """The model with the rows of integers widened by their round-off, unless their numbers are whole.

    A solver would refuse a budget that is short in its last digits, and no fraction could make up for that.
    """
    rows, matrix = model.rows, model.rows.matrix
    sizes, owner = np.abs(matrix.data), owners(matrix)
    real = sizes > ROOM
    least = -fitting.largest(owner[real], -sizes[real], len(rows))
    is_mixed = np.bincount(owner, real & ~model.integer[matrix.indices], len(rows)) > 0
    has_fractions = np.bincount(owner, sizes % 1, len(rows)) > 0

    def room(side: Floats) -> Floats:
        is_open = ~is_mixed & (least < np.inf) & np.isfinite(side)
        most = np.minimum(ROUND_OFF * np.where(side == 0, least, np.abs(side)), MOST_ROOM * least)
        return np.where(is_open & (has_fractions | (side != np.round(side))), most, 0.0)

    below, above = room(rows.lower), room(rows.upper)
    if not (below + above).any():
        return model
    return replace(model, rows=Rows(matrix, rows.lower - below, rows.upper + above))


def without_dust(model: LinearModel, faint_too: bool = True) -> LinearModel:
    """The model without entries that would mislead a MIP solver, or that it would drop in silence.

    One that is no trace has its row scaled up, unless it is beyond the digits that the solver has.
    """
    model = with_room_for_integers(without_traces(model, faint_too=faint_too))
    rows, matrix = model.rows, model.rows.matrix
    sizes, owner = np.abs(matrix.data), owners(matrix)
    if not (dust := (sizes <= ROOM) & (sizes > 0)).any():
        return model
    most = fitting.largest(owner, sizes, len(rows)).clip(1)
    data = np.where(dust & (sizes <= NOISE * most[owner]), 0.0, matrix.data)
    least = -fitting.largest(owner[data != 0], -sizes[data != 0], len(rows))
    factor = np.exp2(np.ceil(np.log2(np.maximum(1.0, 2 * DROPPED / least))))
    scaled = with_data(matrix, data * factor[owner])
    return replace(model, rows=Rows(scaled, rows.lower * factor, rows.upper * factor))


def presolve_for(model: LinearModel) -> Options:
    """Presolve loses solutions over traces, and over equations that were widened in their place."""
    rows = model.rows
    if rows.matrix.nnz > SMALL:  # here it is needed, and the attempt to refute is the only check
        return {}
    sizes = np.append(np.abs(rows.matrix.data), (rows.upper - rows.lower) / THIN)
    return {"presolve": "off"} if ((sizes > 0) & (sizes < ROOM)).any() else {}
