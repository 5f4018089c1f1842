"""Prove a long program infeasible without the simplex method, and see which limits the proof rests on."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from matheur.benders.pieces.estimates import interior_point_work
from matheur.benders.pieces.whole_lp import WholeLP
from matheur.diagnosis.conflicts import Label
from matheur.engine.certificates import certify, proves_infeasible
from matheur.program.assemble import assemble, column_names, row_names
from matheur.program.chains import find_chain
from matheur.program.farkas import FarkasRay
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline
from matheur.runtime.workers import Workers

LONG = 2000  # columns in one scenario; among fewer, a solver soon finds a least conflict
FEW_SCENARIOS = 8  # over all nodes: then every method reads them all, and a pass over them costs nothing
MAX_COLUMNS = 3_000_000  # for that pass, which writes them out
SHORT = 1e-5  # of a row's terms; a plan may pass the verifier where less is missing
MET = 1e-7  # an iterate's infeasibility at which no proof is to be expected
SLIGHT = 1e-6  # of the heaviest limit in a proof


class Limit(NamedTuple):
    """A row or a column's bound in a proof. `column` is -1 for a row."""

    label: Label
    column: int
    is_upper: bool
    weight: float


def _is_long(program: Program) -> bool:
    return any(block.width >= LONG for block in program.blocks)


def lone_row(program: Program) -> FarkasRay | None:
    """A row that its columns' bounds cannot meet, such as an hour's demand above all capacity."""
    if not _is_long(program) or sum(map(program.operation_size, program.operations)) > MAX_COLUMNS:
        return None
    if sum(program.block_of(node).scenarios for node in program.operations) > FEW_SCENARIOS:
        return None
    model = assemble(program)
    rows, matrix = model.rows, model.rows.matrix
    owner = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr))
    for sign, side in ((1.0, rows.lower), (-1.0, rows.upper)):
        data = sign * matrix.data
        best = np.where(data > 0, model.upper[matrix.indices], model.lower[matrix.indices])
        terms = data * np.where(data == 0, 0.0, best)
        short = sign * side - np.bincount(owner, terms, len(rows))
        short[short <= SHORT * np.maximum(1, np.bincount(owner, np.abs(terms), len(rows)))] = 0
        ray = sign * (np.arange(len(rows)) == short.argmax()) if short.any() else None
        if ray is not None and proves_infeasible(model, ray):
            return FarkasRay(model, ray)
    return None


def diverging_duals(program: Program, deadline: Deadline) -> FarkasRay | None:
    """What the interior-point method proves of a long program that is thought infeasible."""
    if not _is_long(program):
        return None
    chains = {number: find_chain(program.blocks[number]) for number in program.by_block(program.operations)}
    if interior_point_work(program, chains) == np.inf:
        return None
    whole = WholeLP(program, chains, Workers(1), deadline)
    any(iterate.infeasibility <= MET for iterate in whole.iterates(program.model))
    return whole.farkas


def limits_in(farkas: FarkasRay) -> list[Limit]:
    """The demands and limits of a proof, without what only passes quantities on."""
    model, ray = farkas
    program, rows, strategic = model.program, model.rows, model.program.model
    proof = certify(replace(model, cost=0 * model.cost), ray)
    sides = np.where(proof.duals > 0, rows.lower, np.where(proof.duals < 0, rows.upper, 0.0))
    costs = proof.reduced_costs
    bounds = np.where(costs > 0, model.lower, np.where(costs < 0, model.upper, 0.0))

    # A side of 0 makes a balance or the need for a capacity. Any other inequality is a cap of 0.
    ties = abs(rows.matrix[:, : strategic.width])
    is_tie = ties.sum(axis=1) > 0
    is_tie[: len(strategic.rows)] = (ties @ (program.column_role == Role.DECISION) > 0)[: len(strategic.rows)]
    counts = (sides != 0) | ((rows.lower < rows.upper) & ~is_tie)
    of_rows = np.abs(proof.duals) * np.maximum(1, np.abs(sides)) * (counts if counts[ray != 0].any() else 1)
    of_columns = np.abs(costs) * np.maximum(1, np.abs(bounds)) * ((bounds != 0) | (costs < 0))

    nodes = defaultdict(lambda: -1, {name: node for node, name in enumerate(program.node_names)})
    found: list[Limit] = []
    least = SLIGHT * max(of_rows.max(initial=0), of_columns.max(initial=0))
    for weights, names in ((of_rows, row_names(model)), (of_columns, column_names(model))):
        for k, (name, node, scenario) in zip(range(len(weights)), names, strict=True):
            if weights[k] > least:
                column = k if weights is of_columns else -1
                label = Label(name, nodes[node], scenario)
                found.append(Limit(label, column, column >= 0 and costs[k] < 0, weights[k]))
    return found
