"""The full MIP for other solvers: as an MPS file or an LP file."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from matheur.errors import InputError
from matheur.formats.text import FilePath, atomic_file
from matheur.model.fields import Flags, Floats
from matheur.model.problem import Problem
from matheur.named_mip import Label, distinct, named_mip

# What the LP format would take for the start of a number, or for a keyword.
MISREAD = re.compile(
    r"[\d.]|e\d|inf|nan|(e|(min|max)(imi[sz]e|imum)?|s\.?t\.?|bounds?|free|gen(erals?)?|int(egers?)?"
    r"|bin(ary|aries)?|semis?|sos|end|subject|such)$",
    re.IGNORECASE,
)


def export(problem: Problem, path: FilePath) -> None:
    """Write the full MIP for another solver, in the problem's own units and names.

    Parameters
    ----------
    problem : Problem
        What to write.
    path : str or path
        Its suffix chooses the format: ".mps" for free MPS, or ".lp".

    Notes
    -----
    Columns and rows are named `name@node@scenario`. Brackets become parentheses, accents are dropped, other
    signs become `_`, and a repeated name gets `~2`. A maximisation has `OBJSENSE`. The objective's constant
    is the cost of a column `constant` that is fixed at 1, since solvers disagree on its sign in MPS.

    Examples
    --------
    >>> from pathlib import Path
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> mh.export(problem, "model.mps")
    >>> Path("model.mps").read_text().split()[-1]
    'ENDATA'
    """
    if Path(path).suffix.lower() == ".json":
        raise InputError(
            f"{path}: export writes the full MIP as .mps or .lp; for a problem file, use write_problem"
        )
    if (writer := {".mps": _mps, ".lp": _lp}.get(Path(path).suffix.lower())) is None:
        raise InputError(f"{path}: cannot tell the format; end the name with .mps or .lp")
    with atomic_file(path) as file:
        file.writelines(f"{line}\n".encode() for line in writer(_listing(problem)))


def _legal(text: str) -> str:
    """Text in the characters that every solver takes in a name."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_.,()]", "_", plain.replace("[", "(").replace("]", ")"))[:80]


@dataclass(frozen=True)
class _Listing:
    """A model in the form that all readers agree on: one-sided rows, and its constant on a fixed column."""

    name: str
    maximize: bool
    columns: list[str]
    lower: Floats
    upper: Floats
    integer: Flags
    rows: list[str]  # the objective first
    senses: list[str]  # N, E, G or L
    sides: list[float]
    matrix: sparse.csr_array


def _listing(problem: Problem) -> _Listing:
    model, columns, rows = named_mip(problem)
    legal = cache(_legal)

    def spelled(label: Label) -> str:
        name = "@".join(legal(part) for part in label if part)
        return f"_{name}" if MISREAD.match(name) or name[0] in "()," else name

    lower, upper = model.rows.lower, model.rows.upper
    equal = lower == upper
    row, side = np.nonzero(np.column_stack([equal, np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal]))
    names = list(map(spelled, rows))
    blocks = [[model.cost[None, :], np.array([[model.offset]])], [model.rows.matrix[row], None]]
    matrix = sparse.block_array(blocks, format="csr")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return _Listing(
        name=_legal(problem.name),
        maximize=problem.sense == "maximize",
        columns=distinct([*map(spelled, columns), "constant"]),
        lower=np.append(model.lower, 1.0),
        upper=np.append(model.upper, 1.0),
        integer=np.append(model.integer, False),
        rows=distinct(["objective", *(names[r] for r in row)]),
        senses=["N", *("EGL"[s] for s in side)],
        sides=[0.0, *np.where(side == 2, upper[row], lower[row]).tolist()],
        matrix=matrix,
    )


def _entries(matrix: Any, names: list[str]) -> Iterator[list[tuple[str, float]]]:
    """The named entries of each row of a CSR matrix, or of each column of a CSC matrix."""
    for start, stop in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        yield [
            (names[i], v)
            for i, v in zip(matrix.indices[start:stop], matrix.data[start:stop].tolist(), strict=True)
        ]


def _mps(model: _Listing) -> Iterator[str]:
    yield f"NAME {model.name}"
    if model.maximize:
        yield "OBJSENSE\n    MAX"
    yield "ROWS"
    yield from (f" {sense}  {row}" for sense, row in zip(model.senses, model.rows, strict=True))
    yield "COLUMNS"
    marked = False
    by_column = _entries(model.matrix.tocsc(), model.rows)
    for column, integer, entries in zip(model.columns, model.integer, by_column, strict=True):
        if integer != marked:  # the last column is continuous, and closes the last marker
            marked = integer
            yield f"    MARKER  'MARKER'  '{'INTORG' if integer else 'INTEND'}'"
        yield from (f"    {column}  {row}  {value}" for row, value in entries or [(model.rows[0], 0.0)])
    yield "RHS"
    yield from (f"    RHS  {row}  {side}" for row, side in zip(model.rows, model.sides, strict=True) if side)
    yield "BOUNDS"
    for column, lower, upper, integer in zip(
        model.columns, model.lower, model.upper, model.integer, strict=True
    ):
        # Both bounds are spelled out, because readers differ in what they assume for the other.
        if lower == upper:
            yield f" FX BOUND  {column}  {lower}"
        elif lower or upper < np.inf or integer:
            yield f" LO BOUND  {column}  {lower}" if lower > -np.inf else f" MI BOUND  {column}"
            yield f" UP BOUND  {column}  {upper}" if upper < np.inf else f" PL BOUND  {column}"
    yield "ENDATA"


def _lp(model: _Listing) -> Iterator[str]:
    yield f"\\ {model.name}"
    yield "Maximize" if model.maximize else "Minimize"
    by_row = _entries(model.matrix, model.columns)
    for row, sense, side, entries in zip(model.rows, model.senses, model.sides, by_row, strict=True):
        yield f" {row}:"
        yield from (f"    {value:+} {column}" for column, value in entries or [(model.columns[-1], 0.0)])
        yield (
            "Subject To" if sense == "N" else f"    { {'E': '=', 'G': '>=', 'L': '<='}[sense] } {side + 0.0}"
        )
    yield "Bounds"
    for column, lower, upper in zip(model.columns, model.lower, model.upper, strict=True):
        yield f" {lower + 0.0} <= {column} <= {upper + 0.0:+}"
    if model.integer.any():
        yield "General"
        yield from (f" {model.columns[column]}" for column in np.flatnonzero(model.integer))
    yield "End"
