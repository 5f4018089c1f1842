"""Arguments and options that several commands share."""

import os
import re
import tempfile
import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from matheur.errors import InputError

SourceArgument = Annotated[
    str,
    Argument(
        metavar="SOURCE",
        help="A case folder, a PyPSA network, a problem file, a Python file that defines `problem`, "
        "an SMPS core file, or example:energy, example:transit or example:supply.",
    ),
]
Arguments = Annotated[
    list[str] | None,
    Option(
        "--arg", metavar="KEY=VALUE", help="An argument of the example or Python file, or a key of case.toml."
    ),
]
Tim = Annotated[
    str | None, Option("--tim", metavar="FILE", help="The SMPS time file, if not beside the core.")
]
Sto = Annotated[
    str | None, Option("--sto", metavar="FILE", help="The SMPS stoch file, if not beside the core.")
]
Sample = Annotated[int | None, Option("--sample", metavar="N", help="Draw N outcomes of each SMPS stage.")]


def share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise BadParameter(f"{text!r} is no number; give one such as 0.01 or 1%") from None


Gap = Annotated[
    float | None,
    Option(
        "--gap",
        metavar="GAP",
        parser=share,
        help="The relative gap to prove, as 0.01 or 1%.  [default: 0.01]",
    ),
]
TimeLimit = Annotated[float | None, Option("--time-limit", metavar="SECONDS", help="Stop after this time.")]
Jobs = Annotated[int | None, Option("--jobs", metavar="N", help="Workers; -1 is all cores.  [default: all]")]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="The method's random seed.  [default: 0]")]
Out = Annotated[
    Path | None, Option("--out", metavar="FOLDER", help="Where to write.  [default: in results/]")
]
NoTrack = Annotated[bool, Option("--no-track", help="Do not log to MLflow.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def assignments(flag: str, texts: list[str] | None) -> dict[str, Any]:
    """KEY=VALUE pairs. A value is read as in TOML, and is a text where it is nothing else."""
    values = {}
    for text in texts or ():
        key, equals, value = map(str.strip, text.partition("="))
        if not key or not equals:
            raise InputError(f"{flag} {text!r}: write it as KEY=VALUE")
        try:
            values[key] = tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            values[key] = {"True": True, "False": False}.get(value, value)
    return values


def source_arguments(
    arg: list[str] | None, tim: str | None, sto: str | None, sample: int | None
) -> dict[str, Any]:
    return assignments("--arg", arg) | given(time=tim, stoch=sto, sample=sample)


def default_folder(source: str | Path, suffix: str = "") -> Path:
    path = Path(os.path.abspath(str(source).removeprefix("example:")))
    name = path.parent.name if path.name == "case.toml" else path.name if os.path.isdir(path) else path.stem
    return Path("results", re.sub(r"[^\w.-]+", "-", name) + suffix)


def require_writable(folder: Path) -> None:
    """Find out now, and not after the solve."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b" ")
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"--out {folder}: {cause}; name a folder that can be written to") from None
