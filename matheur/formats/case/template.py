"""Writing a commented case to start from."""

from importlib.resources import files
from pathlib import Path

from matheur.domains import DOMAINS
from matheur.errors import InputError
from matheur.formats.text import FilePath
from matheur.model.fields import unknown


def write_template(model: str, folder: FilePath) -> list[Path]:
    """Write a commented case that solves as it stands.

    Parameters
    ----------
    model
        "energy", "transit" or "supply".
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
    if model not in DOMAINS:
        raise InputError(unknown("model", model, DOMAINS))
    target, written = Path(folder), []
    try:
        if target.exists() and (
            not target.is_dir() or any(not p.name.startswith(".") for p in target.iterdir())
        ):
            raise InputError(f"{folder} is already there and is not an empty folder; choose another name")
        target.mkdir(parents=True, exist_ok=True)
        for source in (files("matheur.formats.case") / "templates" / model).iterdir():
            with open(target / source.name, "xb") as file:
                file.write(source.read_bytes())
            written.append(target / source.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
    return sorted(written)
