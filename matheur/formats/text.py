"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

from matheur import limits
from matheur.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd

FilePath: TypeAlias = str | os.PathLike[str]

# The mark of little-endian UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FORMULA_STARTS = ("=", "+", "-", "@")


def read_bytes(path: FilePath) -> bytes:
    """A file's content, within the limit on file size."""
    try:
        with open(path, "rb") as file:
            limits.FILE_SIZE.check(os.fstat(file.fileno()).st_size, path)
            content = bytearray()
            while chunk := file.read(1 << 24):  # a pipe does not tell its size
                content += chunk
                limits.FILE_SIZE.check(len(content), path)
            return bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    return decode(read_bytes(path), path, encoding=encoding)


def decode(content: bytes, place: object, *, encoding: str | None = None) -> str:
    """Text with plain line ends, from Unicode in any form or from the code page `encoding`.

    Other bytes are read as Windows-1252, with a warning that shows the first line affected.
    """
    chosen = _marked_encoding(content) or encoding
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"{place}: unknown encoding {chosen!r}; try 'utf-8' or 'cp1252'") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = content.count(b"\n", 0, start) + 1
        if chosen or b"\0" in content or "\ufffd" in (text := content.decode("cp1252", "replace")):
            raise InputError(
                f"{place}: line {line} is not {chosen or 'UTF-8'} text; save it as UTF-8"
            ) from None
        sample = text[max(0, start - 12) : start + 12]
        warn(
            f"{place}: not UTF-8, so read as Windows-1252; if {sample!r} in line {line} looks wrong, "
            "save the file as UTF-8"
        )
    # A byte-order mark, and the end-of-file mark of DOS, are no part of the text.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each Latin letter and digit.
    even, odd = content[:400:2], content[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None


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
