"""Write blocks out scenario by scenario: the full MIP, or a model with only some nodes explicit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import Block
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import NodeOperation, Program


@dataclass(frozen=True, eq=False, kw_only=True)
class Assembly(LinearModel):
    """A model whose strategic columns and rows are followed by those of the explicit nodes.

    Attributes
    ----------
    program : Program
        What `assemble` made it from.
    first_column : dict
        For each explicit node, where its operation begins.

    Examples
    --------
    >>> import matheur as mh
    >>> from matheur.extend import assemble, solve_mip
    >>> class Peek(mh.Full):
    ...     def search(self, program, run):
    ...         model = assemble(program)
    ...         values = solve_mip(model, run.deadline).values
    ...         print(len(model.strategic(values)) == program.model.width)
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> _ = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Peek())
    True
    """

    program: Program
    first_column: dict[int, int]  # by explicit node
    kept_rows: dict[int, Ints]  # by explicit node: the rows of its joint block that did not become bounds

    def operation(self, values: Floats) -> dict[int, Floats]:
        """The explicit nodes' columns, as scenario x column."""
        return {
            node: values[first : first + self.program.operation_size(node)].reshape(
                self.program.block_of(node).scenarios, -1
            )
            for node, first in self.first_column.items()
        }

    def strategic(self, values: Floats) -> Floats:
        """The strategic columns, with the explicit nodes' expected cost filled in."""
        strategic = values[: self.program.model.width].copy()
        for node, columns in self.operation(values).items():
            block = self.program.block_of(node)
            cost = block.probabilities @ block.outputs.times(columns)[:, 0]
            strategic[self.program.operations[node].outputs[0]] = cost
        return strategic


def assemble(
    program: Program, nodes: Iterable[int] | None = None, strategic: LinearModel | None = None
) -> Assembly:
    """Write out the operation of some nodes scenario by scenario. By default that gives the full MIP.

    Parameters
    ----------
    program : Program
        The compiled problem.
    nodes : iterable of int, optional
        The nodes to make explicit. By default all that have operation.
    strategic : LinearModel, optional
        The model that they are added to. By default the program's own.

    Returns
    -------
    Assembly

    Examples
    --------
    >>> import matheur as mh
    >>> from matheur.extend import assemble, solve_mip
    >>> class Peek(mh.Full):
    ...     def search(self, program, run):
    ...         print(round(solve_mip(assemble(program), run.deadline).objective * program.scale, 6))
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> _ = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Peek())
    -3.0
    """
    base = strategic or program.model
    nodes = list(program.operations if nodes is None else nodes)
    joints = {
        number: program.blocks[number].joint() for number in {program.operations[n].block for n in nodes}
    }
    in_rows = np.bincount(base.rows.matrix.indices, minlength=base.width) > 0
    cost, lower, upper = [base.cost.copy()], [base.lower.copy()], [base.upper.copy()]
    integer, rows, first_column, kept_rows = [base.integer], [base.rows], {}, {}
    width = base.width
    for node in nodes:
        operation = program.operations[node]
        joint, total = joints[operation.block], operation.outputs[0]
        own_cost = joint.outputs.constant[[0]]
        own_lower, own_upper, own_rows, kept_rows[node] = _explicit(joint, operation, width)
        rows.append(own_rows)
        if in_rows[total]:
            definition = sparse.hstack([sparse.eye_array(1, width, k=total), -own_cost], format="csr")
            rows.append(Rows.at_least(definition, np.zeros(1)))
            kept_rows[node] = np.append(kept_rows[node], -1)
            cost.append(np.zeros(joint.width))
        else:  # solvers do better with the costs on the activities themselves
            cost.append(base.cost[total] * own_cost.toarray()[0])
            cost[0][total] = lower[0][total] = upper[0][total] = 0
        lower.append(own_lower)
        upper.append(own_upper)
        integer.append(joint.integer)
        first_column[node] = width
        width += joint.width
    return Assembly(
        np.concatenate(cost),
        np.concatenate(lower),
        np.concatenate(upper),
        np.concatenate(integer),
        Rows.stack(rows, width),
        base.offset,
        program=program,
        first_column=first_column,
        kept_rows=kept_rows,
    )


def _explicit(joint: Block, operation: NodeOperation, first: int) -> tuple[Floats, Floats, Rows, Ints]:
    """A node's bounds and rows, with its own columns from `first` on, and which rows these are."""
    own, rhs = joint.matrix.constant, joint.rhs.constant
    linked, side = sparse.csr_array(rhs @ operation.link_matrix), rhs @ operation.link_offset
    linked.eliminate_zeros()
    is_bound: Flags = joint.is_bound & (np.diff(linked.indptr) == 0)
    entry = own.indptr[:-1][is_bound]
    column, factor, equal = own.indices[entry], own.data[entry], joint.equality[is_bound]
    limit = side[is_bound] / factor
    lower, upper = np.full(joint.width, -np.inf), np.full(joint.width, np.inf)
    np.maximum.at(lower, column[equal | (factor > 0)], limit[equal | (factor > 0)])
    np.minimum.at(upper, column[equal | (factor < 0)], limit[equal | (factor < 0)])
    kept = np.flatnonzero(~is_bound)
    linked.resize((linked.shape[0], first))
    matrix = sparse.hstack([-linked[kept], own[kept]], format="csr")
    return lower, upper, Rows(matrix, side[kept], np.where(joint.equality, side, np.inf)[kept]), kept


def column_names(model: Assembly) -> Iterator[tuple[str, str, int | None]]:
    """For each column its name, its node ("" for none), and its scenario's position or None."""
    program = model.program
    yield from _strategic_names(program, program.column_names, program.column_node)
    for node in model.first_column:
        block = program.block_of(node)
        for scenario in range(block.scenarios):
            yield from ((name, program.node_names[node], scenario) for name in block.column_names)


def row_names(model: Assembly) -> Iterator[tuple[str, str, int | None]]:
    """The same for each row of a model assembled from the program's own strategic rows."""
    program = model.program
    yield from _strategic_names(program, program.row_names, program.row_node)
    for node, kept in model.kept_rows.items():
        block, outputs = program.block_of(node), program.operations[node].outputs
        height = len(block.equality)
        for row in kept:
            if 0 <= row < height * block.scenarios:
                yield block.row_names[row % height], program.node_names[node], int(row // height)
            else:
                output = outputs[0 if row < 0 else 1 + row - height * block.scenarios]
                yield program.column_names[output], program.node_names[node], None


def _strategic_names(program: Program, names: Sequence[str], nodes: Ints) -> Iterator[tuple[str, str, None]]:
    for name, node in zip(names, nodes, strict=True):
        yield name, program.node_names[node] if node >= 0 else "", None


def in_user_units(model: Assembly) -> Assembly:
    """The model with the user's own objective, which is to be maximised if `program.scale` is negative."""
    return replace(model, cost=model.cost * model.program.scale, offset=model.offset * model.program.scale)
