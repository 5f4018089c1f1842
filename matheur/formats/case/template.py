"""Writing a commented case to start from."""

from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

from matheur.errors import InputError
from matheur.formats.case.reader import MODELS
from matheur.formats.text import FilePath
from matheur.model.fields import unknown


def write_template(model: str, folder: FilePath) -> list[Path]:
    """Write a commented case that solves as it stands.

    Parameters
    ----------
    model
        "energy", "transit", "supply" or "pypsa".
    folder
        A new or empty folder.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Examples
    --------
    >>> from matheur.formats.case import write_template
    >>> write_template("supply", "my-chain")[0].name
    'case.toml'
    """
    if model not in MODELS:
        raise InputError(unknown("model", model, MODELS))
    target = Path(folder)
    try:
        if target.exists() and (
            not target.is_dir() or any(not p.name.startswith(".") for p in target.iterdir())
        ):
            raise InputError(f"{folder} is already there and is not an empty folder; choose another name")
        return sorted(_copy(files("matheur.formats.case") / "templates" / model, target))
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None


def _copy(source: Traversable, target: Path) -> list[Path]:
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        return [path for inner in source.iterdir() for path in _copy(inner, target / inner.name)]
    with open(target, "xb") as file:
        file.write(source.read_bytes())
    return [target]
