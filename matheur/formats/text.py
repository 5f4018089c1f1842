"""Reading text as people save it, and writing files whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TextIO, TypeAlias

from matheur import limits
from matheur.errors import InputError
from matheur.formats.encodings import REMEDY, encoding_of

if TYPE_CHECKING:
    import pandas as pd

FilePath: TypeAlias = str | os.PathLike[str]

_SAMPLE = 1 << 20  # bytes
_FORMULA_STARTS = ("=", "+", "-", "@")


def read_bytes(path: FilePath) -> bytes:
    """A file's content, within the limit on file size."""
    try:
        with open(path, "rb") as file:
            limits.FILE_SIZE.check(os.fstat(file.fileno()).st_size, path)
            content = bytearray()
            while chunk := file.read(_SAMPLE):  # a pipe does not tell its size
                content += chunk
                limits.FILE_SIZE.check(len(content), path)
            return bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    return decode(read_bytes(path), path, encoding=encoding)


def decode(content: bytes, place: object, *, encoding: str | None = None) -> str:
    """Text with plain line ends, from Unicode in any form or else from the code page `encoding`.

    Without one, the code page is guessed, with a warning that shows the first line affected.
    """
    chosen = encoding_of(content, place, encoding)
    try:
        text = content.decode(chosen)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{place}: line {line} is not {_shown(chosen, encoding)} text; {REMEDY}") from None
    # A byte-order mark, and the end-of-file mark of DOS, are no part of the text.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _shown(chosen: str, named: str | None) -> str:
    return chosen if chosen == named else chosen.upper()


@contextmanager
def open_text(path: FilePath, *, encoding: str | None = None) -> Iterator[TextIO]:
    """A long file as `read_text` would give it, to be read piece by piece. Its start shows its encoding."""
    try:
        with open(path, "rb") as raw:
            start = raw.read(_SAMPLE)
            while start.isascii() and b"\0" not in start and (more := raw.read(_SAMPLE)):
                start = more
            chosen = encoding_of(start + raw.readline(_SAMPLE), path, encoding)
        with open(path, encoding="utf-8-sig" if chosen == "utf-8" else chosen) as file:
            yield file
    except UnicodeError:
        raise InputError(f"{path}: a part of it is not {_shown(chosen, encoding)} text; {REMEDY}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


@contextmanager
def atomic_file(path: FilePath) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once it is whole and on disk."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{secrets.token_hex(6)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_text(path: FilePath, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode())


def write_csv(table: "pd.DataFrame", path: FilePath) -> None:
    """Write a table, with its index if that is named, so that a spreadsheet runs none of its text."""
    flat = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    flat = flat.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(_inert))
    text = flat.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")
    # Excel takes a file for UTF-8 only if it has the mark.
    write_text(path, text if text.isascii() else "\ufeff" + text)


def _inert(cell: Any) -> Any:
    runs = isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell[:1] in ("\t", "\r"))
    return "'" + cell if runs else cell
