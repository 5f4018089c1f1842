"""Stochastic programs in SMPS: a core file, a time file and a stoch file."""

from pathlib import Path

from matheur.errors import InputError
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
    """Read two stages as one node with operational scenarios, and more as a strategic tree.

    `time` and `stoch` are by default the files of the same stem beside `core`. With `sample`, a stage
    that has more outcomes than that gets so many, drawn with `seed`. Results are then the sample's.
    """
    sample = None if sample is None else whole(sample, "sample", 1)
    seed = whole(seed, "seed")
    program = parse_file(core, parse_core)
    time = time or _beside(Path(core), "time", (".tim", ".time"))
    periods = parse_file(time, lambda sections: parse_periods(sections, program))
    stoch = stoch or _beside(Path(core), "stoch", (".sto", ".stoch", ".stoc"))
    random = parse_file(stoch, lambda sections: parse_stoch(sections, program, periods))
    try:
        outcomes = expand(random, program, len(periods.names), sample, seed)
        return build_problem(program, periods, outcomes, program.name or Path(core).stem)
    except InputError as error:
        raise error.within(stoch) from None


def _beside(core: Path, kind: str, suffixes: tuple[str, ...]) -> Path:
    for suffix in (*suffixes, *map(str.upper, suffixes)):
        if (path := core.with_suffix(suffix)).is_file():
            return path
    raise InputError(f"{core}: no {core.stem}{suffixes[0]} lies beside it; name the {kind} file")
