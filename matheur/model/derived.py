"""Strategic rows whose numbers a ready model worked out from the tree's parameters.

No coefficient names those parameters, so such a row does not follow when they change. A problem lists
them in `metadata["derived"]`, as row -> parameters.
"""

from collections.abc import Collection, Iterator

from matheur.model.fields import some
from matheur.model.metadata import Metadata
from matheur.model.tree import Tree


def rows_derived_from(parameters: Collection[str], metadata: Metadata) -> list[str]:
    """The names of the rows that rest on any of these parameters."""
    derived = metadata.section("derived")
    return [row for row in derived if any(name in parameters for name in derived.names(row))]


def stale_rows(before: Tree, after: Tree, metadata: Metadata) -> Iterator[str]:
    """A warning, if the same nodes now have other values than those that rows were worked out from."""
    if "derived" not in metadata or before.names != after.names:
        return
    changed = {
        name
        for old, new in zip(before.nodes, after.nodes, strict=True)
        for name, value in new.parameters.items()
        if old.parameters.get(name) != value
    }
    if rows := rows_derived_from(changed, metadata):
        yield (
            f"the row(s) {some(rows)} were worked out from the tree that the problem was built on, and do "
            "not follow its new parameters; build the problem anew on the new tree"
        )
