"""Stochastic programs in SMPS: a core file, a time file and a stoch file."""

from pathlib import Path

from matheur.errors import InputError, within
from matheur.formats.smps.core import parse_core
from matheur.formats.smps.outcomes import expand
from matheur.formats.smps.periods import parse_periods
from matheur.formats.smps.problem import build_problem
from matheur.formats.smps.records import parse_file
from matheur.formats.smps.stoch import parse_stoch
from matheur.formats.text import FilePath
from matheur.model.fields import whole
from matheur.model.problem import Problem

__all__ = ["read_smps"]


def read_smps(
    core: FilePath,
    time: FilePath | None = None,
    stoch: FilePath | None = None,
    *,
    sample: int | None = None,
    seed: int = 0,
) -> Problem:
    """Read a stochastic program in SMPS.

    Two stages become one node with operational scenarios, and more become a strategic tree.

    Parameters
    ----------
    core : str or path
        The core file, in fixed or free MPS.
    time, stoch : str or path, optional
        By default the files of the same stem beside `core`.
    sample : int, optional
        A stage that has more outcomes than this gets so many, drawn at random. Objective and bound are then
        the sample's.
    seed : int, default 0
        For the sample.

    Returns
    -------
    Problem

    Examples
    --------
    Buy space now at 2, or rent it later at 3. The need is 4 or 8.

    >>> from pathlib import Path
    >>> import matheur as mh
    >>> files = {
    ...     "depot.cor": '''NAME DEPOT
    ... ROWS
    ...  N COST
    ...  L SITE
    ...  G NEED
    ... COLUMNS
    ...  BUY COST 2 SITE 1
    ...  BUY NEED 1
    ...  RENT COST 3 NEED 1
    ... RHS
    ...  RHS SITE 10
    ... ENDATA''',
    ...     "depot.tim": '''TIME DEPOT
    ... PERIODS
    ...  BUY SITE NOW
    ...  RENT NEED LATER
    ... ENDATA''',
    ...     "depot.sto": '''STOCH DEPOT
    ... INDEP DISCRETE
    ...  RHS NEED 4 LATER 0.5
    ...  RHS NEED 8 LATER 0.5
    ... ENDATA''',
    ... }
    >>> for name, text in files.items():
    ...     _ = Path(name).write_text(text)
    >>> round(mh.solve(mh.read_smps("depot.cor"), "full").objective, 6)
    14.0
    """
    sample = None if sample is None else whole(sample, "sample", 1)
    seed = whole(seed, "seed")
    program = parse_file(core, parse_core)
    time = time or _beside(Path(core), "time", (".tim", ".time"))
    periods = parse_file(time, lambda sections: parse_periods(sections, program))
    stoch = stoch or _beside(Path(core), "stoch", (".sto", ".stoch", ".stoc"))
    random = parse_file(stoch, lambda sections: parse_stoch(sections, program, periods))
    with within(stoch):
        outcomes = expand(random, program, len(periods.names), sample, seed)
        return build_problem(program, periods, outcomes, program.name or Path(core).stem)


def _beside(core: Path, kind: str, suffixes: tuple[str, ...]) -> Path:
    for suffix in (*suffixes, *map(str.upper, suffixes)):
        if (path := core.with_suffix(suffix)).is_file():
            return path
    raise InputError(f"{core}: no {core.stem}{suffixes[0]} lies beside it; name the {kind} file")
