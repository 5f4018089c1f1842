"""What can be set of a search by pieces."""

from dataclasses import dataclass, field

from matheur.interior_point.settings import Settings


@dataclass(frozen=True, kw_only=True)
class PieceSettings:
    """None of these bears on the validity of a bound or a plan."""

    piece_rows: int = 1500  # a longer piece is slow to solve, and shorter ones make the master large
    piece_steps: float = 6  # time steps at least, or a piece's linking variables outweigh it
    max_pieces: int = 1000  # over all nodes and scenarios
    memory: float | None = None  # bytes for the interior-point method; see `interior_point_work`
    feasibility: float = 1e-5  # of a typical value: the infeasibility at which an iterate is fit for use
    interior_point: Settings = field(default_factory=Settings)
