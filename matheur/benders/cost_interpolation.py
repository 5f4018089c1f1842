"""Cuts for the members of a cluster whose costs differ, from two LPs.

The cost of operation is concave in its prices, so the LP at a cluster's mean prices bounds nothing. But
dual feasibility, `W'u + d = q`, is linear in the prices q (Mazzi, Grothey, McKinnon and Sugishita, 2021).
So the cluster is solved at two *anchors*, the ends of the line along which its prices vary most. For a
member at

    q = (1 - t) q_low + t q_high + r,     the duals are     (1 - t) u_low + t u_high,

and the remainder r joins the reduced costs d, where the columns' bounds pay for it. The anchors are moved
so that r never points to a bound that a column lacks. The cut is valid whatever r is, and tight where r is
small and the merit order is the same at both anchors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from matheur.model.fields import Flags, Floats, Ints

POWER_STEPS = 4  # towards the direction in which prices vary most; any direction is valid


@dataclass(frozen=True, eq=False)
class Anchors:
    """The LPs that stand for some clusters. A cluster whose members have equal costs has one."""

    cluster: Ints  # of each anchor
    costs: Floats  # anchor x column
    shares: sparse.csr_array  # member x anchor
    remainders: Floats  # member x column

    @staticmethod
    def of(costs: Floats, labels: Ints, has_lower: Flags, has_upper: Flags) -> "Anchors":
        """For members' `costs`, which within a cluster differ only in columns that have a bound."""
        anchors: list[Floats] = []
        clusters, entries = [], []
        remainders = np.zeros_like(costs)
        for cluster in range(labels.max() + 1):
            members = np.flatnonzero(labels == cluster)
            ends, shares = _segment(costs[members])
            rest = costs[members] - shares @ ends
            shift = np.where(has_upper, np.where(has_lower, 0.0, rest.max(axis=0)), rest.min(axis=0))
            remainders[members] = rest - shift
            for end, share in zip(ends, shares.T, strict=True):
                entries.append((share, members, np.full(len(members), len(anchors))))
                clusters.append(cluster)
                anchors.append(end + shift)
        share, member, anchor = map(np.concatenate, zip(*entries, strict=True))
        mix = sparse.csr_array((share, (member, anchor)), shape=(len(labels), len(anchors)))
        return Anchors(np.array(clusters), np.array(anchors), mix, remainders)


def _segment(points: Floats) -> tuple[Floats, Floats]:
    """The ends of a segment that runs along the points, and each point's shares of these ends."""
    if (points == points[0]).all():
        return points[:1], np.ones((len(points), 1))
    centred = points - (centre := points.mean(axis=0))
    direction = centred[np.abs(centred).sum(axis=1).argmax()]
    for _ in range(POWER_STEPS):
        direction = (centred @ direction) @ centred
        direction /= np.linalg.norm(direction)
    along = centred @ direction
    share = (along - along.min()) / np.ptp(along)
    return centre + np.outer([along.min(), along.max()], direction), np.column_stack([1 - share, share])
